"""Reference files that invite a wrong answer with small error bars."""

import pytest

from experiments import reference
from tests.inverse.strips import worst_score
from tests.shared_data import shared_file, shared_measurement
from torchdmol import (
    Coupon,
    Load,
    MapSettings,
    Materials,
    Specimen,
    Unknowns,
    fit_field,
    invert,
    invert_map,
    invert_series,
    invert_together,
)
from torchdmol.model.stiffness import isotropic, orthotropic

ALUMINIUM, ISOTROPIC = isotropic(70_000, 0.33), Unknowns(symmetry="isotropic")


def strip(half_width, half_window, thickness, force, radius=None):
    specimen = Specimen(
        {"rectangle": [-half_width, -75, half_width, 75]},
        holes=[{"center": [0, 0], "radius": radius}] if radius else [],
        window={"rectangle": [-half_width - 2, -half_window, half_width + 2, half_window]},
        thickness=thickness,
    )
    return specimen, Load(force=force, section=[[x, 0.7 * half_window] for x in (-half_width, half_width)])


def field(name):
    return shared_measurement(f"faults/fits/{name}.csv")


def says(fit, words):
    return any(words in note for note in fit.warnings)


@pytest.mark.slow
@pytest.mark.parametrize("radius", [4.9, 5, 5.1])
def test_a_radius_through_a_dic_program(radius):
    data = shared_measurement("speckle/open_hole.csv", pixel_size=0.05, unit="mm")
    fit = invert(*reference.open_hole(20, -30, radius=radius), data)
    assert (fit.material.stiffness[0] - reference.LAMINA).abs().sum() < 0.02 * reference.LAMINA.abs().sum()
    assert fit.trusted and worst_score(fit, reference.LAMINA) < 3
    assert fit.imperfections["hole_1_radius"].value == pytest.approx(5, abs=0.03)


@pytest.mark.slow
def test_a_hole_that_is_drawn_too_large():
    fit = invert(*strip(18, 27, 2, 8000, 4.2), field("aluminium_hole"), unknowns=ISOTROPIC)
    assert fit.trusted and worst_score(fit, ALUMINIUM) < 2
    assert fit.imperfections["hole_1_radius"].value == pytest.approx(4, abs=0.03)


@pytest.mark.slow
def test_two_percent_of_strain():
    fit = invert(*strip(18, 27, 2, 2880, 4), field("polymer"), unknowns=ISOTROPIC)
    assert fit.trusted and worst_score(fit, isotropic(2000, 0.38)) < 2
    assert fit.budget[0].source == "finite strain" and fit.relative_bound < 0.05


@pytest.mark.slow
def test_a_coupon_that_is_cut_at_another_angle():
    given = ("along", 90), ("oblique", 32)
    coupons = [Coupon(*strip(12, 25, 2.5, 4000), field(f"coupon_{name}"), angle) for name, angle in given]
    unknowns = Unknowns(symmetry="orthotropic", camera="fixed", known=[{"angle_deg": 0}])
    fit = invert_together(coupons, unknowns=unknowns)
    assert fit.trusted and worst_score(fit, orthotropic(45000, 13000, 5500, 0.29)) < 2
    assert fit.angles_deg[1].value == pytest.approx(35, abs=2 * fit.angles_deg[1].std)
    assert "angle" in [line.source for line in fit.budget]


@pytest.mark.slow
def test_forces_one_row_early():
    steps = reference.steps_of(shared_file("faults/fits/forces_one_row_early.csv"))
    fit = invert_series(*reference.open_hole(force=None), steps).fit
    assert not fit.trusted and says(fit, "1 row down")


@pytest.mark.slow
def test_a_force_along_its_section():
    load = Load(force=5000, section=[[22, 72], [58, 72]], direction_deg=0)
    fit = invert(reference.open_hole()[0], load, shared_measurement("specimens/open_hole/step_5.csv"))
    assert not fit.trusted and says(fit, "load.direction_deg")


@pytest.mark.slow
def test_a_beam_between_its_inner_rollers():
    beam = Specimen({"rectangle": [-70, 0, 70, 20]}, window={"rectangle": [-22, -1, 22, 21]}, thickness=10)
    data = shared_measurement("specimens/four_point_beam/step_3.csv")
    fit = invert(beam, Load(force=1800, section=[[0, -1], [0, 21]]), data, unknowns=ISOTROPIC)
    assert not fit.trusted and says(fit, "moment")


def test_a_closed_crack():
    outline, window = {"rectangle": [0, -40, 20, 40]}, {"rectangle": [-1, -10, 21, 10]}
    specimen = Specimen(outline, window=window, cracks=[[[-1, 0], [7, 0]]])
    fit = fit_field(specimen, Materials({"base": ALUMINIUM}), Load(), field("closed_crack"))
    assert not fit.trusted and says(fit, "overlap")


def test_a_tube():
    fit = invert(*strip(20, 24, 4, 20_000), field("tube"), unknowns=ISOTROPIC)
    assert not fit.trusted and says(fit, "not flat")


@pytest.mark.slow
def test_a_strip_that_warmed():
    unasked, told = (
        invert(
            *strip(10, 19, 2, 2000),
            field("warm_strip"),
            unknowns=Unknowns(symmetry="isotropic", camera="fixed", thermal_strain=strain),
        )
        for strain in (0.0, 6.9e-5)
    )
    assert unasked.budget[0].source == "temperature"
    assert told.engineering_constants()[0]["E1"].value == pytest.approx(70_000, rel=0.003)


@pytest.mark.slow
def test_a_patch_on_a_coarse_map():
    (step,) = reference.steps_of(shared_file("specimens/soft_patch/steps.csv"))
    given = *strip(25, 30, 3, step.force), step.read()
    fit = invert_map(*given, unknowns=ISOTROPIC, settings=MapSettings(cells=100))
    patch = fit.engineering_constants()[1]["E1"]
    assert patch.value == pytest.approx(1600, abs=2 * patch.std) and fit.budget[0].source == "resolution"
