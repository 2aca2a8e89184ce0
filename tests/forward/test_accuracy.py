"""Tolerances and their error estimate, fine meshes, and badly conditioned problems."""

import math

import pytest
import torch
from torch.testing import assert_close

from experiments.specimens import crack_error, strain_error
from tests.problems import CRACK_STIFFNESS, area_rule, crack, crack_field, scattered, tensor, two_phase
from torchdmol import AccuracyWarning, Arc, Domain, Load, Material, SolverError, solve
from torchdmol.forward.cell import doubling
from torchdmol.model.stiffness import isotropic, orthotropic


def assert_honest(solution, error, tolerance):
    """The estimate bounds the error and meets the tolerance, without being wildly pessimistic."""
    assert error <= solution.error_estimate <= tolerance
    assert solution.error_estimate < 100 * error


@pytest.mark.parametrize("tolerance", [1e-1, 1e-2, 1e-3, 5e-4, 1e-4, 1e-6])
def test_tolerance_on_the_crack(tolerance):
    solution = solve(*crack(), tolerance=tolerance)
    assert_honest(solution, crack_error(solution), tolerance)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
def test_tolerance_in_a_strongly_anisotropic_lamina(tolerance):
    domain, stiffness = Domain(1, span_deg=(-180, 180)), orthotropic(140, 9, 5, 0.3, 30).tolist()
    load = Load(lambda at: crack_field(at.r, at.phi, stiffness, 1, 1)[0])
    solution, (points, weights) = (
        solve(domain, Material(stiffness), load, tolerance=tolerance),
        area_rule(domain),
    )
    exact = crack_field(points.norm(dim=1), torch.atan2(points[:, 1], points[:, 0]), stiffness, 1, 1)[1]
    assert_honest(solution, strain_error(solution.gradient(points), exact, weights), tolerance)


def test_tolerance_with_a_singular_point_on_the_boundary():
    """The tip of a crack touches a disc from outside, where the condition on the boundary changes."""
    domain = Domain(1, center=(1, 0))

    def exact(x, y):
        return crack_field(torch.hypot(x, y).clamp(min=1e-300), torch.atan2(y, x))

    def displacement(at):
        return exact(at.x, at.y)[0]

    load = Load(displacement, arcs=[Arc(0, 180, displacement=displacement)])
    solution = solve(domain, Material(CRACK_STIFFNESS), load, tolerance=1e-2)
    points, weights = area_rule(Domain("2*cos(phi) + 1e-14", span_deg=(-90, 90)), 64)
    assert_honest(solution, strain_error(solution.gradient(points), exact(*points.T)[1], weights), 1e-2)


@pytest.mark.parametrize("waves", [4, 12, 16])
def test_tolerance_with_waves_that_the_first_nodes_miss(waves):
    """u − iv = z^k has no divergence and no curl, so it is in equilibrium in any isotropic material."""
    domain, load = Domain(1), Load([f"cos({waves}*phi)", f"-sin({waves}*phi)"])
    solution, (points, weights) = solve(domain, Material(isotropic(1, 0.3)), load), area_rule(domain)
    slope = waves * torch.complex(*points.T) ** (waves - 1)
    exact = torch.stack([slope.real, -slope.imag, -slope.imag, -slope.real], -1).view(-1, 2, 2)
    assert_honest(solution, strain_error(solution.gradient(points), exact, weights), 1e-3)


@pytest.mark.parametrize("motion", [[0, 0], [3, -2], ["3 - y", "x"]])
def test_a_rigid_motion_meets_any_tolerance(motion):
    domain = Domain("1 + 0.1*cos(2*phi)")
    assert solve(domain, Material(CRACK_STIFFNESS), Load(motion)).strain(scattered(domain)).abs().max() < 1e-6


def test_a_large_translation_does_not_relax_the_tolerance():
    domain, material, _ = crack()
    solution = solve(domain, material, Load(lambda at: 1e6 + crack_field(at.r, at.phi)[0]), tolerance=1e-3)
    assert_honest(solution, crack_error(solution), 1e-3)


def test_a_tolerance_holds_for_every_entry_of_a_batch():
    domain, material, _ = crack()
    load = Load(lambda at: torch.stack([torch.ones(len(at.r), 2), 1e-9 * crack_field(at.r, at.phi)[0]]))
    points, weights = area_rule(domain)
    exact = 1e-9 * crack_field(points.norm(dim=1), torch.atan2(points[:, 1], points[:, 0]))[1]
    assert (
        strain_error(solve(domain, material, load, tolerance=1e-3).gradient(points)[1], exact, weights) < 1e-3
    )


