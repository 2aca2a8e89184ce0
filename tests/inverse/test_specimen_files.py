"""Whole specimens, on another solver's fields and on measured ones."""

import cmath
import math
from dataclasses import replace
from functools import cache

import pytest
import torch

from experiments import reference
from experiments.reference import LAMINA, open_hole
from tests.inverse.strips import worst_score
from tests.shared_data import shared_file, shared_measurement
from torchdmol import Unknowns, invert, invert_series

ISOTROPIC = Unknowns(symmetry="isotropic")


def steps_in(folder):
    return reference.steps_of(shared_file(f"{folder}/steps.csv"))


def largest_error(fit):
    return float((fit.material.stiffness[0] / LAMINA - 1).abs().max())


@cache
def last_step():
    return invert(*open_hole(), shared_measurement("specimens/open_hole/step_5.csv"))


def test_an_open_hole_gives_all_six_coefficients():
    assert last_step().trusted and largest_error(last_step()) < 0.007


@pytest.mark.slow
def test_so_it_does_through_a_dic_program():
    fit = invert(*open_hole(20, -30), shared_measurement("speckle/open_hole.csv", pixel_size=0.05))
    assert fit.trusted and worst_score(fit, LAMINA) < 3.5
    averaging = fit.imperfections["subset_averaging"]  # of subsets of 31 pixels
    assert (
        averaging.value == pytest.approx((31 * 0.05) ** 2 / 24, abs=2 * averaging.std)
        and averaging.std < 0.03
    )


@pytest.mark.slow
def test_so_it_does_with_the_outline_off_and_a_dilation():
    (specimen, load), data = open_hole(), shared_measurement("specimens/open_hole/step_5.csv")
    turn = cmath.exp(1j * math.radians(0.3))
    given = specimen.placed(turn, (1 - turn) * (40 + 52j) + cmath.rect(0.3, 0.7))
    fit = invert(given, load, data.with_values(data.values + 2e-4 * data.points))
    assert fit.trusted and largest_error(fit) < 0.01
    assert fit.imperfections["placement_turn_deg"].value == pytest.approx(-0.3, abs=0.06)
    assert fit.imperfections["dilation"].value == pytest.approx(2e-4, abs=1.5e-5)


@pytest.mark.slow
def test_two_cracks_from_a_hole():
    data = shared_measurement("specimens/hole_cracks/step_1.csv")
    fit = invert(*reference.hole_cracks(), data, unknowns=ISOTROPIC)
    assert fit.engineering_constants()[0]["E1"].value == pytest.approx(113000, rel=0.003)
    for tip, exact in zip(fit.fracture(), reference.HOLE_CRACKS_K, strict=True):
        assert pytest.approx(exact, abs=0.005 * exact[0]) == (tip.K_I, tip.K_II)


@pytest.mark.slow
def test_fibres_that_are_not_given():
    fit = invert(*reference.matchid(), shared_measurement("femu_dic/matchid.csv"))
    truth = reference.MATCHID_LAMINA
    assert (fit.material.stiffness[0] - truth).abs().sum() < 0.01 * truth.abs().sum()
    assert fit.engineering_constants()[0]["angle_deg"].value % 180 == pytest.approx(105, abs=0.5)


@pytest.mark.slow
def test_a_measured_strip_gets_honest_error_bars():
    given = *reference.clausthal(), shared_measurement("clausthal/displacements_raw.csv")
    modulus = invert(*given, unknowns=ISOTROPIC).engineering_constants()[0]["E1"]
    assert modulus.value == pytest.approx(220600, rel=0.03) and modulus.std > 1500
    assert invert(*given).trusted is False


@pytest.mark.slow
def test_five_steps_tell_more_than_the_last():
    series = invert_series(*open_hole(force=None), steps_in("specimens/open_hole"))
    assert all(step.used for step in series.steps) and abs(series.preload.value) < 3.5 * series.preload.std
    assert (series.fit.material.stiffness[0] - LAMINA).abs().sum() < 0.006 * LAMINA.abs().sum()
    assert (series.fit.std < last_step().std).all()


@pytest.mark.slow
def test_a_measured_series_that_yields():
    """The reference values are those of the face, so w is left out."""
    steps = [replace(step, data=step.read().revised(z=None, w=None)) for step in steps_in("adapt")]
    series = invert_series(*reference.adapt(), steps, unknowns=ISOTROPIC)
    (constants,) = series.fit.engineering_constants()
    assert constants["E1"].value == pytest.approx(196800, rel=0.02)
    assert constants["nu12"].value == pytest.approx(0.295, abs=0.02)
    assert all(step.used for step in series.steps[2:5]) and series.steps[0].reason.startswith("noise")
    assert all(step.reason.startswith("yielded") and not step.used for step in series.steps[6:])


@pytest.mark.slow
def test_the_same_series_as_a_stereo_one_is_trusted():
    fit = invert_series(*reference.adapt(), steps_in("adapt"), unknowns=ISOTROPIC).fit
    modulus = fit.engineering_constants()[0]["E1"]
    assert fit.trusted and fit.relative_bound < 0.06 and "dilation" not in fit.imperfections
    assert modulus.value == pytest.approx(196800, abs=3 * modulus.std)


@pytest.mark.slow
@pytest.mark.parametrize("tip", [(25, 0), (25.3, 0), (24.7, 0), (25, 0.3)])
def test_a_compact_tension_specimen_by_default(tip):
    fit = invert(*reference.compact_tension(tip), shared_measurement("specimens/compact_tension/step_1.csv"))
    constants, (found,) = fit.engineering_constants()[0], fit.fracture()
    assert fit.converged and fit.trusted
    assert pytest.approx((71_000, 71_000, 816.4), rel=0.01) == (
        constants["E1"].value,
        constants["E2"].value,
        found.K_I,
    )


@pytest.mark.slow
@pytest.mark.parametrize("first", range(3))
def test_a_wrong_drawing_is_not_trusted_and_gets_no_finer_mesh(first):
    data = shared_measurement("specimens/open_hole/step_5.csv")
    fit = invert(*reference.open_hole(hole=False), data.select(torch.arange(first, len(data), 3)))
    assert not fit.trusted and fit.solution.mesh.size < 2500
