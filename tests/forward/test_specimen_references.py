"""Whole specimens against handbook values and closed forms."""

import cmath
import math

import numpy as np
import pytest
import torch
from pytest import approx
from scipy.optimize import brentq
from torch.testing import assert_close

from tests.problems import random_stiffness, rotation, scattered, tensor, williams
from torchdmol import Domain, EdgeLoad, Load, Material, Materials, Specimen, fracture_parameters, solve

FINITE, INFINITE = 3e-3, 5e-3  # the second where a finite plate stands for an infinite one
ISOTROPIC = Materials({"base": {"E": 70_000, "nu": 0.3}})
HOLE = {"center": [0, 0], "radius": 1}


def pulled(width, length, material=ISOTROPIC, tolerance=None, **drawing):
    """A plate of this half width and half length, under a unit stress along y."""
    specimen = Specimen({"rectangle": [-width, -length, width, length]}, **drawing)
    ends = [EdgeLoad([[-width, k * length], [width, k * length]], traction=[0, k]) for k in (1, -1)]
    mesh = {"tolerance": tolerance} if tolerance else {"order": 7, "elements": 16}
    return solve(specimen, material, Load(edges=ends), **mesh)


def factors(tip):
    return [tip.K_I, tip.K_II, tip.T]


@pytest.mark.parametrize("ratio, peak", [(0.1, 3.036), (0.3, 3.374), (0.5, 4.348)])
def test_a_hole_in_a_strip(ratio, peak):
    stress = pulled(1 / ratio, 5 / ratio, holes=[HOLE]).stress([[1, 0], [-1, 0]])
    assert stress[:, 1].tolist() == approx([peak, peak], rel=FINITE)


def test_a_hole_in_an_orthotropic_plate():
    e1, e2, g12, nu12 = 42_000, 11_000, 4300, 0.29
    lamina = Materials({"base": {"E1": e1, "E2": e2, "G12": g12, "nu12": nu12, "angle_deg": 90}})
    peak = 1 + math.sqrt(2 * (math.sqrt(e1 / e2) - nu12) + e1 / g12)
    stress = pulled(60, 120, lamina, tolerance=1e-4, holes=[HOLE]).stress([1, 0])
    assert float(stress[1]) == approx(peak, rel=INFINITE)


@pytest.mark.parametrize("ratio, factor", [(0.1, 1.0060), (0.3, 1.0577), (0.5, 1.1867), (0.7, 1.4882)])
def test_a_centre_crack_in_a_strip(ratio, factor):
    tips = fracture_parameters(pulled(1, 4, cracks=[[[-ratio, 0], [ratio, 0]]]))
    assert [tip.K_I / math.sqrt(math.pi * ratio) for tip in tips] == approx([factor, factor], rel=FINITE)


@pytest.mark.parametrize("length, factor", [(0.2, 2.413), (0.5, 1.833), (1, 1.472)])
def test_two_cracks_from_a_hole(length, factor):
    tips = fracture_parameters(pulled(80, 80, holes=[HOLE], cracks=[[[-1 - length, 0], [1 + length, 0]]]))
    assert [tip.K_I / math.sqrt(math.pi * length) for tip in tips] == approx([factor, factor], rel=INFINITE)


def test_two_collinear_cracks():
    tips = fracture_parameters(pulled(100, 100, cracks=[[[1, 0], [3, 0]], [[-3, 0], [-1, 0]]]))
    inner, outer = 1.04796, 1.02795
    assert [tip.at[0] for tip in tips] == approx([1, 3, -3, -1])
    assert [tip.K_I / math.sqrt(math.pi) for tip in tips] == approx(
        [inner, outer, outer, inner], rel=INFINITE
    )


@pytest.mark.parametrize("angle_deg", [30, -65])
def test_a_slanted_crack_has_its_factors_in_each_tips_frame(angle_deg):
    cos, sin = rotation(angle_deg)[:, 0].tolist()
    tips = fracture_parameters(pulled(80, 80, cracks=[[[-cos, -sin], [cos, sin]]]))
    exact = [math.sqrt(math.pi) * cos**2, math.sqrt(math.pi) * sin * cos, sin**2 - cos**2]
    assert [factors(tip) for tip in tips] == [approx(exact, rel=INFINITE)] * 2


