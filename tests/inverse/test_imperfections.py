"""A laboratory's flaws: each is found, with its error bar, and none turns into a material."""

import math
from dataclasses import replace

import pytest
import torch

from experiments import laboratory
from experiments.imperfect import imperfect_test
from experiments.studies.common import coefficient_scores
from experiments.studies.imperfect import fracture_scores
from tests.problems import tensor, two_phase, williams
from tests.shared_data import shared_measurement
from torchdmol import (
    AdamSettings,
    Domain,
    InputError,
    Load,
    Material,
    Measurement,
    SolverError,
    Unknowns,
    add_noise,
    fit_field,
    invert,
    solve,
    synthesize,
)
from torchdmol.forward.cell.modes import Spectrum
from torchdmol.inverse.synthetic import sensor_grid

BRIEF, MEASURED, CRACK = AdamSettings(iterations=2), Load("measured"), (-180, 180)
METAL = Material.from_phases([{"E": 70_000, "nu": 0.3}])
NOISE = 3e-4


def noisy(points, values, seed=0):
    noise = torch.randn(values.shape, dtype=values.dtype, generator=torch.Generator().manual_seed(seed))
    return Measurement(points, values + NOISE * noise)


@pytest.fixture(scope="module")
def crack():
    """Williams' field with K_I = 800, K_II = 200 and T = −150, and no points beside the faces."""
    seen = Domain(12, span_deg=CRACK)
    points = sensor_grid(seen, 2500)
    points = points[seen.face_distance(points) > 0.3]
    return points, williams(points, 800, 200, -150)


def near(estimate, value, most):
    return abs(estimate.value - value) < 3.5 * estimate.std < most


@pytest.mark.slow
def test_tip_direction_and_camera_are_found(crack):
    points, values = crack
    seen = values + (2e-4 + points @ tensor([5e-6, -3e-6]))[:, None] * points
    guess = Domain(10, center=(0.3, -0.2), span_deg=(-178.5, 181.5))
    fit = fit_field(guess, METAL, MEASURED, noisy(points, seen), refine_center=True)
    found, fracture = fit.imperfections, fit.fracture()
    assert near(found["center_shift_x"], -0.3, 0.05) and near(found["center_shift_y"], 0.2, 0.05)
    assert near(found["crack_turn_deg"], -1.5, 2.5)
    assert near(found["dilation"], 2e-4 + 0.3 * 5e-6 + 0.2 * 3e-6, 1e-4)
    assert near(found["tilt_x"], 5e-6, 3e-6) and near(found["tilt_y"], -3e-6, 2e-6)
    for name, value in {"K_I": 800, "K_II": 200, "T": -150}.items():
        assert (
            abs(getattr(fracture, name) - value) < 3.5 * getattr(fracture, f"{name}_std") < 0.15 * abs(value)
        )
    assert fit.trusted and not fit.warnings
    assert torch.allclose(fit.residual, fit.data.values - fit.solution.displacement(fit.data.points))


def test_each_can_be_switched_off_and_the_verdict_then_names_it(crack):
    points, values = crack
    guess = Domain(10, center=(0.4, 0), span_deg=CRACK)
    fit = fit_field(
        guess, METAL, MEASURED, noisy(points, values), camera="fixed", widen_core=False, thermal_strain_std=0
    )
    assert fit.imperfections == {} and fit.domain.center == (0.4, 0) and fit.domain.span_deg == CRACK
    assert fit.trusted is False and any("near the centre" in note for note in fit.warnings)
    assert "domain.refine_center=true" in fit.warnings[0] and "data.camera=auto" in fit.warnings[0]


@pytest.mark.slow
def test_k_scatters_as_its_error_bars_say(crack):
    points, values = crack
    turned = values + 0.02 * points @ tensor([[0, 1], [-1, 0]])
    scores = []
    for seed in range(8):
        data, domain = noisy(points, turned, seed), Domain(10, span_deg=CRACK)
        found = fit_field(
            domain, METAL, MEASURED, data, refine_center=True, camera="fixed", widen_core=False
        ).fracture()
        scores += [
            (found.K_I - 800) / found.K_I_std,
            (found.K_II - 200) / found.K_II_std,
            (found.T + 150) / found.T_std,
        ]
    assert 0.6 < tensor(scores).square().mean().sqrt() < 1.4


def test_a_motion_that_the_data_does_not_show_only_widens_the_error_bars(crack):
    domain, data = Domain(10, span_deg=CRACK), noisy(*crack)
    free, fixed = (
        fit_field(
            domain, METAL, MEASURED, data, camera=kind, thermal_strain_std=0, finite_strain=False
        ).fracture()
        for kind in ("auto", "fixed")
    )
    assert pytest.approx(fixed.K_I, abs=0.01 * fixed.K_I_std) == free.K_I
    assert free.K_I_std > 1.2 * fixed.K_I_std


@pytest.mark.slow
def test_a_dilation_is_not_invented_where_no_free_edge_tells_it():
    """Two bonded halves under uniform stress give one equation, for the lower E and the dilation together."""
    points, upper = sensor_grid(Domain(10), 1500), {"at_deg": 90, "E": 70_000, "nu": 0.3}
    across = torch.where(
        points[:, 1] > 0, 1e-3, 2e-3
    )  # σyy is continuous, and the lower half is half as stiff
    data = noisy(points, torch.stack([0 * across, across * points[:, 1]], 1).double())
    unknowns = Unknowns(symmetry="isotropic", known=[upper, {"at_deg": -90, "nu": 0.3}], refine_center=False)
    free, fixed = (
        invert(Domain(10), MEASURED, data, unknowns=replace(unknowns, camera=kind), adam=BRIEF)
        for kind in ("auto", "fixed")
    )
    assert any("motion towards the camera" in note and "data.camera=fixed" in note for note in free.warnings)
    (value, std), (exact, least) = (fit.engineering_constants()[1]["E1"] for fit in (free, fixed))
    assert near(fixed.engineering_constants()[1]["E1"], 35_000, 1500)
    assert abs(value - exact) < least and std > 5 * least


