"""What is trusted and what is not, and the phases that do not earn their place."""

import math

import pytest
import torch

from experiments import laboratory
from experiments.wrong_models import wrong_test
from tests.problems import tensor, williams
from tests.shared_data import shared_measurement
from torchdmol import (
    AdamSettings,
    Domain,
    Load,
    Material,
    Measurement,
    Unknowns,
    add_noise,
    fit_field,
    invert,
    solve,
)
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.synthetic import sensor_grid
from torchdmol.inverse.workflows.phases.evidence import AMPLE, jumps_of
from torchdmol.inverse.workflows.phases.interfaces import InterfaceSearch

BRIEF, MEASURED, CRACK = AdamSettings(iterations=2), Load("measured"), (-180, 180)
METAL = Material.from_phases([{"E": 70_000, "nu": 0.3}])
DOMAIN = Domain(15, span_deg=CRACK)


@pytest.fixture(scope="module")
def clean():
    points = sensor_grid(DOMAIN, 5000)
    return Measurement(points, williams(points, 800, 200, -150))


def is_covered(fit):
    tip = fit.fracture()
    truth = {"K_I": 800, "K_II": 200, "T": -150}
    return all(
        abs(getattr(tip, name) - value) < 3 * getattr(tip, f"{name}_std") for name, value in truth.items()
    )


def noisy(clean, window):
    if window is None:
        return add_noise(clean, laboratory.NOISE_MM * math.sqrt(3) / float(clean.values.abs().max()))
    return laboratory.smoothed_noise(clean, 0, window)


@pytest.mark.parametrize("window", [None, "box", "gaussian"])
def test_short_range_noise_is_trusted(clean, window):
    fit = fit_field(DOMAIN, METAL, MEASURED, noisy(clean, window))
    assert fit.trusted and not fit.warnings and (fit.correlation_length is None) == (window is None)


@pytest.mark.slow
@pytest.mark.parametrize(("window", "height"), [(None, 0.6), ("box", 2)])
def test_a_swell_is_found_placed_and_priced(clean, window, height):
    data = noisy(clean, window)
    swell = torch.exp(-(data.points - tensor([6.0, 6.0])).square().sum(1, keepdim=True) / 8)
    fit = fit_field(
        DOMAIN, METAL, MEASURED, data.with_values(data.values + 2 * height * laboratory.NOISE_MM * swell)
    )
    assert fit.trusted and "has structure" in fit.warnings[0] and "inside a phase" in fit.warnings[0]
    assert "mismatch" in [line.source for line in fit.budget[:2]] and is_covered(fit)
    place = fit.warnings[0].split(" at (")[1].split(")")[0].split(",")
    assert math.dist(map(float, place), (6, 6)) < 2


@pytest.mark.slow
def test_a_slight_mismatch_widens_the_error_bars_and_a_gross_one_fails(clean):
    """The wrong Poisson's ratio pulls K one way on one side of the tip and the other way on the other."""
    data, keys = noisy(clean, None), {"camera": "fixed", "widen_core": False, "finite_strain": False}
    right, wrong, gross = (
        fit_field(DOMAIN, Material.from_phases([{"E": 70_000, "nu": nu}]), MEASURED, data, **keys)
        for nu in (0.3, 0.32, -0.2)
    )
    assert right.trusted and wrong.trusted and is_covered(wrong)
    assert wrong.fracture().K_I_std > 4 * right.fracture().K_I_std
    assert wrong.warnings[0].startswith("The error bars are widened")
    assert gross.grade == "failed" and gross.warnings[0].startswith("Not trusted")


@pytest.mark.slow
def test_a_tip_that_is_held_in_the_wrong_place_is_not_trusted(clean):
    """K mimics nearly all of that, so the pattern is slight."""
    fit = fit_field(Domain(14, center=(0.3, 0), span_deg=CRACK), METAL, MEASURED, noisy(clean, None))
    assert not fit.trusted and "held fixed" in fit.warnings[0] and is_covered(fit)


def test_a_half_empty_domain_is_pointed_out(clean):
    data = noisy(clean, None)
    (note,) = fit_field(DOMAIN, METAL, MEASURED, data.select(data.points[:, 1] > 0)).warnings
    assert 45 <= int(note.split("covers only ")[1].split("%")[0]) <= 55


@pytest.mark.parametrize("seed", [6, 26])
@pytest.mark.slow
def test_a_wrong_model_is_not_trusted_and_gains_no_phase(seed):
    test = wrong_test(seed)
    fit = invert(test.domain, MEASURED, test.data, unknowns=test.unknowns, adam=BRIEF)
    assert fit.trusted is False and fit.warnings[0].startswith("Not trusted")
    assert len(fit.material.stiffness) == 2


@pytest.mark.slow
def test_a_wedge_that_the_parabola_overrates_is_still_tried_and_dropped():
    """Beside a face there is little load, so a stiff wedge there fits noise and nothing else."""
    span, metal = (-135, 135), {"E": 70_000, "nu": 0.3}
    truth = Material.from_phases(
        [{"from_deg": -135, "to_deg": 10, **metal}, {"from_deg": 10, "to_deg": 135, "E": 30_000, "nu": 0.3}]
    )
    field = solve(
        Domain(25, span_deg=span), truth, Load(["0.03*cos(phi/2)", "0.06*sin(phi/2)"]), order=7, elements=12
    )
    domain = Domain(17, span_deg=span)
    points = sensor_grid(domain, 2500)
    data = add_noise(Measurement(points, field.displacement(points)), 0.03, seed=6)
    unknowns = Unknowns(
        known=[{"at_deg": -60, **metal}], refine_center=False, refine_faces=False, camera="fixed"
    )
    fitter = Fitter(problem := InverseProblem(domain, MEASURED, data, unknowns))
    x, rays = (
        coordinates.log(torch.cat([truth.stiffness, 10 * truth.stiffness[1:]])),
        (math.radians(10), math.radians(129)),
    )
    phases = problem.phases(x, (domain.start, *rays, domain.stop), "anisotropic")
    rich = fitter.fit(
        problem.first_model(Candidate(domain, phases, rays, (True, True)), x[0]), [problem.data_set(0)]
    )
    poor = InterfaceSearch(problem, fitter, 8).select(rich, fitter.draft).misfit
    assert poor.model.candidate.rays == pytest.approx(rays[:1], abs=0.1)
    worth, jump = poor.chi_squared(rich.variances) - rich.chi_squared(rich.variances), jumps_of(rich)[1]
    assert jump.wald > AMPLE * worth and not jump.is_ample(worth)


@pytest.mark.slow
def test_real_dic_of_a_right_model_is_trusted():
    data = shared_measurement("speckle/interface_crack.csv", pixel_size=0.04)
    unknowns = Unknowns(known=[{"at_deg": 90, "E": 70_000, "nu": 0.33}])
    fit = invert(Domain(20, center=(22, -22), span_deg=CRACK), MEASURED, data, unknowns=unknowns, adam=BRIEF)
    assert (
        fit.trusted and not fit.warnings and len(fit.material.stiffness) == 2 and fit.correlation_length > 0
    )
