"""Whole specimens, on another solver's fields and on measured ones."""

import cmath
import csv
import math
from functools import cache, partial

import pytest

from tests.inverse.strips import worst_score
from tests.shared_data import shared_file, shared_measurement
from torchdmol import Load, Specimen, Step, Unknowns, invert, invert_series
from torchdmol.model.stiffness import orthotropic

LAMINA = orthotropic(42000, 11000, 4300, 0.29, angle_deg=30)
ISOTROPIC = Unknowns(symmetry="isotropic")


def open_hole(x=40, y=52, force=5000):
    outline, window = ({"rectangle": [x - a, y - b, x + a, y + b]} for a, b in ((18, 75), (20, 30)))
    specimen = Specimen(outline, holes=[{"center": [x, y], "radius": 5}], window=window, thickness=2)
    return specimen, Load(force=force, section=[[x - 18, y + 20], [x + 18, y + 20]])


def steps_in(folder):
    _, *rows = csv.reader(shared_file(f"{folder}/steps.csv").read_text().splitlines())
    return [Step(partial(shared_measurement, f"{folder}/{name}"), float(force)) for name, force in rows]


def largest_error(fit):
    return float((fit.material.stiffness[0] / LAMINA - 1).abs().max())


@cache
def last_step():
    return invert(*open_hole(), shared_measurement("specimens/open_hole/step_5.csv"))


def test_an_open_hole_gives_all_six_coefficients():
    assert last_step().trusted and largest_error(last_step()) < 0.007


def test_so_it_does_through_a_dic_program():
    fit = invert(*open_hole(20, -30), shared_measurement("speckle/open_hole.csv", pixel_size=0.05))
    assert fit.trusted and worst_score(fit, LAMINA) < 3.5


def test_so_it_does_with_the_outline_off_and_a_dilation():
    (specimen, load), data = open_hole(), shared_measurement("specimens/open_hole/step_5.csv")
    turn = cmath.exp(1j * math.radians(0.3))
    given = specimen.placed(turn, (1 - turn) * (40 + 52j) + cmath.rect(0.3, 0.7))
    fit = invert(given, load, data.with_values(data.values + 2e-4 * data.points))
    assert fit.trusted and largest_error(fit) < 0.01
    assert fit.imperfections["placement_turn_deg"].value == pytest.approx(-0.3, abs=0.06)
    assert fit.imperfections["dilation"].value == pytest.approx(2e-4, abs=1.5e-5)


def test_two_cracks_from_a_hole():
    specimen = Specimen(
        {"rectangle": [-30, -90, 30, 90]},
        holes=[{"center": [0, 0], "radius": 5}],
        cracks=[[[4, 0], [13, 0]], [[-4, -1.4], [-11, -3.85]]],
        window={"rectangle": [-31, -24, 31, 24]},
        thickness=1.5,
    )
    load, data = (
        Load(force=12000, section=[[-30, 15], [30, 15]]),
        shared_measurement("specimens/hole_cracks/step_1.csv"),
    )
    fit = invert(specimen, load, data, unknowns=ISOTROPIC)
    assert fit.engineering_constants()[0]["E1"].value == pytest.approx(113000, rel=0.003)
    for tip, exact in zip(fit.fracture(), [(940.47, -34.83), (861.26, 285.23)], strict=True):
        assert pytest.approx(exact, abs=0.005 * exact[0]) == (tip.K_I, tip.K_II)


def test_fibres_that_are_not_given():
    specimen = Specimen(
        {"rectangle": [2.5, -27.25, 12.5, -10.25]},
        holes=[{"center": [7.5, -18.75], "radius": 1.65}],
        window={"rectangle": [2, -26.25, 13, -11.25]},
        thickness=1,
    )
    fit = invert(
        specimen, Load(force=950, section=[[2, -14], [13, -14]]), shared_measurement("femu_dic/matchid.csv")
    )
    truth = orthotropic(13900, 5000, 2000, 0.1, angle_deg=105)
    assert (fit.material.stiffness[0] - truth).abs().sum() < 0.01 * truth.abs().sum()
    assert fit.engineering_constants()[0]["angle_deg"].value % 180 == pytest.approx(105, abs=0.5)


def test_a_measured_strip_gets_honest_error_bars():
    specimen = Specimen(
        {"rectangle": [-20, 0.25, 100, 20.3]},
        holes=[{"center": [39.76, 10.28], "radius": 4}],
        window={"rectangle": [1, -1, 79, 22]},
        thickness=3.05,
    )
    given = (
        specimen,
        Load(force=6498.2, section=[[20, 0], [20, 21]]),
        shared_measurement("clausthal/displacements_raw.csv"),
    )
    modulus = invert(*given, unknowns=ISOTROPIC).engineering_constants()[0]["E1"]
    assert modulus.value == pytest.approx(220600, rel=0.03) and modulus.std > 1500
    assert invert(*given).trusted is False


def test_five_steps_tell_more_than_the_last():
    series = invert_series(*open_hole(force=None), steps_in("specimens/open_hole"))
    assert all(step.used for step in series.steps) and abs(series.preload.value) < 3.5 * series.preload.std
    assert (series.fit.material.stiffness[0] - LAMINA).abs().sum() < 0.006 * LAMINA.abs().sum()
    assert (series.fit.std < last_step().std).all()


def test_a_measured_series_that_yields():
    notches = [{"center": [x, 0], "radius": 15} for x in (-22.5, 22.5)]
    specimen = Specimen(
        {"rectangle": [-10, -50, 10, 50]},
        holes=notches,
        window={"rectangle": [-11, -9, 11, 9]},
        thickness=1.5,
    )
    series = invert_series(specimen, Load(section=[[-11, 0], [11, 0]]), steps_in("adapt"), unknowns=ISOTROPIC)
    (constants,) = series.fit.engineering_constants()
    assert constants["E1"].value == pytest.approx(196800, rel=0.02)
    assert constants["nu12"].value == pytest.approx(0.295, abs=0.02)
    assert all(step.used for step in series.steps[2:5]) and series.steps[0].reason.startswith("noise")
    assert all(step.reason.startswith("yielded") and not step.used for step in series.steps[6:])
