"""The logarithmic coordinates, the module that holds them, and the TV penalty."""

import math

import pytest
import torch

from tests.problems import tensor
from torchdmol import (
    Domain,
    InputError,
    Load,
    Measurement,
    SectorStiffness,
    Unknowns,
    invert,
    total_variation,
)
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Known, Phase
from torchdmol.model.stiffness import engineering_constants, isotropic, orthotropic, rotate, to_matrix


def normal(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(1))


def test_every_point_is_positive_definite_and_log_undoes_exp():
    x = 2 * normal(200, 6) + 20 * tensor(coordinates.SCALING)
    assert (torch.linalg.eigvalsh(to_matrix(coordinates.exp(x))) > 0).all()
    assert torch.allclose(coordinates.log(coordinates.exp(x)), x, atol=1e-8)


def test_distances_ignore_units_and_axes():
    pair = coordinates.exp(normal(2, 6))
    before, after = (coordinates.log(p).diff(dim=0).norm() for p in (pair, 1e9 * rotate(pair, 37.0)))
    assert float(after) == pytest.approx(float(before), rel=1e-10)


@pytest.mark.parametrize(("symmetry", "count"), [("anisotropic", 6), ("orthotropic", 5), ("isotropic", 2)])
def test_jacobians_match_autograd(symmetry, count):
    parameters = normal(count)
    x = coordinates.expand(parameters, symmetry)
    expected = torch.autograd.functional.jacobian(
        lambda p: coordinates.exp(coordinates.expand(p, symmetry)), parameters
    )
    assert torch.allclose(
        coordinates.exp_jacobian(x) @ coordinates.expand_jacobian(parameters, symmetry), expected
    )


def test_a_member_of_a_class_is_kept_as_it_is():
    lamina, metal = orthotropic(50, 20, 7, 0.28, 65)[None], isotropic(70, 0.33)[None]
    assert torch.allclose(SectorStiffness(lamina, symmetry="orthotropic")(), lamina)
    assert torch.allclose(SectorStiffness(metal, symmetry="isotropic")(), metal, atol=1e-10)


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_a_phase_keeps_its_known_constants_as_it_moves(plane):
    known = Known({"at_deg": 0, "E1": 55, "nu12": 0.25}, "anisotropic", plane)
    phase = Phase.near(coordinates.log(orthotropic(40, 15, 6, 0.3, 20)), "anisotropic", known)
    assert phase.tangent.shape == (6, 3)
    constants = engineering_constants(coordinates.exp(phase.moved(0.1 * normal(3)).x), plane=plane)
    assert (float(constants["E1"]), float(constants["nu12"])) == pytest.approx((55, 0.25))


def test_a_known_entry_of_a_domain_needs_its_angle():
    points = torch.rand(200, 2, generator=torch.Generator().manual_seed(0), dtype=torch.float64) - 0.5
    with pytest.raises(InputError, match="needs at_deg"):
        invert(Domain(1), Load("measured"), Measurement(points, points), unknowns=Unknowns(known=[{"E": 1}]))


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"at_deg": 0, "E": -1}, "not positive"),
        ({"at_deg": 0, "E": 1, "a11": 2}, "takes some of"),
        ({"at_deg": 0, "E": math.nan}, "NaN"),
        ({"at_deg": 0, "nu": 1.5}, "No positive definite"),
    ],
)
def test_bad_known_entries_are_refused(entry, message):
    with pytest.raises(InputError, match=message):
        Phase.near(coordinates.log(isotropic(1, 0.3)), "anisotropic", Known(entry, "anisotropic", "stress"))


def test_total_variation_weights_each_jump_by_its_interface():
    stiffness = tensor([[4, 3, 2, 1, 0, 0], [5, 3, 2, 0, 0, 0]])
    assert float(total_variation(stiffness, Domain("2 + cos(phi)"))) == pytest.approx(2 * 3 + 2 * 1)
    assert float(total_variation(stiffness, Domain("2 + cos(phi)", span_deg=(-90, 90)))) == pytest.approx(
        2 * 3
    )
