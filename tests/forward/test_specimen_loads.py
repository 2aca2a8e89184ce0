"""Each kind of load on a specimen against a closed form, and the loads that are refused."""

import math

import pytest
import torch
from pytest import approx
from torch.testing import assert_close

from tests.problems import random_stiffness, tensor, voigt
from torchdmol import Arc, Domain, EdgeLoad, InputError, Load, Material, Materials, Specimen, solve

YOUNG, POISSON = 200.0, 0.3
STEEL = Materials({"base": {"E": YOUNG, "nu": POISSON}})
BAR = {"rectangle": [0, -1, 6, 1]}
LEFT, RIGHT = [[0, -1], [0, 1]], [[6, -1], [6, 1]]


def inside(specimen, count=300):
    low, high = tensor(specimen.sheet.bounds).view(2, 2)
    shares = torch.rand(count, 2, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    points = low + (high - low) * shares
    return points[specimen.contains(points)]


def test_a_force_is_spread_over_the_edge_and_the_thickness():
    bar = Specimen(BAR, thickness=4)
    edges = [EdgeLoad(LEFT, displacement=[0, None]), EdgeLoad(RIGHT, force=[80, 0])]
    solution, points = solve(bar, STEEL, Load(edges=edges)), inside(bar)
    assert_close(solution.displacement(points)[:, 0], 10 / YOUNG * points[:, 0])
    assert_close(solution.stress(points), tensor([10, 0, 0]).expand(len(points), 3))
    assert float(solution.strain_energy) == approx(12 * 10**2 / (2 * YOUNG))
    assert solution.residual < 1e-10


def test_a_cantilever_under_a_parabolic_shear():
    bar = Specimen(BAR)
    edges = [
        EdgeLoad(LEFT, traction=[0, "y*y - 1"]),
        EdgeLoad(RIGHT, traction=["12*y", "1 - y*y"]),
    ]
    x, y = inside(bar).T
    stress = solve(bar, STEEL, Load(edges=edges), order=3).stress(inside(bar))
    assert_close(stress, torch.stack([2 * x * y, 0 * x, 1 - y * y], 1))


def test_a_ring_under_pressure():
    """Lamé's solution."""
    bore = {"center": [0, 0], "radius": 1}
    ring = Specimen({"center": [0, 0], "radius": 3}, holes=[bore])
    solution = solve(ring, STEEL, Load(edges=[EdgeLoad(bore, traction=["-nx", "-ny"])]), tolerance=1e-5)
    points = inside(ring)
    x, y = points.T
    fading = torch.stack([y * y - x * x, x * x - y * y, -2 * x * y], 1) / (x * x + y * y)[:, None] ** 2
    exact = (tensor([1, 1, 0]) + 9 * fading) / 8
    assert (solution.stress(points) - exact).norm() < 1e-5 * exact.norm()


def test_a_spinning_disc():
    disc = Specimen({"center": [0, 0], "radius": 2})
    stress = solve(disc, STEEL, Load(body_force=["x", "y"]), order=6).stress([[0, 0], [1, 0], [2, 0]])
    squares = tensor([0, 1, 4])
    radial, hoop = (3 + POISSON) * (4 - squares) / 8, ((3 + POISSON) * 4 - (1 + 3 * POISSON) * squares) / 8
    assert_close(stress, torch.stack([radial, hoop, 0 * hoop], 1), rtol=0, atol=1e-5)


def test_a_hanging_bar_does_not_feel_a_crack_along_it():
    """The weight acts in the cells too. Here it grows with x, which is measured from the drawing's origin."""
    bar = Specimen(BAR, cracks=[[[2, 0.2], [4, 0.2]]])
    material = Materials({"base": {"E": YOUNG, "nu": 0}})
    load = Load(body_force=["x", 0], edges=[EdgeLoad(LEFT, displacement=[0, 0])])
    points = inside(bar)
    exact = (36 - points[:, :1] ** 2) / 2 * tensor([1, 0, 0])
    assert_close(solve(bar, material, load, order=6).stress(points), exact, rtol=0, atol=1e-4)


def test_a_linear_field_crosses_the_seam_of_each_cell():
    """The corners of a region get cells even if its material is that of the rest."""
    stiffness, gradient = random_stiffness(2), tensor([[1, 0.3], [-0.8, -0.5]])
    specimen = Specimen(
        {"rectangle": [-9, -9, 9, 9]},
        regions=[{"name": "same", "polygon": [[0, 0], [2, 0.5], [0.5, 2]]}],
        window={"center": [1, 1], "radius": 3},
    )
    load = Load(lambda at: torch.stack([at.x, at.y], 1) @ gradient.T)
    solution = solve(specimen, Materials({"base": stiffness, "same": stiffness}), load, order=7, elements=8)
    assert len(solution.cells) == 3
    scales, angles = torch.cartesian_prod(tensor([0.1, 0.999, 1.001, 1.3]), torch.arange(12.0).double()).T
    points = torch.cat([cell.domain.point(scales, angles) for cell in solution.cells])
    stress = tensor(voigt(stiffness.numpy())) @ tensor([1, -0.5, -0.5])
    assert_close(solution.displacement(points), points @ gradient.T, rtol=0, atol=1e-8)
    assert_close(solution.gradient(points), gradient.expand(len(points), 2, 2), rtol=0, atol=1e-6)
    assert_close(solution.stress(points), stress.expand(len(points), 3), rtol=0, atol=1e-5)


def test_a_traction_acts_on_the_cuts_alone():
    specimen = Specimen(BAR, window={"rectangle": [1, -2, 4, 2]})
    stress = solve(specimen, Material(random_stiffness(0)), Load(traction=["5*nx", 0])).stress([2, 0.9])
    assert_close(stress, tensor([5, 0, 0]))


@pytest.mark.parametrize(
    "edges, message",
    [
        ([EdgeLoad(LEFT, force=[1, 0])], "A force needs specimen.thickness"),
        ([EdgeLoad([[3, -1], [3, 1]], traction=[1, 0])], r"Entry 1 .* near \(3, -1\), holds no edge"),
        ([EdgeLoad(LEFT, traction=[0, 0])] * 2, r"overlap at \(0, 0\)"),
        ([EdgeLoad(RIGHT, traction=[1, 0])], "not in equilibrium"),
        (
            [EdgeLoad(LEFT, displacement=[0, 0]), EdgeLoad([[0, 1], [6, 1]], displacement=[1, 0])],
            r"jumps at \(0, 1\)",
        ),
    ],
)
def test_bad_edges(edges, message):
    with pytest.raises(InputError, match=message):
        solve(Specimen(BAR), STEEL, Load(edges=edges))


@pytest.mark.parametrize(
    "load, options, message",
    [
        (Load([0, 0]), {}, "there is none for them"),
        (Load(arcs=[Arc(0, 90, traction=[1, 0])]), {}, "load.arcs is for a domain"),
        (Load(), {"order": 1}, "from 2 to 10; got 1"),
        (Load(), {"elements": 0}, "at least 1; got 0"),
        (Load(), {"tolerance": 1e-9}, "between 1e-06 and 1"),
        (Load(), {"mesh": "fine"}, "that of an earlier solution"),
        (Load(), {"elements": 10**5}, "limit of 60,000 triangles"),
        (Load(), {"elements": 10**12}, "limit of 60,000 triangles"),
        (Load(), {"elements": 5000, "order": 10}, "unknowns, and the limit is 600,000"),
    ],
)
def test_bad_requests(load, options, message):
    with pytest.raises(InputError, match=message):
        solve(Specimen(BAR), STEEL, load, **options)


def test_a_domain_takes_no_edges():
    with pytest.raises(InputError, match="load.edges is for a specimen"):
        solve(
            Domain(1.0), Material(random_stiffness(0)), Load([0, 0], edges=[EdgeLoad(LEFT, traction=[1, 0])])
        )


def test_too_many_singular_points():
    teeth = [[(1 + k % 2 / 9) * f(k * math.tau / 402) for f in (math.cos, math.sin)] for k in range(402)]
    with pytest.raises(InputError, match="201 tips, sharp notches and junctions, and the limit is 200"):
        solve(Specimen({"polygon": teeth}), STEEL, Load())


def test_separate_pieces():
    with pytest.raises(InputError, match=r"2 separate pieces; the smallest is at \(5\.\d+, "):
        solve(Specimen(BAR, cracks=[[[5, -2], [5, 2]]]), STEEL, Load())


def test_materials_must_match_the_regions():
    with pytest.raises(InputError, match="regions base, weld, but the materials are for base"):
        solve(Specimen(BAR, regions=[{"name": "weld", "rectangle": [2, -2, 3, 2]}]), STEEL, Load())


def test_a_point_in_a_hole():
    solution = solve(Specimen(BAR, holes=[{"center": [3, 0], "radius": 0.5}]), STEEL, Load(), order=2)
    with pytest.raises(InputError, match=r"\(3, 0.1\) is outside"):
        solution.stress([[1, 0], [3, 0.1]])
