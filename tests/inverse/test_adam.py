"""The first stage on its own."""

import io

import pytest
import torch

from experiments import specimens
from experiments.reproduction.inverse import WHITENED
from tests.problems import two_phase
from torchdmol import (
    AdamSettings,
    InputError,
    Load,
    SolverSettings,
    Unknowns,
    add_noise,
    synthesize,
    synthesize_strain,
)
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.sector_adam import SectorAdam
from torchdmol.model.stiffness import isotropic

COARSE = SolverSettings(order=2, elements=8)
METHODS = ["plain", "preconditioned"]


def finished(stage):
    while not stage.done:
        stage.step()
    return stage.results()


@pytest.fixture(scope="module")
def clean():
    return synthesize(*two_phase(), points=800)


def small_stage(data, load=None, settings=None, **unknowns):
    domain, _, true_load = two_phase()
    problem = InverseProblem(domain, load or true_load, data, Unknowns(sectors=4, **unknowns))
    return SectorAdam(problem, settings or AdamSettings(iterations=20), COARSE)


@pytest.mark.parametrize(("name", "published"), [("three_phase", 0.0072), ("two_phase", 0.036)])
@pytest.mark.slow
def test_exact_strains_give_the_errors_of_the_paper(name, published):
    domain, truth, load = getattr(specimens, name)()
    unknowns = Unknowns(**specimens.PAPER_UNKNOWNS[name])
    data = synthesize_strain(domain, truth, load, sectors=unknowns.sectors)
    (result,) = finished(SectorAdam(InverseProblem(domain, load, data, unknowns), WHITENED))
    assert result.material.l1_error(truth, domain) <= published


@pytest.mark.parametrize(("name", "limit"), [("three_phase", 0.10), ("two_phase", 0.22)])
@pytest.mark.slow
def test_noisy_displacements_by_the_plain_descent(name, limit):
    domain, truth, load = getattr(specimens, name)()
    data = add_noise(synthesize(domain, truth, load), 0.001, seed=5)
    problem = InverseProblem(domain, load, data, Unknowns(**specimens.PAPER_UNKNOWNS[name]))
    (result,) = finished(SectorAdam(problem, AdamSettings(method="plain")))
    assert result.material.l1_error(truth, domain) <= limit


@pytest.mark.slow
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("load", [None, Load("measured", body_force=[1, 1])])
def test_a_realization_does_not_depend_on_its_batch_mates(clean, load, method):
    settings = AdamSettings(iterations=60, tol=0.03, method=method)
    mixed = torch.stack([add_noise(clean, 0.05, seed=1).values, add_noise(clean, 0.001).values])
    together = finished(small_stage(clean.with_values(mixed), load, settings))
    assert together[0].iterations != together[1].iterations
    for values, mate in zip(mixed, together, strict=True):
        (alone,) = finished(small_stage(clean.with_values(values), load, settings))
        assert alone.iterations == mate.iterations
        assert torch.allclose(alone.material.stiffness, mate.material.stiffness, rtol=0, atol=1e-9)


def test_a_tolerance_of_zero_never_stops_early(clean):
    (result,) = finished(small_stage(clean, settings=AdamSettings(iterations=25, lr=1e-300, tol=0)))
    assert result.iterations == len(result.objective) == 25


@pytest.mark.parametrize(
    ("load", "settings", "steps"),
    [
        (None, AdamSettings(iterations=14, method="plain"), 6),
        (None, AdamSettings(iterations=14, whiten_every=4), 6),
        (Load("measured"), AdamSettings(iterations=14, method="plain"), 6),
        (None, AdamSettings(iterations=40), 27),
        (Load("measured"), AdamSettings(iterations=14), 6),
    ],
)
def test_a_checkpoint_continues_to_the_same_answer(clean, load, settings, steps):
    file = io.BytesIO()
    first, second = (small_stage(add_noise(clean, 0.001), load, settings) for _ in range(2))
    for _ in range(steps):
        first.step()
    torch.save(first.state_dict(), file)
    file.seek(0)
    second.load_state_dict(torch.load(file, weights_only=True))
    assert torch.allclose(
        *(finished(stage)[0].material.stiffness for stage in (first, second)), rtol=1e-12, atol=0
    )


@pytest.mark.parametrize("method", METHODS)
def test_the_path_does_not_depend_on_the_units(clean, method):
    settings, load = AdamSettings(iterations=20, method=method), Load([1e-3, 1e-3], body_force=[1e6, 1e6])
    (plain,) = finished(small_stage(clean, settings=settings))
    (scaled,) = finished(small_stage(clean.with_values(1e-3 * clean.values), load, settings))
    assert torch.allclose(scaled.material.stiffness / 1e9, plain.material.stiffness, rtol=0, atol=1e-7)


@pytest.mark.parametrize("method", METHODS)
def test_a_known_sector_and_a_symmetry_hold(clean, method):
    settings, known = AdamSettings(iterations=20, method=method), [{"at_deg": 100, "E": 7, "nu": 0.2}]
    (result,) = finished(small_stage(clean, settings=settings, symmetry="isotropic", known=known))
    a11, a22, a33, a12, a13, _ = result.material.stiffness.T
    assert torch.allclose(result.material.stiffness[1], isotropic(7, 0.2), atol=1e-10)
    assert torch.allclose(a11, a22) and torch.allclose(a11 - a12, 2 * a33) and a13.abs().max() < 1e-12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: AdamSettings(lr=0), "adam.lr must be positive"),
        (lambda: AdamSettings(iterations=-1), "adam.iterations"),
        (lambda: AdamSettings(method="newton"), "adam.method must be auto or"),
        (lambda: AdamSettings(method="preconditioned", tv_weight=1e-7), "no use for adam.tv_weight"),
        (lambda: AdamSettings(method="preconditioned").is_preconditioned(True), "needs displacements"),
        (lambda: Unknowns(symmetry="cubic"), "material.symmetry"),
        (lambda: Unknowns(sectors=0), "material.sectors"),
        (lambda: SolverSettings(order=12, elements=500), "the limit is"),
    ],
)
def test_bad_settings_name_their_key(make, message):
    with pytest.raises(InputError, match=message):
        make()
