"""The preconditioned descent: its parts against independent calculations, and what it finds."""

import pytest
import torch

from experiments import specimens
from tests.problems import two_phase
from torchdmol import (
    AdamSettings,
    Domain,
    EnergyFunctional,
    Load,
    Material,
    RefineSettings,
    SolverSettings,
    Unknowns,
    add_noise,
    invert,
    synthesize,
)
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.jump_prior import SHARPEST, JumpPrior
from torchdmol.inverse.energy.relaxed import RelaxedEnergy
from torchdmol.inverse.energy.sector_noise import SectorNoise
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.orthotropy import distance_to_orthotropy
from torchdmol.inverse.synthetic import sensor_grid
from torchdmol.model.stiffness import engineering_constants, from_constants, isotropic

ALONE = RefineSettings(enabled=False)
LAMINA = from_constants({"E1": 9, "E2": 3, "G12": 1, "nu12": 0.3, "angle_deg": 30})
BONDED = Material(torch.stack([isotropic(7, 0.2), LAMINA]), [0, 180, 360])
METAL = {"at_deg": 100, "E": 7, "nu": 0.2}
STRETCHED = Load(["1e-3*(cos(2*phi) + cos(phi))", "1e-3*(sin(3*phi) + cos(phi)/2)"])
PULLED = Load(traction=["1e-3*(cos(phi) + sin(phi) + cos(3*phi))", "1e-3*(cos(phi) + 0.3*sin(phi))"])


def normal(*shape):
    return torch.randn(shape, dtype=torch.float64, generator=torch.Generator().manual_seed(0))


def alone(domain, truth, load, given=None, level=0.001, **unknowns):
    data = add_noise(synthesize(domain, truth, load, points=2000), level)
    fit = invert(domain, given or load, data, unknowns=Unknowns(**{"sectors": 4, **unknowns}), refine=ALONE)
    return fit, float(fit.material.l1_error(truth, domain))


def relaxed(domain, load, data, stiffness):
    start = Material(stiffness, domain.sector_edges(4))
    energy = EnergyFunctional(domain, load, data, start, solver=SolverSettings(order=5))
    return RelaxedEnergy(InverseProblem(domain, load, data), energy, start)


@pytest.mark.parametrize(("domain", "load"), [two_phase()[::2], (Domain(1.0), PULLED)])
def test_the_relaxed_energy_has_the_gradient_and_curvature_of_its_values(domain, load):
    data, truth = synthesize(domain, BONDED, load, points=1500), BONDED.at(domain.angles(4))[None]
    energy, change = relaxed(domain, load, data, truth), 1e-3 * normal(1, 4, 6)
    away = (truth + 100 * change).requires_grad_()
    energy(away, renew=True).backward()
    assert energy.weights.max() > 1.2 * energy.weights.min()
    slope = (energy(away + change) - energy(away - change)).item() / 2
    assert float((away.grad * change).sum()) == pytest.approx(slope, rel=0.01)
    bend = (energy(truth + change) + energy(truth - change) - 2 * energy(truth)).item()
    assert float(change.flatten() @ energy.curvature(0) @ change.flatten()) == pytest.approx(bend, rel=0.01)


def test_a_smooth_residual_counts_as_more_noise_in_its_own_sector():
    domain = Domain(1.0)
    points = sensor_grid(domain, 8000)
    noise, white = SectorNoise(domain, 4, points), normal(len(points), 2)
    assert noise.variances(white).max() < 1.6
    first, *others = noise.variances(white + 0.5 * (points > 0).all(1, keepdim=True))
    assert first == pytest.approx(1 + 0.25 * len(points) / 96, rel=0.15) and max(others) < 1.6


@pytest.mark.parametrize("level", [0, SHARPEST])
def test_the_curvature_of_tv_gives_its_gradient(level):
    x, level = normal(5, 6).requires_grad_(), torch.tensor(level)
    prior = JumpPrior(Domain("2 + cos(phi)"), x.detach())
    prior(x, level).backward()
    assert torch.allclose(prior.curvature(x, level) @ x.flatten(), x.grad.flatten(), atol=1e-12)
    assert prior(x[:1].expand(5, 6), level).item() == pytest.approx(0, abs=1e-15)


def test_the_distance_to_orthotropy_grows_along_its_normal():
    x = coordinates.log(LAMINA)
    distance, direction = distance_to_orthotropy(x)
    assert distance.abs() < 1e-12
    assert float(distance_to_orthotropy(x + 0.01 * direction)[0]) == pytest.approx(0.01, rel=0.02)


