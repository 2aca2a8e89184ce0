"""Inputs that contradict the field, on simulated tests."""

import pytest
import torch

from tests.inverse.strips import FORCE, PULL, SECTION, STEEL, clean, measured, noise, perfect, strip
from tests.problems import williams
from torchdmol import Domain, Load, Material, Materials, Measurement, Step, fit_field, invert, invert_series
from torchdmol.inverse.ratios import FREE_SCALE
from torchdmol.inverse.synthetic import sensor_grid

FIXED = perfect(symmetry="isotropic")


def assert_no_scale(fit, words):
    assert fit.grade == "failed" and not fit.identifiable and FREE_SCALE in fit.free_combinations
    assert any("does not fix the scale" in note and words in note for note in fit.warnings)


def test_a_force_along_its_section():
    load = Load(force=FORCE, section=SECTION, direction_deg=0)
    assert_no_scale(invert(strip("hole"), load, measured("hole", STEEL), unknowns=FIXED), "direction_deg")


def test_a_section_that_carries_only_a_moment():
    points = clean("plain", STEEL).points
    x, y = points.T
    bent = 1e-4 * torch.stack([-(y**2 + 0.3 * x**2) / 2, x * y], 1)
    assert_no_scale(
        invert(strip("plain"), PULL, Measurement(points, bent + noise(bent, 0)), unknowns=FIXED), "moment"
    )


@pytest.mark.parametrize(
    ("shift", "words"), [(0, None), (1, "1 row up"), (-1, "1 row down"), (2, "2 rows up")]
)
def test_forces_that_are_shifted_by_whole_rows(shift, words):
    shares = [0.2, 0.5, 0.6, 1.0, 0.8, 0.3, 0.7]
    field = clean("plain", STEEL)
    steps = [
        Step(
            field.with_values(share * field.values + noise(field.values, k)), FORCE * shares[(k - shift) % 7]
        )
        for k, share in enumerate(shares)
    ]
    fit = invert_series(strip("plain"), Load(section=SECTION), steps, unknowns=FIXED).fit
    assert fit.trusted if words is None else not fit.trusted and words in fit.warnings[0]


@pytest.mark.parametrize(
    ("K_I", "K_II", "overlaps"), [(-400, 100, True), (400, 100, False), (0, -400, False)]
)
def test_faces_that_overlap_round_one_tip(K_I, K_II, overlaps):
    domain = Domain(15, span_deg=(-180, 180))
    points = sensor_grid(domain, 1500)
    values = williams(points, K_I, K_II, 0) + noise(points, 0)
    fit = fit_field(domain, Material(STEEL), Load("measured"), Measurement(points, values))
    assert fit.trusted != overlaps and any("overlap" in note for note in fit.warnings) == overlaps


@pytest.mark.slow
@pytest.mark.parametrize("sign", [1, -1])
def test_faces_that_overlap_in_a_specimen(sign):
    data = measured("crack", STEEL)
    data = data.with_values(sign * data.values)
    fit = fit_field(strip("crack"), Materials({"base": STEEL}), Load(), data, camera="fixed")
    assert fit.trusted == (sign > 0) and any("overlap" in note for note in fit.warnings) == (sign < 0)


@pytest.mark.parametrize(("factor", "words"), [(1e-3, "kN"), (1, None), (1e3, "diamond")])
def test_a_modulus_that_suggests_a_wrong_unit(factor, words):
    data = measured("plain", STEEL)
    load = Load(force=factor * FORCE, section=SECTION)
    fit = invert(strip("plain"), load, Measurement(data.points, data.values, unit="mm"), unknowns=FIXED)
    assert fit.trusted and (not fit.warnings if words is None else words in fit.warnings[0])


def test_a_simulated_strain_that_suggests_it():
    data, load = measured("plain", STEEL), Load(force=FORCE / 1000, section=SECTION)
    (note,) = invert(strip("plain"), load, data.with_values(data.values / 1000), unknowns=FIXED).warnings
    assert "strain" in note and "kN" in note


@pytest.mark.slow
@pytest.mark.parametrize(("preload", "is_open"), [(FORCE, True), (0.0, False)])
def test_a_crack_may_close_by_what_the_reference_images_load_had_opened(preload, is_open):
    fields = {share: measured("crack", STEEL, seed=k) for k, share in enumerate((-0.4, -0.8))}
    steps = [
        Step(each.with_values(share * each.values), preload + share * FORCE) for share, each in fields.items()
    ]
    fit = invert_series(strip("crack"), Load(section=SECTION), steps, unknowns=FIXED, preload=preload).fit
    assert fit.fracture()[0].K_I < 0 and fit.trusted == is_open
