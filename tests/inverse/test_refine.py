"""The second stage on synthetic fields: accuracy, interfaces, error bars and warnings."""

import math

import pytest
import torch

from experiments.random_specimens import random_specimen
from experiments.studies.common import angle_scores, coefficient_scores
from tests.problems import three_phase, two_phase
from tests.shared_data import shared_file
from torchdmol import (
    AdamSettings,
    Domain,
    InputError,
    Load,
    Material,
    Measurement,
    RefineSettings,
    Unknowns,
    add_noise,
    error_floor,
    invert,
    invert_batch,
    read_field,
    synthesize,
)
from torchdmol.inverse.synthetic import noise_std
from torchdmol.model.stiffness import NAMES

BRIEF = AdamSettings(iterations=2)
STIFFNESS = [6, 4, 2, 1, 0.5, 0.3]


@pytest.fixture(scope="module")
def clean():
    return synthesize(*two_phase(), points=2000)


@pytest.mark.parametrize(("problem", "published"), [(two_phase, 0.007), (three_phase, 0.005)])
def test_the_floor_matches_an_independent_calculation(problem, published):
    """The values, to one digit, come from a separate prototype with the interfaces known."""
    data = synthesize(*problem())
    floor = error_floor(*problem(), data.points, noise_std(data, 0.001), free_angles=False)
    assert floor == pytest.approx(published, abs=5e-4)


@pytest.mark.parametrize(("name", "problem"), [("two_phase", two_phase), ("three_phase", three_phase)])
@pytest.mark.slow
def test_a_noise_free_field_of_another_solver_gives_the_exact_phases(name, problem):
    domain, truth, load = problem()
    file = read_field(shared_file(f"fem/{name}.csv"))
    fit = invert(domain, load, Measurement(file.points, file.displacement), adam=BRIEF)
    assert fit.material.edges_deg == pytest.approx(truth.edges_deg, abs=0.03)
    assert fit.material.l1_error(truth, domain) < 1e-3
    assert fit.identifiable and not fit.warnings


@pytest.mark.slow
def test_errors_scatter_as_the_error_bars_and_the_floor_say(clean):
    domain, truth, load = two_phase()
    fits = invert_batch(domain, load, add_noise(clean, 0.002, realizations=12), adam=BRIEF)
    assert [len(fit.material.stiffness) for fit in fits] == [2] * 12
    assert not any(fit.warnings for fit in fits)
    scores = torch.tensor([coefficient_scores(fit, truth) + angle_scores(fit, truth) for fit in fits])
    assert 0.65 < scores.square().mean().sqrt() < 1.35
    errors = torch.stack([fit.material.l1_error(truth, domain) for fit in fits])
    assert 0.6 < errors.mean() / error_floor(domain, truth, load, clean.points, noise_std(clean, 0.002)) < 1.4
    assert fits[0].noise_std == pytest.approx(noise_std(clean, 0.002), rel=0.03)


@pytest.mark.parametrize("seed", [500, 501, 502, 503])
@pytest.mark.slow
def test_random_specimens_with_no_starting_guess(seed):
    domain, truth, load, _, _ = random_specimen(seed)
    data = synthesize(domain, truth, load, points=3000)
    fit = invert(domain, load, add_noise(data, 0.02), adam=BRIEF)
    assert len(fit.material.stiffness) == len(truth.stiffness)
    assert fit.material.l1_error(truth, domain) < 3 * error_floor(
        domain, truth, load, data.points, noise_std(data, 0.02)
    )
    assert max(coefficient_scores(fit, truth) + angle_scores(fit, truth)) < 4


@pytest.mark.slow
def test_the_answer_depends_on_neither_units_nor_start(clean):
    domain, _, load = two_phase()
    data = add_noise(clean, 0.003)
    plain = invert(domain, load, data, adam=BRIEF)
    metres = Measurement(1e-3 * data.points, 1e-6 * data.values)
    load, guess = Load([1e-6, 1e-6], body_force=[1e9, 1e9]), Unknowns(initial={"E": 1e6, "nu": 0.1})
    scaled = invert(Domain("1e-3*sqrt(2 + cos(3*phi))"), load, metres, unknowns=guess, adam=BRIEF)
    assert ((scaled.material.stiffness / 1e9 - plain.material.stiffness).abs() < 0.1 * plain.std).all()
    assert torch.allclose(scaled.std / 1e9, plain.std, rtol=0.02)


@pytest.mark.slow
def test_a_homogeneous_disc_under_uniform_force_fixes_two_combinations():
    problem = Domain(1), Material(STIFFNESS), Load([0, 0], body_force=[1, 1])
    data = synthesize(*problem, points=1500)
    fit = invert(problem[0], problem[2], add_noise(data, 0.001), adam=BRIEF)
    assert len(fit.material.stiffness) == 1
    assert not fit.identifiable and len(fit.free_combinations) == 4
    assert "does not determine" in fit.warnings[0]
    assert error_floor(*problem, data.points, 1e-4) == math.inf


