"""The named tests, solved with their own loading, against the handbooks and against statics."""

import math

import numpy as np
import pytest
import torch

from tests.standard.fields import ALUMINIUM
from torchdmol import InputError, Load, Materials, fracture_parameters, solve, standard
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.model.drawing.strokes import as_complex
from torchdmol.standard import bend, compact_tension, cruciform, disc, iosipescu, tension

FORCE = 1000.0
METAL = Materials({"base": ALUMINIUM})


def solved(test, tolerance=2e-3, **pose):
    placed = standard.place(test, **pose)
    return placed, solve(
        placed.specimen.whole(), METAL, Load(edges=placed.load(FORCE).edges), tolerance=tolerance
    )


@pytest.mark.parametrize("share", [0.3, 0.5, 0.7])
@pytest.mark.parametrize(
    "build",
    [
        lambda a: compact_tension(width=50, crack_length=50 * a, thickness=5),
        lambda a: bend(depth=20, span=80, crack_length=20 * a, thickness=5),
        lambda a: bend(depth=20, span=160, crack_length=20 * a, thickness=5),
        lambda a: bend(depth=20, span=160, inner_span=80, crack_length=20 * a, thickness=5),
        lambda a: tension(width=20, crack_length=20 * a, thickness=5),
    ],
    ids=["compact", "three points", "long span", "four points", "strip"],
)
def test_k_agrees_with_the_standard(build, share):
    test = build(share)
    (tip,) = [
        point for point in fracture_parameters(solved(test, at=[7, -3], turn_deg=33)[1]) if point.is_tip
    ]
    assert pytest.approx(test.handbook.value(FORCE), rel=0.01) == tip.K_I
    assert abs(tip.K_II) < 2e-3 * tip.K_I


def test_the_formulas_give_the_tabulated_values():
    """ASTM E399 tabulates f(1/2) as 9.66 and 2.66."""
    assert compact_tension(width=1, crack_length=0.5, thickness=1).handbook.value(1) == pytest.approx(
        9.66, abs=0.005
    )
    assert bend(depth=1, span=4, crack_length=0.5, thickness=1).handbook.value(1) == pytest.approx(
        4 * 2.66, abs=0.02
    )


@pytest.mark.slow
def test_the_disc_has_hertzs_stresses_at_its_centre():
    stress = solved(disc(diameter=50, thickness=10))[1].stress([[0, 0]])[0]
    unit = 2 * FORCE / (math.pi * 50 * 10)
    assert stress.tolist() == pytest.approx([unit, -3 * unit, 0], abs=0.02 * unit)


@pytest.mark.slow
@pytest.mark.parametrize(
    "test",
    [
        tension(width=20, hole_diameter=5, thickness=2),
        bend(depth=20, span=100, thickness=2),
        bend(depth=10, span=120, inner_span=40, thickness=2),
        iosipescu(width=19, ligament=11.4, thickness=2),
        disc(diameter=50, bore=20, thickness=2),
        cruciform(width=30, fillet=6, ratio=-0.5, thickness=2),
    ],
    ids=lambda test: test.name,
)
def test_each_reading_is_the_integral_of_the_stress(test):
    placed, solution = solved(test, at=[7, -3], turn_deg=33)
    load = placed.load(FORCE)
    for reading, amount in zip(load.readings, load.amounts, strict=True):
        z = reading.line.at(np.linspace(0, 1, 4001))
        z = z[placed.specimen.contains(torch.view_as_real(torch.from_numpy(z))).numpy()]
        xx, yy, xy = solution.stress(np.c_[z.real, z.imag]).numpy().T
        n = 1j * np.exp(1j * reading.line.heading(0))
        forces = (
            2 * reading.line.length / 4000 * (xx * n.real + xy * n.imag + 1j * (xy * n.real + yy * n.imag))
        )
        total = (
            ((z - z.mean()).conj() * forces).imag if reading.is_moment else (forces / reading.direction).real
        )
        assert abs(total.sum()) == pytest.approx(abs(amount), rel=0.005)
    assert load.readings


@pytest.mark.parametrize(
    ("test", "modulus", "tolerance"),
    [
        (tension(width=20, thickness=2), 70000, 1e-3),
        (bend(depth=10, span=200, thickness=2), 70000, 0.02),
        (bend(depth=10, span=200, inner_span=100, thickness=2), 70000, 0.01),
        # The stress in the middle of an isotropic ligament is about a tenth below its mean.
        (iosipescu(width=19, ligament=11.4, thickness=2), 70000 / 2.66, 0.15),
    ],
)
def test_a_gauge_gives_the_modulus(test, modulus, tolerance):
    placed, solution = solved(test, tolerance=0.01)
    points = specimen_grid(placed.specimen, 2000)
    z, u = as_complex(points.numpy()), as_complex(solution.displacement(points).numpy())
    u[::97] += 0.1
    assert test.handbook.value(FORCE, z, u + 0.3 + 0.002j * z) == pytest.approx(modulus, rel=tolerance)


@pytest.mark.parametrize(
    ("builder", "sizes", "cause"),
    [
        (tension, {"width": 20, "crack_length": 21}, "crack_length=21 .* less than test.width"),
        (tension, {"width": 20, "hole_diameter": 20}, "hole_diameter=20 .* less than test.width"),
        (tension, {"width": 20, "hole_diameter": 5, "crack_length": 3}, "not both"),
        (tension, {"width": -1}, "test.width must be a positive"),
        (tension, {"width": "wide"}, "test.width must be a positive"),
        (bend, {"depth": 10, "span": 60, "inner_span": 120}, "inner_span=120 .* less than test.span"),
        (bend, {"depth": 10, "span": 60, "crack_length": 10}, "less than test.depth"),
        (compact_tension, {"width": 50, "crack_length": 55}, "less than test.width"),
        (compact_tension, {"width": 50, "crack_length": 4}, "between the pins"),
        (iosipescu, {"width": 19, "ligament": 20}, "ligament=20"),
        (iosipescu, {"width": 19, "ligament": 11, "root_radius": 15}, "root_radius=15"),
        (disc, {"diameter": 50, "bore": 50}, "bore=50"),
        (cruciform, {"width": 30, "fillet": -1}, "test.fillet"),
        (cruciform, {"width": 30, "fillet": 6, "hole_diameter": 48}, "opposite fillets"),
    ],
)
def test_sizes_that_cannot_be(builder, sizes, cause):
    with pytest.raises(InputError, match=cause):
        builder(**sizes, thickness=2)
