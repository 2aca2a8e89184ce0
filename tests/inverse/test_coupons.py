"""Several coupons of one material, measured or planned."""

import re
from dataclasses import replace

import pytest
import torch

from experiments.studies import together
from tests.inverse.strips import FORCE, LAMINA, NOISE, PULL, STEEL, measured, perfect, strip, worst_score
from torchdmol import Coupon, InputError, Load, Materials, Step, Unknowns, invert_together, predict_errors
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.stiffness import from_constants, rotate, to_matrix

GUESS, ORTHOTROPIC = Materials({"base": LAMINA}), perfect(symmetry="orthotropic")


def cut_at(angle, truth=LAMINA):
    return Coupon(strip("plain"), PULL, measured("plain", rotate(truth, angle), seed=angle), angle)


def test_coordinates_turn_as_the_stiffness_does():
    x = coordinates.log(LAMINA)
    assert torch.allclose(coordinates.exp(coordinates.turning(25, x) @ x), rotate(LAMINA, 25))


@pytest.mark.slow
def test_two_plain_coupons_determine_a_lamina_as_well_as_was_predicted():
    coupons = [cut_at(15), cut_at(140)]
    fit = invert_together(coupons, unknowns=ORTHOTROPIC)
    assert not any(each.identifiable for each in fit.fits)
    assert fit.trusted and fit.agreement.agree and not fit.identifiable and len(fit.free_combinations) == 1
    noise = fit.sources["noise"].diagonal().sqrt()  # the rest reaches to a second lamina
    assert ((fit.material["base"] - LAMINA).abs() < 3.5 * noise).all()
    forecast = predict_errors(coupons, GUESS, NOISE, points=1500, unknowns=ORTHOTROPIC)
    assert torch.allclose(forecast.std, noise, rtol=0.2)
    assert not predict_errors(coupons[:1], GUESS, NOISE, points=1500, unknowns=ORTHOTROPIC).identifiable


@pytest.mark.slow
@pytest.mark.parametrize("seed", [5055, 5004])
def test_of_two_laminae_that_fit_exactly_the_other_is_named(seed):
    """Under the first noise, one descent ends on the rival. Under the second, each coupon alone strays."""
    fit = invert_together(together.coupons(seed), unknowns=together.UNKNOWNS)
    noise = fit.sources["noise"].diagonal().sqrt()
    assert fit.trusted and fit.agreement.agree
    assert ((fit.material["base"] - together.LAMINA["base"]).abs() < 3.5 * noise).all()
    (warning,) = fit.warnings
    rival = from_constants(
        {key: float(value) for key, value in re.findall(r"(\w+) = ([-+.\de]*\d)", warning)}
    )
    assert rival[0] > 2 * together.LAMINA["base"][0]
    assert not fit.identifiable and fit.grade == "poor" and worst_score(fit, rival) < 2.1
    for angle in together.ANGLES:  # the strains under a stress along y
        ours, its = (to_matrix(rotate(a, angle)).inverse()[:, 1] for a in (together.LAMINA["base"], rival))
        assert (its - ours).norm() < 0.01 * ours.norm()


@pytest.mark.slow
def test_known_fibres_turn_with_each_coupon():
    fit = invert_together(
        [cut_at(15), cut_at(140)], unknowns=Unknowns(camera="fixed", known=[{"angle_deg": 60}])
    )
    assert fit.agreement.agree and worst_score(fit, LAMINA) < 3.5
    angles = [each.engineering_constants()[0]["angle_deg"].value % 90 for each in fit.fits]
    assert angles == pytest.approx([75, 20])


@pytest.mark.slow
def test_coupons_that_disagree_are_not_trusted_unless_the_thickness_explains_it():
    first, second = cut_at(0, STEEL), cut_at(90, 1.05 * STEEL)
    second = replace(second, load=Load(section=[[-10, 9], [10, 9]]), data=[Step(second.data, FORCE)])
    fit = invert_together([first, second], unknowns=perfect(symmetry="isotropic"))
    assert not fit.trusted and "disagree" in fit.warnings[0] and fit.series[0] is None and fit.series[1]
    assert fit.std[0, 2] > 0.015 * STEEL[2]
    unsure = replace(second, specimen=strip("plain", thickness_std=0.1))
    fit = invert_together([first, unsure], unknowns=perfect(symmetry="isotropic"))
    assert fit.trusted and worst_score(fit, STEEL) < 3.5


def test_bad_input_names_its_cause():
    planned = Coupon(strip("plain"), PULL)
    with pytest.raises(InputError, match="Coupon 1: It has no data"):
        invert_together([planned])
    with pytest.raises(InputError, match="contradicts material.symmetry"):
        predict_errors([planned], GUESS, NOISE, unknowns=Unknowns(symmetry="isotropic"))
    with pytest.raises(InputError, match="positive noise"):
        predict_errors([planned], GUESS, 0)
