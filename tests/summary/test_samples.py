"""Samples of the stiffness, against normal draws of the engineering constants."""

import numpy as np
import pytest
import torch

from torchdmol import InputError
from torchdmol.model.stiffness import as_stiffness, engineering_constants, isotropic, orthotropic, rotate
from torchdmol.summary.samples import Constraint, sample_stiffness

LAMINA = {"E1": 42e3, "E2": 11e3, "G12": 4300.0, "nu12": 0.29, "angle_deg": 60.0}
SOFT_AXIS_FIRST = LAMINA | {"E1": 11e3, "E2": 42e3, "nu12": 0.05}
STEEL = {"E": 7e4, "nu": 0.3}
COUNT = 20_000


def propagated(build, constants, relative_std, known=(), plane="stress"):
    """The stiffness (1, 6), and its covariance when the constants that are not known vary independently."""
    values = torch.tensor(list(constants.values()), dtype=torch.float64)
    stds = relative_std * values * torch.tensor([name not in known for name in constants])
    root = torch.autograd.functional.jacobian(lambda each: build(*each, plane=plane), values) * stds
    return build(*values, plane=plane)[None], root @ root.T


def assert_moments(samples, stiffness, covariance):
    flat, stds = samples.flatten(1).numpy(), covariance.diagonal().sqrt().numpy()
    assert np.abs((flat.mean(0) - stiffness.flatten().numpy()) / stds).max() < 4.5 / len(flat) ** 0.5
    assert np.abs((np.cov(flat.T) - covariance.numpy()) / np.outer(stds, stds)).max() < 6 / len(flat) ** 0.5


def test_small_errors_keep_their_mean_and_their_correlations_between_phases():
    stiffness = torch.stack([orthotropic(**LAMINA), isotropic(**STEEL)])
    root = torch.from_numpy(np.random.default_rng(0).normal(size=(12, 12)))
    covariance = root @ root.T
    assert_moments(sample_stiffness(stiffness, covariance, (), "stress", COUNT, 0), stiffness, covariance)


@pytest.mark.parametrize("known", [(), ("E1",), ("nu12", "angle_deg")])
def test_a_lamina_has_its_covariance(known):
    stiffness, covariance = propagated(orthotropic, LAMINA, 1e-3, known)
    constraint = Constraint("orthotropic", {name: LAMINA[name] for name in known})
    assert_moments(
        sample_stiffness(stiffness, covariance, [constraint], "stress", COUNT, 0), stiffness, covariance
    )


@pytest.mark.parametrize("plane", ["stress", "strain"])
@pytest.mark.parametrize("relative_std", [0.05, 30])
@pytest.mark.parametrize("known", [(), ("E",), ("nu",)])
def test_an_isotropic_phase_stays_so_and_keeps_what_is_known(plane, relative_std, known):
    stiffness, covariance = propagated(isotropic, STEEL, relative_std, known, plane)
    constraint = Constraint("isotropic", {name: STEEL[name] for name in known})
    samples = as_stiffness(sample_stiffness(stiffness, covariance, [constraint], plane, 500, 0))[:, 0]
    assert ((rotate(samples, 31.0) - samples).abs() < 1e-9 * samples[:, :1]).all()
    lame, shear = samples[:, 3], samples[:, 2]
    nu = lame / (lame + 2 * shear) if plane == "stress" else lame / (2 * (lame + shear))
    for name, values in {"E": 2 * shear * (1 + nu), "nu": nu}.items():
        assert (
            (values / STEEL[name] - 1).abs().max() < 1e-8
            if name in known
            else values.std() > STEEL[name] / 30
        )


@pytest.mark.parametrize("constants", [LAMINA, SOFT_AXIS_FIRST])
@pytest.mark.parametrize("relative_std", [0.05, 30])
@pytest.mark.parametrize("known", [("G12",), ("E1", "nu12"), ("E2", "angle_deg")])
def test_a_lamina_stays_orthotropic_and_keeps_what_is_known(constants, relative_std, known):
    stiffness, covariance = propagated(orthotropic, constants, relative_std, known)
    constraint = Constraint("anisotropic", {name: constants[name] for name in known})
    samples = as_stiffness(sample_stiffness(stiffness, covariance, [constraint], "stress", 300, 0))[:, 0]
    stiffer = engineering_constants(samples)["angle_deg"]
    assert (rotate(samples, -stiffer)[:, 4:].abs() < 1e-7 * samples[:, :3].amax(1, keepdim=True)).all()
    gaps = []
    for angle in (stiffer % 180, (stiffer + 90) % 180):
        found = engineering_constants(samples, angle_deg=angle)
        gaps.append(sum((found[name] / constants[name] - 1).abs() for name in known))
    assert torch.minimum(*gaps).max() < 1e-6
    assert samples[:, 0].std() > 0.8 * propagated(orthotropic, constants, 0.05, known)[1][0, 0].sqrt()


@pytest.mark.parametrize("variance", [1e6, 1e16, torch.inf])
def test_huge_errors_leave_a_known_coefficient_and_a_known_phase(variance):
    stiffness = torch.stack([orthotropic(**LAMINA), isotropic(**STEEL)])
    covariance = torch.tensor([0.0] + [variance] * 5 + [0.0] * 6, dtype=torch.float64).diag()
    constraints = [Constraint(known={"a11": float(stiffness[0, 0])}), Constraint(known=STEEL)]
    samples = as_stiffness(sample_stiffness(stiffness, covariance, constraints, "stress", 500, 0))
    assert (
        torch.allclose(samples[:, 0, 0], stiffness[0, 0], rtol=1e-9) and (samples[:, 1] == stiffness[1]).all()
    )
    assert (samples[:, 0, 1:].std(0) > 800).all()


def test_the_seed_alone_decides():
    arguments = (*propagated(isotropic, STEEL, 0.01, ["E"]), [Constraint(known={"E": 7e4})], "stress", 5)
    state, first = torch.get_rng_state(), sample_stiffness(*arguments, 1)
    assert torch.equal(state, torch.get_rng_state())
    with torch.no_grad():
        assert torch.equal(first, sample_stiffness(*arguments, 1))
    assert not torch.equal(first, sample_stiffness(*arguments, 2))


@pytest.mark.parametrize(("count", "seed"), [(0, 0), (2.5, 0), (3, -1), (3, None)])
def test_a_bad_count_or_seed_is_refused(count, seed):
    with pytest.raises(InputError, match="whole count"):
        sample_stiffness(*propagated(isotropic, STEEL, 0.01), (), "stress", count, seed)
