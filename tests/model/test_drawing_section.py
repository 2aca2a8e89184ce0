"""The cuts whose reactions make up the force across a section."""

import cmath

import pytest
from pytest import approx

from torchdmol import InputError, Specimen
from torchdmol.model.drawing.section import cuts_on_left, lengthened
from torchdmol.model.drawing.strokes import Stroke

OUTLINE, WINDOW = {"rectangle": [0, -50, 10, 50]}, {"rectangle": [-1, 0, 11, 20]}
HOLE = {"center": [5, 10], "radius": 2}


def left_of(start, end, turn=1, window=WINDOW, **drawing):
    """The length and centroid of those cuts. The drawing is turned by ``turn``, and the answer back."""
    specimen, section = Specimen(OUTLINE, window=window, **drawing).placed(turn, 0), Stroke(start, end)
    section = section.placed(turn, 0)
    plan = specimen.plan.split([lengthened(section, specimen.size)], specimen.plan.of_kind("cut"))
    cuts = [plan.strokes[cut] for cut in cuts_on_left(plan, specimen.sheet, section)]
    length = sum(cut.length for cut in cuts)
    return length, sum(cut.length * cut.at(0.5) for cut in cuts) / length / turn


@pytest.mark.parametrize("turn", [1, cmath.exp(0.7j)])
@pytest.mark.parametrize(
    "start, end, drawing",
    [
        (15j, 10 + 15j, {}),
        (-3 + 5j, 14 + 15j, {}),
        (0.005 + 15j, 9.995 + 15j, {}),
        (10j, 10 + 10j, {"holes": [HOLE]}),
        (12j, 10 + 12j, {"holes": [HOLE]}),
        (1 + 10j, 10 + 10j, {"holes": [{"center": [0, 10], "radius": 2}]}),
        (4 + 10j, 10 + 10j, {"cracks": [[[-1, 10], [4, 10]]]}),
        (10j, 10 + 10j, {"cracks": [[[-1, 10], [4, 10]]]}),
        (4 + 10j, 10 + 10j, {"cracks": [[[-1, 6], [4, 10]]]}),
        (4 + 10j, 7 + 12j, {"cracks": [[[-1, 10], [4, 10]], [[11, 12], [7, 12]]]}),
        (10j, 10 + 10j, {"cracks": [[[5, 8], [5, 12]]]}),
        (10j, 10 + 10j, {"cracks": [[[2, 10], [8, 10]]]}),
        (10j, 10 + 10j, {"cracks": [[[-1, 9], [5, 12]]]}),
        (10j, 10 + 10j, {"regions": [{"name": "core", **HOLE}]}),
    ],
)
def test_the_upper_cut_is_on_the_left(start, end, drawing, turn):
    assert left_of(start, end, turn, **drawing) == approx((10, 5 + 20j))
    assert left_of(end, start, turn, **drawing) == approx((10, 5))


def test_a_section_that_ends_on_cuts():
    window = {"rectangle": [2, 0, 8, 20]}
    assert left_of(2 + 15j, 8 + 15j, window=window) == approx((16, 5 + (6 * 20 + 10 * 17.5) / 16 * 1j))


def test_a_section_between_two_pins():
    pins = [{"center": [5, y], "radius": 1} for y in (-30, 30)]
    assert left_of(0, 10, window=None, loaded=pins) == approx((2 * cmath.pi, 5 + 30j))


@pytest.mark.parametrize(
    "start, end, drawing, message",
    [
        (
            15j,
            8 + 15j,
            {},
            r"can go round load.section, from \(0, 15\) to \(8, 15\) past its end at \(8, 15\)",
        ),
        (2 + 15j, 12 + 15j, {}, r"can go round .* past its end at \(2, 15\)"),
        (10j, 5 + 10j, {"holes": [HOLE]}, r"can go round load.section, from \(0, 10\) to \(5, 10\)\. "),
        (4 + 10j, 10 + 10j, {"cracks": [[[2, 10], [4, 10]]]}, "can go round"),
        (5 + 10j, 10 + 10j, {"cracks": [[[-1, 10], [4, 10]]]}, r"past its end at \(5, 10\)"),
        (30j, 10 + 30j, {}, r"from \(0, 30\) to \(10, 30\), does not cross the modelled material"),
        (20j, 10 + 20j, {}, "does not cross the modelled material"),
        (-1 + 5j, 4 + 10j, {"cracks": [[[-1, 15], [4, 10]]]}, "has no cut on one side"),
        (0, 10, {"window": None}, "has no cut on one side"),
        (10j, 10 + 10j, {"window": {"rectangle": [-1, 0, 11, 60]}}, "has no cut on one side"),
    ],
)
def test_bad_sections(start, end, drawing, message):
    with pytest.raises(InputError, match=message):
        left_of(start, end, **drawing)
