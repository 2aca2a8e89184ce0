"""Forces and moments on sections, against beam theory and another solver's fields."""

from functools import cache

import pytest
import torch

import torchdmol as td
from tests.inverse.strips import LAMINA, noise, perfect, worst_score
from tests.shared_data import shared_measurement
from torchdmol import Load, Reading
from torchdmol.inverse.bodies.specimen.usable import specimen_grid

E, NU, DEPTH, THICKNESS, MOMENT = 12e3, 0.3, 20, 5, 2e4
BEAM = td.Specimen(
    {"rectangle": [-60, 0, 60, DEPTH]}, window={"rectangle": [-20, -1, 20, 21]}, thickness=THICKNESS
)
MIDDLE, ASIDE = [[0, -1], [0, 21]], [[10, 21], [10, -1]]
ISOTROPIC = perfect(symmetry="isotropic")
CROSS = [[15, 15, 6], [15, 70], [-15, 70], [-15, 15, 6], [-70, 15], [-70, -15], [-15, -15, 6], [-15, -70]]
CROSS += [[15, -70], [15, -15, 6], [70, -15], [70, 15]]
CRUCIFORM = td.Specimen(
    {"polygon": CROSS},
    holes=[{"center": [0, 0], "radius": 4}],
    window={"rectangle": [-32, -32, 32, 32]},
    thickness=2.5,
)
ARMS = [[26, -16], [26, 16]], [[-16, 26], [16, 26]]
TWO_CELLS = Load(sections=[Reading(on, force=name) for on, name in zip(ARMS, ("x", "y"), strict=True)])


def bent(pull=0.0, seed=0):
    """The closed form of pure bending, plus that of an axial force."""
    points = specimen_grid(BEAM, 1200)
    x, y = points[:, 0], points[:, 1] - DEPTH / 2
    curvature, strain = 12 * MOMENT / (E * THICKNESS * DEPTH**3), pull / (E * THICKNESS * DEPTH)
    u, v = curvature * x * y + strain * x, -curvature * (x**2 + NU * y**2) / 2 - NU * strain * y
    return td.Measurement(points, torch.stack([u, v], 1) + noise(points, seed), synthetic=True)


def young(*readings, data=None, unknowns=ISOTROPIC, **load):
    fit = td.invert(BEAM, Load(sections=readings, **load), data or bent(), unknowns=unknowns)
    return fit, fit.engineering_constants()[0]["E1"]


@pytest.mark.parametrize(
    "readings",
    [
        [Reading(MIDDLE, moment=MOMENT)],
        [Reading(ASIDE, moment=-MOMENT / 4, factor=4), Reading(MIDDLE, force=0)],
        [
            Reading(MIDDLE, force=0, direction_deg=90),
            Reading(MIDDLE, moment=MOMENT),
            Reading(ASIDE, moment=MOMENT),
        ],
    ],
)
def test_a_moment_gives_the_modulus_of_beam_theory(readings):
    fit, modulus = young(*readings)
    assert fit.trusted and abs(modulus.value - E) < 3 * modulus.std < 0.01 * E


def test_a_moment_is_about_its_point_and_each_sense_comes_from_the_field():
    pull = 1500
    for about, moment in (([0, 0], MOMENT + 10 * pull), ([0, 20], MOMENT - 10 * pull), (None, MOMENT)):
        readings = Reading(MIDDLE, moment=moment, about=about), Reading(ASIDE, force="force")
        fit, modulus = young(*readings, data=bent(pull), force=pull)
        assert fit.trusted and modulus.value == pytest.approx(E, rel=0.005)


@pytest.mark.slow
def test_a_reading_of_zero_tells_the_camera_from_the_load():
    moment, unknowns = Reading(MIDDLE, moment=MOMENT), td.Unknowns(symmetry="isotropic")
    alone, both = (
        young(*each, unknowns=unknowns)[0] for each in ([moment], [moment, Reading(MIDDLE, force=0)])
    )
    assert both.imperfections["dilation"].std < 0.9 * alone.imperfections["dilation"].std


def test_a_readings_deviation_goes_into_the_budget():
    fit, modulus = young(Reading(MIDDLE, moment=MOMENT / 10, factor=10, std=0.002 * MOMENT))
    assert modulus.std == pytest.approx(0.02 * E, rel=0.05) and fit.budget[0].source == "load"


def test_readings_of_zero_alone_leave_ratios():
    assert young(Reading(MIDDLE, force=0))[0].relative


def test_a_reading_that_the_field_contradicts_is_named():
    readings = Reading(MIDDLE, moment=MOMENT), Reading(MIDDLE, force=0)
    fit, _ = young(*readings, data=bent(400))
    (doubt,) = [each for each in fit.warnings if "contradict" in each]
    assert not fit.trusted and float(doubt.split("number 2 about ")[1].split(",")[0]) == pytest.approx(
        400, rel=0.1
    )
    fit, modulus = young(readings[0], Reading(MIDDLE, force=0, std=300), data=bent(400))
    assert fit.trusted and modulus.value == pytest.approx(E, rel=0.005)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (
            lambda: young(Reading(MIDDLE, force=100), Reading(ASIDE, force=50)),
            "Number 2 is 50.*number 1 makes it 100",
        ),
        (lambda: young(Reading([[0, 5], [0, 21]], moment=1)), "can go round A line of load.sections"),
        (lambda: Reading(MIDDLE), "a force or a moment"),
        (lambda: Reading(MIDDLE, force=1, about=[0, 0]), "about with a moment"),
        (lambda: Reading(MIDDLE, force=1, factor=0), "cannot be 0"),
        (
            lambda: Load(section=MIDDLE, sections=[Reading(MIDDLE, force=1)]),
            "takes the place of load.section",
        ),
        (lambda: Load(force=5, sections=[Reading(MIDDLE, force=1)]), "load.force has no use"),
        (
            lambda: td.invert_series(BEAM, Load(sections=[Reading(MIDDLE, force=1)]), [td.Step(bent(), 1)]),
            "or is 0",
        ),
        (
            lambda: td.invert_series(CRUCIFORM, TWO_CELLS, [td.Step(bent(), forces={"x": 1})]),
            "No step has all",
        ),
    ],
)
def test_bad_readings_name_their_cause(make, message):
    with pytest.raises(td.InputError, match=message):
        make()