@pytest.mark.slow
def test_a_wrong_load_leaves_a_residual_with_structure(clean):
    domain, _, _ = two_phase()
    load = Load([1, "1 + 0.01*cos(5*phi)"], body_force=[1, 1])
    fit = invert(domain, load, add_noise(clean, 0.002), adam=BRIEF, refine=RefineSettings(max_phases=2))
    assert any("has structure" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_outliers_are_rejected(clean):
    domain, truth, load = two_phase()
    fit = invert(domain, load, add_noise(clean, 0.002, outliers=0.02), adam=BRIEF)
    assert 0.015 < len(fit.outliers) / len(clean) < 0.03
    assert fit.noise_std == pytest.approx(noise_std(clean, 0.002), rel=0.05)
    assert max(coefficient_scores(fit, truth)) < 3.5


@pytest.mark.slow
def test_orthotropic_phases_under_tractions_give_their_axes():
    laminae = [
        {"from_deg": -160, "to_deg": 25, "E1": 50, "E2": 20, "G12": 7, "nu12": 0.28, "angle_deg": 30},
        {"from_deg": 25, "to_deg": 200, "E1": 30, "E2": 10, "G12": 5, "nu12": 0.3, "angle_deg": -50},
    ]
    domain, load = Domain("1 + 0.2*cos(3*phi)"), Load(traction=["0.01*nx", "0.03*ny"])
    data = add_noise(synthesize(domain, Material.from_phases(laminae), load, points=2000), 0.01)
    fit = invert(domain, load, data, unknowns=Unknowns(symmetry="orthotropic"), adam=BRIEF)
    for found, lamina in zip(fit.engineering_constants(), laminae[::-1], strict=True):
        for name, (value, std) in found.items():
            assert abs(value - lamina[name]) < 4 * std < 0.3 * abs(lamina[name])


@pytest.mark.slow
def test_known_phases_are_held_in_whole_or_in_part(clean):
    domain, truth, load = two_phase()
    upper = dict(zip(("a11", "a22", "a33", "a12", "a13", "a23"), truth.stiffness[0].tolist(), strict=True))
    unknowns = Unknowns(known=[{"at_deg": 90, **upper}, {"at_deg": -90, "a11": 4}])
    fit = invert(domain, load, add_noise(clean, 0.003), unknowns=unknowns, adam=BRIEF)
    assert torch.allclose(fit.material.stiffness.flatten()[:7], truth.stiffness.flatten()[:7], atol=1e-9)
    assert fit.std.flatten()[:7].max() < 1e-6 < fit.std.flatten()[7:].min()
    assert fit.material.l1_error(truth, domain) < 0.01


def test_without_refinement_the_sectors_come_back_with_no_error_bars(clean):
    domain, _, load = two_phase()
    fit = invert(domain, load, clean, adam=BRIEF, refine=RefineSettings(enabled=False))
    assert fit.material is fit.adam.material and len(fit.material.stiffness) == 16
    assert fit.std is None and fit.identifiable is None and "Adam stage alone" in fit.warnings[0]


def test_bad_problems_name_their_cause(clean):
    domain, _, load = two_phase()
    with pytest.raises(InputError, match="No data point is left"):
        invert(Domain(1, center=(50, 0)), load, clean)
    with pytest.raises(InputError, match="needs load.boundary=measured"):
        invert(domain, load, clean, unknowns=Unknowns(refine_center=True))
    with pytest.raises(InputError, match="invert_batch"):
        invert(domain, load, add_noise(clean, 0.001, realizations=2))
    with pytest.raises(InputError, match="outside the span"):
        invert(Domain(1, span_deg=(0, 90)), load, clean, unknowns=Unknowns(known=[{"at_deg": 200, "E": 1}]))
    with pytest.raises(InputError, match="deforms nothing|no deformation"):
        invert(domain, Load([1, 1]), clean)


@pytest.mark.slow
@pytest.mark.parametrize("interface", [83, 97])
def test_a_known_angle_may_lie_close_to_an_interface(interface):
    phases = [{"from_deg": -180, "to_deg": interface, "E": 3, "nu": 0.2}]
    phases.append({"from_deg": interface, "to_deg": 180, "E": 8, "nu": 0.35})
    domain, truth = Domain(1, span_deg=(-180, 180)), Material.from_phases(phases)
    load = Load(["cos(phi/2) + 0.3*sin(phi)", "sin(phi/2)"])
    unknowns = Unknowns(symmetry="isotropic", known=[{"at_deg": 90, "E": 3 if interface > 90 else 8}])
    data = add_noise(synthesize(domain, truth, load, points=1500), 0.01)
    fit = invert(domain, load, data, unknowns=unknowns, adam=BRIEF)
    assert fit.material.edges_deg == pytest.approx(truth.edges_deg, abs=1)
    assert fit.material.l1_error(truth, domain) < 0.02


@pytest.mark.slow
def test_a_jump_too_slight_to_place_is_hinted_at():
    domain, stiffness = Domain(1, span_deg=(-180, 180)), torch.tensor(STIFFNESS, dtype=torch.float64)
    load = Load(["0.01*r*cos(phi) + 0.01*sin(phi/2)", "0.02*sin(phi/2)"])
    truth = Material(torch.stack([stiffness, 1.005 * stiffness]), [-180, 30, 180])
    known = Unknowns(known=[{"at_deg": -90, **dict(zip(NAMES, STIFFNESS, strict=True))}])
    data = add_noise(synthesize(domain, truth, load, points=1500), 0.01)
    fit = invert(domain, load, data, adam=AdamSettings(iterations=0), unknowns=known)
    assert len(fit.material.stiffness) == 1 and any("one more interface" in each for each in fit.warnings)