@pytest.mark.slow
def test_a_yielded_core_is_left_out_and_is_no_material():
    domain, truth, clean = laboratory.interface_crack(3000)
    radius = clean.points.norm(dim=1, keepdim=True)
    yielded = 0.5 * (clean.values - clean.values[radius.argmin()]) * torch.exp(-((radius / 1.5) ** 2))
    data = noisy(clean.points, clean.values + yielded)
    fit = invert(domain, MEASURED, data, unknowns=Unknowns(known=laboratory.KNOWN), adam=BRIEF)
    assert 2.5 < fit.imperfections["core_radius"].value < 7
    assert len(fit.material.stiffness) == 2 and fit.trusted and max(coefficient_scores(fit, truth)) < 3.5


@pytest.mark.slow
@pytest.mark.parametrize("size", [4 * NOISE, 0.02, 0.5])
def test_a_bad_patch_does_not_drag_the_tip(crack, size):
    points, values = crack
    patch = (points - tensor([1.0, -3.0])).norm(dim=1) < 1
    data = noisy(points, values + size * patch[:, None])
    fit = fit_field(Domain(10, span_deg=CRACK), METAL, MEASURED, data, refine_center=True)
    assert torch.cdist(points[patch], fit.outliers).amin(1).lt(1e-6).double().mean() > 0.8
    assert len(fit.outliers) < 3 * patch.sum() and fit.trusted
    assert math.hypot(*fit.domain.center) < 0.03 and pytest.approx(800, rel=0.005) == fit.fracture().K_I


@pytest.mark.slow
def test_a_bad_patch_is_no_phase_under_a_given_boundary():
    domain, truth, load = two_phase()
    data = add_noise(synthesize(domain, truth, load, points=2000), 0.002)
    patch = (data.points - tensor([0.5, 0.4])).norm(dim=1) < 0.15
    fit = invert(domain, load, data.with_values(data.values + 0.2 * patch[:, None]), adam=BRIEF)
    assert len(fit.material.stiffness) == 2 and fit.trusted and max(coefficient_scores(fit, truth)) < 3.5


@pytest.mark.parametrize("seed", [600, 602, 607])
@pytest.mark.slow
def test_all_the_flaws_at_once(seed):
    test = imperfect_test(seed)
    fit = invert(test.domain, MEASURED, test.data, unknowns=test.unknowns, adam=BRIEF)
    assert len(fit.material.stiffness) == len(test.truth.stiffness)
    assert max(coefficient_scores(fit, test.truth) + sum(fracture_scores(fit, test.field), [])) < 4
    assert math.dist(fit.domain.center, test.field.domain.center) < 4 * fit.center_std.norm()
    # The fitted material suits the domain as it was given, too.
    assert solve(test.domain, fit.material, Load([0, "sin(phi/2)"]), order=3).strain_energy > 0
    assert fit.material.l1_error(test.truth, fit.domain) < fit.adam.material.l1_error(test.truth, fit.domain)
    assert fit.material.interfaces(test.domain) == pytest.approx(fit.material.interfaces(fit.domain))


@pytest.mark.slow
def test_the_shared_bad_patch():
    data, domain = shared_measurement("faults/bad_patch.csv"), Domain(9, span_deg=CRACK)
    fit = fit_field(domain, METAL, MEASURED, data, refine_center=True, exclude_faces=0.6)
    assert len(fit.outliers) == 14 and pytest.approx(12, rel=0.01) == fit.fracture().K_I / math.sqrt(1000)
    unknowns = Unknowns(known=[{"at_deg": 0, "E": 70_000}])
    (phase,) = invert(
        domain, MEASURED, data, unknowns=unknowns, adam=BRIEF, exclude_faces=0.6
    ).engineering_constants()
    assert near(phase["nu12"], 0.3, 0.06)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"refine_center": "maybe"}, "true, false or auto"),
        ({"camera": "moving"}, "auto or fixed"),
        ({"refine_faces": True}, "domain.span_deg is not given"),
    ],
)
def test_bad_switches_name_their_key(crack, keys, words):
    with pytest.raises(InputError, match=words):
        invert(Domain(10), MEASURED, noisy(*crack), unknowns=Unknowns(**keys))


def test_modes_that_cannot_be_separated_cost_only_the_error_bars_of_k(crack, monkeypatch):
    def refuse(*_):
        raise SolverError("The mesh does not separate the lowest exponents.")

    monkeypatch.setattr(Spectrum, "projection", refuse)
    found = fit_field(Domain(10, span_deg=CRACK), METAL, MEASURED, noisy(*crack)).fracture()
    assert pytest.approx(800, rel=0.005) == found.K_I and found.K_I_std is None


@pytest.mark.slow
def test_a_phase_that_runs_off_to_rigid_is_started_again():
    """Under this smoothed noise the free sectors run off, and so does the first fit of their phases."""
    test = imperfect_test(4083)
    fit = invert(test.domain, Load("measured"), test.data, unknowns=test.unknowns)
    assert (
        fit.identifiable
        and ((fit.material.stiffness - test.truth.stiffness).abs() <= 3 * fit.std + 1e-3).all()
    )
