"""What a specimen makes of its drawing, and the drawings that it refuses."""

import cmath
import math

import numpy as np
import pytest
from pytest import approx

from tests.problems import tensor
from torchdmol import InputError, Load, Materials, Specimen
from torchdmol.forward.body.loading import singular_wedges

BOX = {"rectangle": [0, 0, 10, 6]}


def circle(x, y, radius):
    return {"center": [x, y], "radius": radius}


def lengths(specimen):
    """The total for each kind of edge."""
    plan, kinds = specimen.plan, ("free", "cut", "crack", "interface")
    return [sum(plan.strokes[number].length for number in plan.of_kind(kind)) for kind in kinds]


def tips(specimen):
    return [complex(specimen.plan.vertices[tip.wedge.vertex]) for tip in specimen.tips]


def test_each_kind_of_edge():
    specimen = Specimen(
        BOX,
        holes=[circle(4, 3, 1), circle(4, 6, 0.5)],
        cracks=[[[4, 3], [6, 3]]],
        regions=[{"name": "weld", "rectangle": [7, -1, 20, 7]}],
        window={"rectangle": [1, -1, 9, 7]},
        loaded=[circle(2, 0, 0.5)],
    )
    assert lengths(specimen) == approx([14 + 2.5 * math.pi, 12 + 0.5 * math.pi, 1, 6])
    assert [sheet.area for sheet in specimen.region_sheets] == approx([36 - 1.25 * math.pi, 12], rel=1e-5)
    assert lengths(specimen.whole()) == approx([31 + 2.5 * math.pi, 0, 1, 6])
    assert specimen.contains(tensor([[4, 3], [5, 3], [0.5, 1], [1, 1]])).tolist() == [
        False,
        True,
        False,
        True,
    ]


def test_a_rounded_polygon_keeps_its_arcs():
    specimen = Specimen({"polygon": [[0, 0, 1], [10, 0], [10, 6, 3], [0, 6, 3], [0, 0, 1]]})
    assert lengths(specimen)[0] == approx(32 - 7 * (2 - math.pi / 2), rel=1e-12)


def test_later_regions_lie_on_top():
    regions = [{"name": "a", "rectangle": [0, 0, 6, 6]}, {"name": "b", "rectangle": [4, 0, 7, 6]}]
    specimen = Specimen(BOX, regions=regions)
    assert specimen.names == ("base", "a", "b")
    assert [sheet.area for sheet in specimen.region_sheets] == approx([18, 24, 18])
    truth = Materials(dict.fromkeys(["b", "a", "base"], [2, 2, 1, 0, 0, 0]))
    found = Materials({"a": [3, 2, 1, 0, 0, 0], "b": truth["b"], "base": truth["base"]})
    assert float(found.l1_error(truth, specimen)) == approx(24 / (5 * 60))


CRACKED = Specimen(
    BOX,
    holes=[circle(2, 4, 0.5)],
    cracks=[[[8, 1], [7, 2], [5, 2]], [[2, 4], [4, 5]], [[3, 1], [0, 1]], [[8, 4], [8, 5]]],
)
TIPS = np.array([8 + 1j, 5 + 2j, 4 + 5j, 3 + 1j, 8 + 4j, 8 + 5j])


@pytest.mark.parametrize("angle", [0, 0.01, 2, math.pi, -1.3])
def test_placing_keeps_the_order_of_the_tips(angle):
    turn, shift = cmath.exp(1j * angle), 30 - 7j
    placed = CRACKED.placed(turn, shift)
    assert tips(placed) == approx(list(turn * TIPS + shift))
    assert lengths(placed) == approx(lengths(CRACKED))
    assert [wedge.vertex for wedge in singular_wedges(placed.plan)[:6]] == [
        t.wedge.vertex for t in placed.tips
    ]


def test_revising_keeps_the_order_of_the_tips():
    cracks = [*CRACKED.cracks[:3], np.array([9.5 + 5.5j, 6 + 3j])]
    assert tips(CRACKED.revised(cracks=cracks)) == approx([*TIPS[:4], 9.5 + 5.5j, 6 + 3j])
    assert tips(CRACKED) == approx(list(TIPS))


@pytest.mark.parametrize(
    "shape, message",
    [
        ({"polygon": [[0, 0], [4, 2], [4, 0], [0, 2]]}, r"specimen.outline crosses itself at \(2, 1\)"),
        ({"polygon": [[0, 0], [1, 0], [2, 0]]}, r"specimen.outline crosses itself at \("),
        ({"polygon": [[0, 0], [1, 0], [1, 0]]}, "at least 3 different vertices"),
        ({"polygon": [[0, 0, 3], [4, 0, 3], [4, 9], [0, 9]]}, r"from \(0, 0\) to \(4, 0\) is too short"),
        ({"polygon": 5}, "at least 3 different vertices"),
        ({"rectangle": [0, 0, 0, 1]}, "two opposite corners"),
        ({"rectangle": [0, 0, math.nan, 1]}, "specimen.outline contains NaN"),
        (circle(0, 0, -1), "radius of specimen.outline must be positive"),
        ({"centre": [0, 0], "radius": 1}, "specimen.outline must be one shape.*centre"),
        (None, "specimen.outline must be one shape"),
    ],
)
def test_bad_shapes(shape, message):
    with pytest.raises(InputError, match=message):
        Specimen(shape)