@pytest.mark.slow
def test_noisy_displacements_give_the_error_of_the_paper():
    domain, truth, load = specimens.two_phase()
    data = add_noise(synthesize(domain, truth, load), 0.001, seed=5)
    unknowns, solver = Unknowns(**specimens.PAPER_UNKNOWNS["two_phase"]), SolverSettings(backend="eig")
    fit = invert(domain, load, data, unknowns=unknowns, refine=ALONE, solver=solver)
    assert fit.material.l1_error(truth, domain) < 0.036 / 2 and not fit.adam.warnings


@pytest.mark.slow
def test_a_uniform_body_comes_out_uniform():
    domain, _, load = two_phase()
    fit, _ = alone(domain, Material(LAMINA), load, sectors=8)
    assert fit.material.stiffness.std(0).max() < 0.005 * LAMINA.max()


@pytest.mark.slow
def test_an_interface_inside_a_sector_spoils_no_other():
    domain, _, load = two_phase()
    truth = Material(BONDED.stiffness, [0, 200, 360])
    fit, _ = alone(domain, truth, load, sectors=8)
    exact = truth.at(domain.angles(8))
    errors = (fit.material.stiffness - exact).abs().sum(1) / exact.abs().sum(1)
    assert errors[torch.arange(8) != 4].max() < 0.15


@pytest.mark.slow
@pytest.mark.parametrize(
    ("domain", "load", "given", "known", "limit"),
    [
        (two_phase()[0], two_phase()[2], Load("measured", body_force=[1, 1]), [], 0.03),
        (two_phase()[0], STRETCHED, None, [METAL], 0.005),
        (two_phase()[0], STRETCHED, Load("measured"), [METAL], 0.03),
        (Domain(1.0), PULLED, None, [], 0.01),
    ],
    ids=["measured", "no force", "measured with no force", "floating"],
)
def test_each_kind_of_boundary(domain, load, given, known, limit):
    assert alone(domain, BONDED, load, given, known=known)[1] < limit


@pytest.mark.slow
@pytest.mark.parametrize("known", [[], [{"at_deg": 250, "E1": 9}]])
def test_a_lamina_finds_its_axes_from_an_isotropic_start(known):
    domain, _, load = two_phase()
    fit, error = alone(domain, BONDED, load, symmetry="orthotropic", known=known)
    constants = engineering_constants(fit.material.stiffness[2])
    assert error < 0.03 and float(constants["angle_deg"]) == pytest.approx(30, abs=1)
    assert distance_to_orthotropy(coordinates.log(fit.material.stiffness))[0].abs().max() < 1e-9
    assert not known or float(constants["E1"]) == pytest.approx(9)


def test_one_sector_has_no_jumps_to_weigh():
    domain, _, load = two_phase()
    assert alone(domain, Material(isotropic(7, 0.2)), load, sectors=1, symmetry="isotropic")[1] < 0.01


@pytest.mark.slow
def test_it_stops_at_a_good_start_when_the_refinement_follows():
    domain, truth, load = two_phase()
    data, unknowns = add_noise(synthesize(domain, truth, load, points=2000), 0.001), Unknowns(sectors=8)
    short, long = (
        invert(domain, load, data, unknowns=unknowns, adam=adam) for adam in (None, AdamSettings(60, tol=0))
    )
    assert short.adam.iterations <= 36 and long.adam.iterations == 60
    assert ((short.material.stiffness - long.material.stiffness).abs() < 0.1 * long.std).all()


@pytest.mark.parametrize("setting", [{"tv_weight": 1e-7}, {"smoothing": 0.1}, {"whiten_every": 8}])
def test_a_setting_of_the_plain_descent_chooses_it(setting):
    assert AdamSettings().is_preconditioned(False) and not AdamSettings().is_preconditioned(True)
    assert not AdamSettings(**setting).is_preconditioned(False)


@pytest.mark.slow
def test_a_measured_boundary_gets_a_short_start_that_loses_nothing():
    domain, truth, load = two_phase()
    data, given = (
        add_noise(synthesize(domain, truth, load, points=2000), 0.001),
        Load("measured", body_force=[1, 1]),
    )
    short, long = (
        invert(domain, given, data, unknowns=Unknowns(sectors=8), adam=adam)
        for adam in (None, AdamSettings(60, tol=0))
    )
    assert (short.adam.iterations, long.adam.iterations) == (20, 60)
    assert ((short.material.stiffness - long.material.stiffness).abs() < 0.2 * long.std).all()
