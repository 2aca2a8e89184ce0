"""Fields against an independent finite-element solver and against manufactured solutions."""

import math

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.problems import (
    CRACK_STIFFNESS,
    area_rule,
    crack,
    crack_field,
    scattered,
    tensor,
    three_phase,
    two_phase,
    voigt,
)
from tests.shared_data import shared_file
from torchdmol import AccuracyWarning, Arc, Domain, InputError, Load, Material, solve

A = tensor(voigt(CRACK_STIFFNESS))
SHAPES = {
    "disc": {"radius": 1.5},
    "flower": {"radius": "2 + 0.2*cos(3*phi)", "center": (0.3, -0.2)},
    "pentagon": {"polygon": [[-1, -1], [1, -1.2], [1.5, 0.3], [0, 1.3], [-1.3, 0.4]], "center": (0.2, -0.1)},
}


def fem_misfit(name, solution):
    table = tensor(np.loadtxt(shared_file(f"fem/{name}.csv"), delimiter=",", skiprows=1))
    return float((solution.displacement(table[:, :2]) - table[:, 2:]).square().mean().sqrt())


@pytest.mark.parametrize("problem", [two_phase, three_phase])
def test_independent_finite_elements(problem):
    assert fem_misfit(problem.__name__, solve(*problem())) < 2e-5


@pytest.mark.slow
def test_the_mesh_on_which_eig_loses_the_field():
    with pytest.warns(AccuracyWarning, match="doubling was used") as caught:
        solution = solve(*two_phase(), order=2, elements=128, backend="eig")
    assert len(caught) == 1
    assert solution.backend == "doubling"
    assert fem_misfit("two_phase", solution) < 2e-5


class Manufactured:
    """A random polynomial displacement, with the stress and body force that follow from it by hand."""

    def __init__(self, degree):
        random = np.random.default_rng(degree)
        self.table = (
            random.normal(size=(degree + 1, degree + 1, 2)) / 2 ** np.arange(degree + 1)[:, None, None]
        )
        self.table[np.add.outer(np.arange(degree + 1), np.arange(degree + 1)) > degree] = 0

    def derivative(self, x, y, dx=0, dy=0):
        series = np.polynomial.polynomial
        table = series.polyder(series.polyder(self.table, dx, axis=0), dy, axis=1)
        return tensor(series.polyval2d(x.numpy(), y.numpy(), table).T)

    def strain(self, x, y, dx=0, dy=0):
        by_x, by_y = self.derivative(x, y, dx + 1, dy), self.derivative(x, y, dx, dy + 1)
        return torch.stack([by_x[:, 0], by_y[:, 1], by_x[:, 1] + by_y[:, 0]], -1)

    def displacement(self, at):
        return self.derivative(at.x, at.y)

    def traction(self, at):
        stress = self.strain(at.x, at.y) @ A
        return stress[:, [0, 2]] * at.nx[:, None] + stress[:, [2, 1]] * at.ny[:, None]

    def force(self, at):
        return (
            -(self.strain(at.x, at.y, 1, 0) @ A)[:, [0, 2]] - (self.strain(at.x, at.y, 0, 1) @ A)[:, [2, 1]]
        )

    def load(self, kind):
        roller = {
            "displacement": [lambda at: self.displacement(at)[:, 0], None],
            "traction": [None, lambda at: self.traction(at)[:, 1]],
        }
        conditions = {
            "clamped": {"displacement": self.displacement},
            "mixed": {"traction": self.traction, "arcs": [Arc(-40, 70, displacement=self.displacement)]},
            "sliding": roller,
            "floating": {"traction": self.traction},
        }
        return Load(**conditions[kind], body_force=self.force)


@pytest.mark.parametrize("kind", ["clamped", "mixed", "sliding", "floating"])
@pytest.mark.parametrize(("shape", "degree"), [("disc", 2), ("flower", 3), ("pentagon", 5)])
def test_manufactured_solution(shape, degree, kind):
    domain, exact = Domain(**SHAPES[shape]), Manufactured(degree)
    solution = solve(
        domain,
        Material(CRACK_STIFFNESS),
        exact.load(kind),
        order=10,
        elements=15,
    )
    points = scattered(domain)
    strain = exact.strain(*points.T)
    assert_close(solution.strain(points), strain, rtol=0, atol=1e-5)
    assert_close(solution.stress(points), strain @ A, rtol=0, atol=5e-5)
    if kind in ("clamped", "mixed"):
        assert_close(solution.displacement(points), exact.derivative(*points.T), rtol=0, atol=1e-6)


def test_a_force_of_the_highest_degree():
    domain, exact = Domain(1), Manufactured(8)
    solution = solve(domain, Material(CRACK_STIFFNESS), exact.load("clamped"), order=12, elements=8)
    points = scattered(domain)
    assert_close(solution.displacement(points), exact.derivative(*points.T), rtol=0, atol=1e-7)