@pytest.mark.parametrize(
    "drawing, message",
    [
        ({"cracks": [[[1, 1], [5, 5]], [[1, 5], [5, 1]]]}, r"Cracks 1 and 2 cross or touch at \(3, 3\)"),
        ({"cracks": [[[1, 3], [5, 3]], [[2, 5], [2, 3]]]}, r"Cracks 1 and 2 cross or touch at \(2, 3\)"),
        (
            {"cracks": [[[1, 1], [5, 5], [5, 1], [1, 5]]]},
            r"entry 1 of specimen.cracks crosses itself at \(3, 3\)",
        ),
        ({"cracks": [[[1, 1], [1, 1]]]}, r"no length.*\(1, 1\)"),
        ({"cracks": [[1, 1], [2, 2]]}, "entry 1 of specimen.cracks must list at least 2 points"),
        ({"cracks": [[[-1, 3], [10, 3]]]}, r"no tip: its end at \(10, 3\) lies on an edge"),
        ({"cracks": [[[-1, 3], [9.9995, 3]]]}, r"tip at \(9.9995, 3\) lies on an edge"),
        (
            {"cracks": [[[-1, 3], [4, 3]]], "holes": [circle(5, 3, 1)]},
            r"no tip: its end at \(4, 3\) lies on an edge",
        ),
        (
            {"cracks": [[[2, 3], [8, 3]]], "window": {"rectangle": [-1, -1, 8, 7]}},
            r"tip at \(8, 3\) lies on a cut",
        ),
        ({"cracks": [[[11, 1], [12, 1]]]}, r"Crack 1, from \(11, 1\), lies outside"),
        ({"cracks": [[[3, 3], [3.0005, 3]]]}, r"\(3(.0005)?, 3\), which is too small a feature"),
        ({"cracks": [[[3, 3], [3.00001, 3]]]}, r"\(3, 3\), which is too small a feature"),
        ({"holes": [circle(5, 3, 1e-4)]}, r"no width at \(5.0001, 3.0001\), which is too small"),
        ({"holes": [circle(5, 3, 1e-6)]}, r"\(5, 3\), which is too small a feature"),
        (
            {"holes": [{"rectangle": [3, 3, 7, 3.00001]}]},
            r"\(\d, 3\), which is too small.*thin slit as a crack",
        ),
        ({"holes": [circle(5, 1.0005, 1)]}, r"nearly touch at \(5, 0(.0005)?\), which is too small"),
        ({"holes": [circle(5, 1, 1)]}, r"Edges touch.* at \(5, 0\)"),
        ({"holes": [circle(20, 3, 1)]}, r"Hole 1, at \(20, 3\), lies outside"),
        ({"holes": circle(5, 3, 1)}, "specimen.holes must be a list"),
        ({"window": {"rectangle": [20, 0, 30, 6]}}, "No material is left.*x from 0 to 10 and y from 0 to 6"),
        ({"regions": [circle(5, 3, 1)]}, "Give a name to entry 1 of specimen.regions"),
        ({"regions": [{"name": "weld", **circle(20, 3, 1)}]}, "region weld has no material"),
        ({"thickness": 0}, "specimen.thickness must be positive"),
    ],
)
def test_bad_drawings(drawing, message):
    with pytest.raises(InputError, match=message):
        Specimen(BOX, **drawing)


def test_cracks_may_meet_in_a_hole():
    specimen = Specimen(BOX, holes=[circle(5, 3, 1)], cracks=[[[5, 3], [8, 3]], [[5, 3], [5, 5]]])
    assert tips(specimen) == approx([8 + 3j, 5 + 5j])


def test_cracks_outside_the_window_are_left_out():
    cracks = [[[1, 1], [2, 1]], [[1, 2], [2, 2]], [[6, 3], [7, 3]]]
    assert tips(Specimen(BOX, cracks=cracks, window={"rectangle": [4, -1, 9, 7]})) == approx([6 + 3j, 7 + 3j])


def test_a_crack_from_an_edge_may_leave_the_window():
    specimen = Specimen(BOX, cracks=[[[5, 0], [9.5, 3]]], window={"rectangle": [1, -1, 8, 7]})
    assert not specimen.tips and lengths(specimen)[2] == approx(math.hypot(3, 2))


@pytest.mark.parametrize("angle", [0.3, 1, 2.2])
def test_shapes_that_are_flush_leave_no_sliver(angle):
    steps = [{"rectangle": [2, 0, 4, 1]}, {"rectangle": [4, 0, 7, 2]}]
    assert lengths(Specimen(BOX, holes=steps).placed(cmath.exp(1j * angle), 0.1))[0] == approx(36)


@pytest.mark.parametrize("angle", [0, 0.7])
def test_a_slot_of_tangent_shapes_with_a_crack_from_its_root(angle):
    slot = [{"rectangle": [-1, 2.5, 3, 3.5]}, circle(3, 3, 0.5)]
    turn = cmath.exp(1j * angle)
    specimen = Specimen(BOX, holes=slot, cracks=[[[3.5, 3], [5, 3]]]).placed(turn, 0)
    assert lengths(specimen) == approx([37 + math.pi / 2, 0, 1.5, 0])
    assert tips(specimen) == approx([(5 + 3j) * turn])
    assert len(singular_wedges(specimen.plan)) == 1


def test_the_load_cell():
    load = Load("measured", force=-500, section=[[0, 1], [4, 1]])
    assert (load.force, load.direction) == (500, approx(1j))
    assert Load(force=1, section=[[0, 1], [4, 1]], direction_deg=180).direction == approx(-1)
    with pytest.raises(InputError, match="load.force needs load.section"):
        _ = Load(force=1).direction
    with pytest.raises(InputError, match="load.section must be two different points"):
        Load(section=[[0, 1], [0, 1]])
