"""Fits with a measured boundary: simulated tests, and public files."""

import json
import math
from dataclasses import replace

import pytest
import torch

from experiments import laboratory
from experiments.studies.common import angle_scores, coefficient_scores
from tests.problems import tensor
from tests.shared_data import shared_file, shared_measurement
from torchdmol import (
    AdamSettings,
    Domain,
    Load,
    Material,
    Measurement,
    Unknowns,
    add_noise,
    fit_field,
    fracture_parameters,
    invert,
)
from torchdmol.inverse.statistics import covariance
from torchdmol.inverse.synthetic import sensor_grid

BRIEF = AdamSettings(iterations=2)
MEASURED = Load("measured")
CRACK = (-180, 180)
ALUMINIUM = Material.from_phases([{"E": 72_000, "nu": 0.33}])
PERFECT = {"refine_center": False, "refine_faces": False, "camera": "fixed"}  # no prior holds anything
ONE_MODULUS = Unknowns(symmetry="isotropic", known=[{"at_deg": 0, "E": 72_000}])


@pytest.fixture(scope="module")
def specimen():
    return laboratory.interface_crack(2500)


@pytest.mark.parametrize("finite", [True, False])
@pytest.mark.slow
def test_rigid_motion_does_not_reach_the_stiffness(specimen, finite):
    domain, truth, clean = specimen
    data, angle = add_noise(clean, 0.003, kind="gaussian"), 0.1 if finite else 0.01
    if finite:
        turn = tensor([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
        moved = (data.points + data.values) @ turn - data.points + 3
    else:
        moved = data.values + angle * data.points @ tensor([[0, 1], [-1, 0]])
    fit = invert(
        domain, MEASURED, data.with_values(moved), unknowns=Unknowns(known=laboratory.KNOWN), adam=BRIEF
    )
    assert len(fit.material.stiffness) == 2 and not fit.warnings
    assert max(coefficient_scores(fit, truth) + angle_scores(fit, truth)) < 3.5
    assert fit.material.l1_error(truth, domain) < 0.01


@pytest.mark.slow
def test_with_no_scale_ratios_are_reported_and_the_remedy_named(specimen):
    domain, truth, clean = specimen
    fit = invert(domain, MEASURED, add_noise(clean, 0.003), adam=BRIEF)
    assert fit.relative and not fit.identifiable and "material.known" in fit.warnings[0]
    assert float(fit.material.stiffness[0, 0]) == pytest.approx(1)
    assert (
        (fit.material.stiffness - truth.stiffness / truth.stiffness[0, 0]).abs() <= 4 * fit.std + 1e-9
    ).all()


@pytest.mark.slow
def test_noise_in_the_fitted_boundary_does_not_pass_for_information(monkeypatch):
    """A uniform strain tells none of the five unknowns. A fit that chases its noise may still miss one."""
    points, unknowns = sensor_grid(Domain(1), 2000), Unknowns(known=[{"at_deg": 0, "a11": 6}])
    uniform = Measurement(points, 1e-3 * points @ tensor([[1, 0.3], [0.3, -0.2]]))

    def fits():
        for seed in range(4):
            yield invert(
                Domain(1), MEASURED, add_noise(uniform, 0.01, seed=seed), unknowns=unknowns, adam=BRIEF
            )

    counts = []
    for fit in fits():
        assert not fit.identifiable and fit.std[0, 0] < 1e-6 < fit.std[0, 1:].min()
        counts.append(len(fit.free_combinations))
    assert min(counts) >= 4 and max(counts) == 5
    monkeypatch.setattr(covariance, "_false_information", lambda noise: 0.0)
    assert sum(len(fit.free_combinations) for fit in fits()) <= sum(counts) - 4


@pytest.mark.slow
def test_error_bars_widen_for_smoothed_noise(specimen):
    """A 3 × 3 box makes the noise three times larger, as a smooth field sees it."""
    domain, truth, clean = specimen
    unknowns = Unknowns(known=laboratory.KNOWN, **PERFECT)
    smooth = invert(
        domain, MEASURED, laboratory.smoothed_noise(clean, 0, "box"), unknowns=unknowns, adam=BRIEF
    )
    level = laboratory.NOISE_MM * math.sqrt(3) / float(clean.values.abs().max())
    white = invert(domain, MEASURED, add_noise(clean, level, kind="gaussian"), unknowns=unknowns, adam=BRIEF)
    assert white.correlation_length is None and smooth.correlation_length > 0
    assert torch.allclose(smooth.std[0] / white.std[0], tensor(3.0), rtol=0.25)
    assert max(coefficient_scores(smooth, truth)) < 3.5


@pytest.mark.parametrize("offset", [(0, 0), (-0.3, 0.4)])
@pytest.mark.slow
def test_the_interface_crack_of_another_solver(offset):
    truth = json.loads(shared_file("fem/interface_crack.truth.json").read_text())
    lamina = tensor(list(truth["phases"][0]["stiffness"].values()))
    domain = Domain(20, center=(tensor(truth["center"]) + tensor(offset)).tolist(), span_deg=CRACK)
    unknowns = Unknowns(known=[{"at_deg": 90, "E": 70_000, "nu": 0.33}], refine_center=any(offset))
    fit = invert(
        domain, MEASURED, shared_measurement("fem/interface_crack.csv"), unknowns=unknowns, adam=BRIEF
    )
    assert fit.material.edges_deg == pytest.approx((-180, 0, 180), abs=0.3)
    assert (fit.material.stiffness[0] - lamina).abs().sum() < 0.01 * lamina.abs().sum()
    assert math.dist(fit.domain.center, truth["center"]) <= min(0.05, 4 * float(fit.center_std.norm()))
    assert fit.noise_std == pytest.approx(truth["noise_std"], rel=0.02)


@pytest.mark.slow
def test_the_finite_element_nodemap():
    data, domain = (
        shared_measurement("crackpy/File_F_10000.0_a_0.3_B_200.0_H_200.0.txt"),
        Domain(12, center=(30, 0), span_deg=CRACK),
    )
    fracture = fracture_parameters(fit_field(domain, ALUMINIUM, MEASURED, data, exclude_radius=3).solution)
    assert pytest.approx(8.01, rel=0.01) == fracture.K_I / math.sqrt(1000)
    assert pytest.approx(-25.4, rel=0.03) == fracture.T
    (phase,) = invert(
        domain, MEASURED, data, unknowns=ONE_MODULUS, adam=BRIEF, exclude_radius=3
    ).engineering_constants()
    assert phase["nu12"].value == pytest.approx(0.33, abs=0.005)


@pytest.mark.slow
def test_the_measured_fatigue_crack():
    data, domain = (
        shared_measurement("crackpy/measured_stage407.csv"),
        Domain(10, center=(27.18, 0.41), span_deg=CRACK),
    )
    ring = {"exclude_radius": 5, "exclude_faces": 2}
    fracture = fracture_parameters(fit_field(domain, ALUMINIUM, MEASURED, data, **ring).solution)
    assert pytest.approx(22.4, rel=0.03) == fracture.K_I / math.sqrt(1000)
    fit = invert(domain, MEASURED, data, unknowns=replace(ONE_MODULUS, **PERFECT), adam=BRIEF, **ring)
    assert fit.correlation_length > 0
    assert 0.02 < fit.engineering_constants()[0]["nu12"].std < 0.1  # ν ranges over 0.35 to 0.44 by region
    free = invert(domain, MEASURED, data, unknowns=ONE_MODULUS, adam=BRIEF, **ring)
    (phase,) = free.engineering_constants()
    assert abs(phase["nu12"].value - 0.33) < 2 * phase["nu12"].std
    assert (
        abs(free.fracture().K_I / math.sqrt(1000) - 22.4) < 2 * free.fracture().K_I_std / math.sqrt(1000) < 6
    )