def test_compact_tension():
    """Each pin presses on half of its hole, as the cosine of the angle."""
    radius, pins = 0.125, []
    holes = [{"center": [0, side * 0.275], "radius": radius} for side in (1, -1)]
    for side in (1, -1):
        pressure = f"{2 * side / (math.pi * radius)} * ny"
        half = {"rectangle": [-0.2, side * 0.275, 0.2, side * 0.5]}
        pins.append(EdgeLoad(half, traction=[f"{pressure} * nx", f"{pressure} * ny"]))
    specimen = Specimen({"rectangle": [-0.25, -0.6, 1, 0.6]}, holes=holes, cracks=[[[-0.3, 0], [0.5, 0]]])
    (tip,) = fracture_parameters(solve(specimen, ISOTROPIC, Load(edges=pins), order=6))
    factor = tip.K_I
    assert factor == approx(9.62, rel=FINITE)
    assert factor == approx(9.659, rel=5e-3)  # the stated accuracy of the formula in ASTM E399


def test_a_disc_under_two_forces():
    force, diameter, thickness = 700, 50, 4
    jaws = [EdgeLoad({"center": [0, 25 * k], "radius": 0.25}, force=[0, -force * k]) for k in (1, -1)]
    disc = Specimen({"center": [0, 0], "radius": diameter / 2}, thickness=thickness)
    stress = solve(disc, ISOTROPIC, Load(edges=jaws), order=6).stress([0, 0])
    assert (stress[:2] * math.pi * diameter * thickness / force).tolist() == approx([2, -6], rel=FINITE)


@pytest.mark.parametrize("ratio", [0.2, 5])
def test_a_circular_inclusion(ratio):
    nu_m, nu_i = 0.35, 0.2
    materials = Materials(
        {"core": {"E": 2 * ratio * (1 + nu_i), "nu": nu_i}, "base": {"E": 2 * (1 + nu_m), "nu": nu_m}}
    )
    kappa_m, kappa_i = ((3 - nu) / (1 + nu) for nu in (nu_m, nu_i))
    a, b = ratio * (kappa_m + 1) / (2 * ratio + kappa_i - 1), ratio * (kappa_m + 1) / (ratio * kappa_m + 1)
    stress = pulled(200, 200, materials, regions=[{"name": "core", **HOLE}]).stress([[0, 0], [0.5, -0.6]])
    assert stress[:, :2].tolist() == [approx([(a - b) / 2, (a + b) / 2], rel=INFINITE)] * 2


@pytest.mark.slow
def test_one_tip_agrees_with_the_same_domain():
    center, stiffness = (3.0, -1.0), Material(random_stiffness(3))
    domain = Domain(2.0, center=center, span_deg=(-150, 210))
    mouth = (tensor(center) - 3 * rotation(30)[:, 0]).tolist()
    specimen = Specimen(
        {"rectangle": [-9, -9, 9, 9]}, cracks=[[mouth, center]], window={"center": center, "radius": 2}
    )
    load = Load(["x*y", "x - y*y"], body_force=["y", 1])
    whole, cell = (solve(each, stiffness, load, tolerance=1e-3) for each in (specimen, domain))
    points = tensor(center) + 0.9 * (scattered(domain) - tensor(center))
    for field, limit in (("displacement", 1e-4), ("stress", 1e-3)):
        found, expected = (getattr(each, field)(points) for each in (whole, cell))
        assert (found - expected).norm() < limit * expected.norm()
    (tip,), expected = fracture_parameters(whole), fracture_parameters(cell)
    assert factors(tip) == approx(factors(expected), rel=1e-3)


def test_the_williams_field_comes_back():
    specimen = Specimen(
        {"rectangle": [-9, -9, 9, 9]}, cracks=[[[-10, 0], [0, 0]]], window={"rectangle": [-1, -2, 3, 1]}
    )

    def field(at):
        return williams(torch.stack([at.x, at.y], 1), 30, -12, 7)

    solution = solve(specimen, ISOTROPIC, Load(field), order=6)
    (tip,) = fracture_parameters(solution)
    assert factors(tip) == approx([30, -12, 7], rel=1e-4)
    points = tensor([[x, y] for x in (-0.9, -0.1, 0.2, 2) for y in (-0.5, -1e-9, 1e-9, 0.1)])
    assert_close(solution.displacement(points), williams(points, 30, -12, 7), rtol=0, atol=1e-8)


@pytest.mark.parametrize("opening_deg", [30, 90, 120])
def test_the_exponents_of_a_notch(opening_deg):
    """Williams: sin γα = ∓γ sin α in a wedge of angle α. The second root is singular above 257°."""
    side, alpha = 3 * math.tan(math.radians(opening_deg / 2)), math.radians(360 - opening_deg)
    notch = {"polygon": [[0, 0], [-3, side], [-3, -side]]}
    (root,) = fracture_parameters(pulled(1, 3, holes=[notch]))
    exact = [
        brentq(lambda g, sign=sign: math.sin(g * alpha) + sign * g * math.sin(alpha), 0.5, 0.99)
        for sign in ((1, -1) if opening_deg < 102 else (1,))
    ]
    assert (root.kind, root.is_tip) == ("notch", False)
    assert list(root.exponents) == approx(exact, rel=1e-6)