@cache
def arm_fields():
    """The cruciform's fields for a unit force along x, and along y."""
    ends = [[[s * 70, -15], [s * 70, 15]] for s in (1, -1)], [[[-15, s * 70], [15, s * 70]] for s in (1, -1)]
    loads = (
        Load(edges=[td.EdgeLoad(on, force=[s * (1 - k), s * k]) for on, s in zip(pair, (1, -1), strict=True)])
        for k, pair in enumerate(ends)
    )
    return [td.synthesize(CRUCIFORM, td.Materials({"base": LAMINA}), load, points=900) for load in loads]


def biaxial(x, y, seed, softening=1.0, preload=0):
    along, across = arm_fields()
    values = softening * (x * along.values + y * across.values)
    return td.Step(
        along.with_values(values + noise(values, seed)), forces={"x": x + preload, "y": y + preload}
    )


@pytest.mark.slow
def test_two_load_cells_whose_ratio_changes_tell_as_much_as_all_their_steps():
    pairs = [(3000, 0), (3000, 1500), (1500, 3000), (-500, 2500), (2000, -1000)]
    steps = [biaxial(*pair, seed, preload=200) for seed, pair in enumerate(pairs)]
    yielded = biaxial(4000, 4000, 9, softening=1.06, preload=200)
    series = td.invert_series(CRUCIFORM, TWO_CELLS, [*steps, yielded], unknowns=perfect(), preload=200)
    assert [step.used for step in series.steps] == [True] * 5 + [False]
    assert series.fit.trusted and worst_score(series.fit, LAMINA) < 3.5
    singles = [
        td.invert(CRUCIFORM, TWO_CELLS.with_force({"x": x, "y": y}), step.data, unknowns=perfect())
        for (x, y), step in zip(pairs, steps, strict=True)
    ]
    pooled = sum(torch.linalg.inv(fit.covariance) for fit in singles).inverse().diagonal().sqrt()
    assert series.fit.std[0].tolist() == pytest.approx(pooled.tolist(), rel=0.25)


@pytest.mark.slow
def test_columns_that_are_swapped_are_not_trusted():
    steps = [biaxial(x, y, seed) for seed, (x, y) in enumerate([(4000, 500), (4000, 2500), (1000, 2500)])]
    swapped = [
        td.Step(step.data, forces=dict(zip("yx", step.forces.values(), strict=True))) for step in steps
    ]
    fit = td.invert_series(CRUCIFORM, TWO_CELLS, swapped, unknowns=perfect()).fit
    assert not fit.trusted and any("contradict" in each for each in fit.warnings)
    assert fit.solution.mesh.order <= 5  # a wrong load is not chased onto the finest mesh


@pytest.mark.slow
def test_another_solvers_four_point_beam():
    beam = td.Specimen({"rectangle": [-70, 0, 70, 20]}, window={"rectangle": [-22, -1, 22, 21]}, thickness=10)
    load = Load(sections=[Reading(MIDDLE, moment="force", factor=15), Reading(MIDDLE, force=0)])
    steps = [
        td.Step(shared_measurement(f"specimens/four_point_beam/step_{k}.csv"), 600 * k) for k in (1, 2, 3)
    ]
    fit = td.invert_series(beam, load, steps, unknowns=td.Unknowns(symmetry="isotropic")).fit
    modulus = fit.engineering_constants()[0]["E1"]
    assert fit.trusted and abs(modulus.value - 11500) < min(3 * modulus.std, 0.015 * 11500)


@pytest.mark.slow
def test_another_solvers_cruciform():
    forces = [(4000, 500), (4000, 2500), (1000, 2500)]
    steps = [
        td.Step(shared_measurement(f"specimens/cruciform/step_{k}.csv"), forces={"x": x, "y": y})
        for k, (x, y) in enumerate(forces, 1)
    ]
    truth = td.Materials({"base": {"E1": 48000, "E2": 14000, "G12": 5500, "nu12": 0.28, "angle_deg": 20}})
    fit = td.invert_series(CRUCIFORM, TWO_CELLS, steps).fit
    assert fit.trusted and fit.material.l1_error(truth, CRUCIFORM) < 0.01
    for step in steps:
        assert (fit.std < td.invert(CRUCIFORM, TWO_CELLS.with_force(step.forces), step.data).std).all()


@pytest.mark.slow
def test_a_stiffness_that_depends_on_the_ratio_of_the_loads_is_not_trusted():
    steps = [biaxial(4000, 0, 0), biaxial(0, 4000, 1, softening=1.05)]
    fit = td.invert_series(CRUCIFORM, TWO_CELLS, steps, unknowns=perfect()).fit
    assert not fit.trusted and any("depends on the ratio" in each for each in fit.warnings)