def test_a_polygon_of_many_vertices():
    angles = torch.arange(70, dtype=torch.float64) * (2 * math.pi / 70)
    domain = Domain(polygon=torch.stack([2 * angles.cos(), angles.sin()], -1))
    solution = solve(domain, Material(CRACK_STIFFNESS), Load(["x", "0"]))
    assert_close(solution.strain(scattered(domain)), tensor([1, 0, 0]).expand(200, 3), rtol=0, atol=1e-3)


def test_infinite_energy_is_refused(monkeypatch):
    monkeypatch.setattr("torchdmol.forward.cell.adaptive.MAX_ADAPTED_UNKNOWNS", 300)
    with pytest.raises(SolverError, match="jump in the boundary displacement"):
        solve(Domain(1), Material(CRACK_STIFFNESS), Load(["sign(sin(phi - 1))", 0]))


@pytest.mark.slow
def test_the_residual_with_1024_unknowns():
    solution = solve(*two_phase(), order=2, elements=256)
    e0, e1, e2 = solution.assembly.pencil(solution.stiffness)
    s = solution.operator
    assert s.shape == (1024, 1024)
    assert solution.residual <= 1e-11
    assert (e0 @ s @ s + (e1.T - e1) @ s - e2).norm() <= 1e-11 * e2.norm()


def test_a_wrong_boundary_stiffness_is_never_returned(monkeypatch):
    original = doubling.boundary_stiffness
    monkeypatch.setattr(doubling, "boundary_stiffness", lambda pencil: (1 + 1e-6) * original(pencil))
    with pytest.raises(SolverError, match="residual"):
        solve(*two_phase(), order=2, elements=8)


def laminate_stress(material, domain):
    """Uniaxial stress along a straight interface on the x axis, at unit strain, for phases of equal ν."""
    points = scattered(domain)
    a11, a22, _, a12, _, _ = material.at(torch.atan2(points[:, 1], points[:, 0])).T
    return points, (a11 - a12**2 / a22)[:, None] * tensor([1, 0, 0]), float(a12[0] / a22[0])


@pytest.mark.parametrize("backend", ["eig", "doubling"])
@pytest.mark.parametrize(
    ("moduli", "nu", "radius"),
    [([1e4, 1], 0.3, 1), ([3, 1], 0.499, 1), ([2.1e11, 7e10], 0.3, 0.005)],
    ids=["contrast", "incompressible", "pascals"],
)
def test_hard_materials(moduli, nu, radius, backend):
    domain, material = Domain(radius), Material(isotropic(moduli, nu, plane="strain"), [0, 180, 360])
    points, expected, contraction = laminate_stress(material, domain)
    solution = solve(domain, material, Load(["x", f"-{contraction}*y"]), tolerance=1e-7, backend=backend)
    assert ((solution.stress(points) - expected).abs() / expected[:, :1]).max() < 1e-4


def test_low_orders_warn_of_locking():
    with pytest.warns(AccuracyWarning, match="lock"):
        solve(Domain(1), Material(isotropic(1, 0.499, plane="strain")), Load(["x", 0]), order=1, elements=32)


@pytest.mark.parametrize("backend", ["eig", "doubling"])
def test_a_sector_of_one_degree(backend):
    """Under pressure, phases of equal area stiffness strain alike, whatever their shear modulus."""
    shear = tensor([100, 1])
    material = Material(
        torch.stack([200 + shear, 200 + shear, shear, 200 - shear, 0 * shear, 0 * shear], -1), [0, 1, 360]
    )
    domain = Domain(1)
    solution = solve(domain, material, Load(traction=["nx", "ny"]), order=8, elements=7, backend=backend)
    points = torch.cat([scattered(domain), tensor([[0.5, 0.004]])])
    assert_close(solution.stress(points), tensor([1, 1, 0]).expand(201, 3), rtol=0, atol=1e-6)


def test_a_wedge_of_one_degree():
    """A slender wedge that hangs by its own weight carries σxx = x/2."""
    half = math.radians(0.5)
    domain = Domain(polygon=[[0, 0], [1, -math.tan(half)], [1, math.tan(half)]], span_deg=(-0.5, 0.5))
    solution = solve(domain, Material(isotropic(1, 0.3)), Load([0, 0], body_force=[-1, 0]))
    assert_close(solution.stress([[0.3, 0], [0.6, 0]])[:, 0], tensor([0.15, 0.3]), rtol=1e-3, atol=0)