def dundurs(first, second):
    """α and β of two isotropic materials in plane stress."""
    (e1, nu1), (e2, nu2) = ((each["E"], each["nu"]) for each in (first, second))
    return (e1 - e2) / (e1 + e2), (e1 * (1 - nu2) - e2 * (1 - nu1)) / (2 * (e1 + e2))


STIFF, SOFT = {"E": 20.0, "nu": 0.2}, {"E": 1.0, "nu": 0.35}
PAIR = Materials({"base": SOFT, "stiff": STIFF})


def test_the_exponent_where_an_interface_meets_a_free_edge():
    """Bogy's equation for two bonded quarter planes."""
    alpha, beta = dundurs(STIFF, SOFT)

    def bogy(g):
        s = math.sin(math.pi * g / 2) ** 2
        return ((s - g**2) * beta + g**2 * alpha) ** 2 - g**2 * alpha**2 + s * (1 - s)

    points = fracture_parameters(pulled(1, 2, PAIR, regions=[{"name": "stiff", "rectangle": [-2, 0, 2, 3]}]))
    assert [list(point.exponents) for point in points] == [approx([brentq(bogy, 0.5, 0.99)], rel=1e-6)] * 2


def test_the_exponent_of_a_crack_that_ends_on_an_interface():
    """Zak and Williams. The crack is in the first material."""
    alpha, beta = dundurs(SOFT, STIFF)

    def equation(g):
        rest = (alpha - beta**2) / (1 - beta**2)
        return math.cos(math.pi * g) + 2 * (alpha - beta) / (1 - beta) * g**2 - rest

    region = {"name": "stiff", "rectangle": [0, -3, 2, 3]}
    specimen = Specimen({"rectangle": [-1, -1, 1, 1]}, regions=[region], cracks=[[[-2, 0], [0, 0]]])
    load = Load(edges=[EdgeLoad([[-1, k], [1, k]], displacement=[0, k]) for k in (1, -1)])
    (tip,) = fracture_parameters(solve(specimen, PAIR, load, order=6))
    assert list(tip.exponents) == approx([brentq(equation, 0.5, 0.99)] * 2, rel=1e-5)


def test_an_interface_crack_oscillates():
    beta = dundurs(STIFF, SOFT)[1]
    region = {"name": "stiff", "rectangle": [-2, 0, 2, 3]}
    tip = fracture_parameters(pulled(1, 2, PAIR, regions=[region], cracks=[[[-2, 0], [0, 0]]]))[0]
    assert tip.kind == "interface_crack"
    assert tip.oscillation_index == approx(math.log((1 - beta) / (1 + beta)) / math.tau, rel=1e-5)


def test_the_exponents_at_the_corner_of_an_inclusion():
    """Each makes singular the conditions of a bond on the complex potentials of two sectors."""

    def conditions(g):
        def ray(constants, angle):
            """Force and displacement on a ray, for φ = a z^γ and ψ = b z^γ with complex a and b."""
            kappa, shear = (
                (3 - constants["nu"]) / (1 + constants["nu"]),
                constants["E"] / (1 + constants["nu"]),
            )
            power, columns = cmath.exp(1j * g * angle), []
            for a, b in ((1, 0), (1j, 0), (0, 1), (0, 1j)):
                rest = (g * a * power * cmath.exp(-2j * angle) + b * power).conjugate()
                columns.append([a * power + rest, (kappa * a * power - rest) / shear])
            return np.vstack([np.real(columns).T, np.imag(columns).T])

        quarter = math.pi / 2
        rows = [[ray(STIFF, quarter), -ray(SOFT, quarter)], [ray(STIFF, 0), -ray(SOFT, math.tau)]]
        return np.linalg.det(np.block(rows))

    grid = np.linspace(0.5, 0.99, 50)
    changes = np.flatnonzero(np.diff(np.sign([conditions(g) for g in grid])))
    exact = [brentq(conditions, grid[k], grid[k + 1]) for k in changes]
    points = fracture_parameters(pulled(3, 3, PAIR, regions=[{"name": "stiff", "rectangle": [-1, -1, 1, 1]}]))
    assert [point.kind for point in points] == ["junction"] * 4 and len(exact) == 2
    assert [list(point.exponents) for point in points] == [approx(exact, rel=1e-6)] * 4