def test_moments_and_energies_are_the_integrals_of_the_exact_field():
    domain, exact = Domain(**SHAPES["flower"]), Manufactured(3)
    solution = solve(domain, Material(CRACK_STIFFNESS), exact.load("floating"), order=10, elements=10)
    points, weights = area_rule(domain, 64)
    strain = exact.strain(*points.T)
    products = strain.T @ (strain * weights[:, None])
    expected = products[[0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]] * tensor([1, 1, 1, 2, 2, 2])
    assert_close(solution.strain_moments.sum(0), expected, rtol=1e-8, atol=0)
    assert_close(solution.strain_energy, (products * A).sum() / 2, rtol=1e-8, atol=0)
    assert_close(solution.potential_energy, -solution.strain_energy, rtol=1e-8, atol=0)  # Clapeyron's theorem


@pytest.mark.parametrize(("center", "span"), [((0.7, 0), (0, 180)), ((0, 0), (0, 90))])
def test_centre_on_the_boundary_of_a_polygon(center, span):
    """Tension along the free lower edge; from the corner, where two edges are free, a rigid rotation."""
    domain = Domain(polygon=[[0, 0], [2, 0], [2, 1], [0, 1]], center=center, span_deg=span)
    points = scattered(domain)
    if span[1] == 180:
        solution = solve(domain, Material(CRACK_STIFFNESS), Load(traction=["3*nx", 0]), tolerance=1e-7)
        assert_close(solution.stress(points), tensor([3, 0, 0]).expand(200, 3), rtol=0, atol=1e-5)
    else:
        solution = solve(domain, Material(CRACK_STIFFNESS), Load(["-y", "x"]), order=12, elements=4)
        assert_close(
            solution.gradient(points), tensor([[0, -1], [1, 0]]).expand(200, 2, 2), rtol=0, atol=1e-6
        )


def test_the_crack_field_holds_close_to_the_tip_and_on_both_faces():
    solution = solve(*crack(), order=10, elements=16)
    r = tensor([0.5, 1e-3, 1e-6, 1e-10]).repeat(3)
    phi = tensor([-math.pi, 0.4, math.pi]).repeat_interleave(4)
    points, (displacement, gradient) = torch.stack([r * phi.cos(), r * phi.sin()], -1), crack_field(r, phi)
    assert_close(solution.displacement(points), displacement, rtol=0, atol=1e-7)
    root = r.sqrt()[:, None, None]
    assert_close(solution.gradient(points) * root, gradient * root, rtol=0, atol=1e-5)


def test_the_centre_has_a_displacement_and_no_strain():
    solution = solve(Domain(1), Material(CRACK_STIFFNESS), Load(["2 + x", "y - 1"]), order=8, elements=6)
    points = [[0, 0], [1e-17, 0]]
    assert_close(solution.displacement(points), tensor([[2, -1]] * 2))
    assert solution.strain(points).isnan().all()


def test_points_keep_their_shape_and_many_are_taken_in_parts():
    domain = Domain(1)
    solution = solve(domain, Material(CRACK_STIFFNESS), Load(["x + y", "-y"]), order=9, elements=6)
    points = scattered(domain, 40_000).view(200, 200, 2)
    assert_close(solution.displacement(points), points @ tensor([[1, 0], [1, -1]]))
    assert solution.stress([0.1, 0.2]).shape == (3,)
    assert solution.gradient(torch.zeros(0, 2)).shape == (0, 2, 2)


def test_another_boundary_displacement_on_the_same_material():
    domain, material, load = two_phase()
    first = solve(domain, material, load, order=4, elements=8)
    second = solve(domain, material, Load(["x*y", "x"], body_force=[1, 1]), mesh=first.mesh)
    points = scattered(domain)
    assert_close(first.with_boundary(second.boundary_displacement).stress(points), second.stress(points))


@pytest.mark.parametrize(
    ("points", "message"),
    [([[2, 0]], "outside"), ([[-0.5, 0]], "outside"), ([[0, 0, 0]], "shape"), ([[math.nan, 0]], "NaN")],
)
def test_bad_points(points, message):
    solution = solve(
        Domain(1, span_deg=(-90, 90)), Material(CRACK_STIFFNESS), Load([0, 0]), order=2, elements=2
    )
    with pytest.raises(InputError, match=message):
        solution.displacement(points)


def test_a_batch_of_fields_is_the_same_with_a_gradient_and_without():
    """Without one, the radial series are summed by a sparse product."""
    domain, points = Domain(1, span_deg=(-150, 150)), torch.tensor([[0.3, 0.2], [0.01, -0.02], [0.0, 0.9]])
    stiffness = torch.tensor([[[8.0, 6, 4, 1, 1, 1]], [[4, 3, 2, 1, 0.5, 0.5]]], dtype=torch.float64)
    plain, tracked = (
        solve(domain, Material(each), Load(["x*y", "x"]), order=4, elements=6)
        for each in (stiffness, stiffness.clone().requires_grad_())
    )
    assert tracked.gradient(points).requires_grad
    assert_close(plain.gradient(points), tracked.gradient(points))
    assert_close(plain.displacement(points), tracked.displacement(points))
