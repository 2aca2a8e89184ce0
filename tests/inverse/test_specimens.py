"""Whole specimens: what a fit finds on simulated strips, and what it refuses."""

import pytest
import torch

from experiments.coupons import CRACKED
from experiments.studies import coupons
from tests.inverse.strips import (
    FORCE,
    LAMINA,
    NOISE,
    PULL,
    SECTION,
    STEEL,
    clean,
    measured,
    perfect,
    strip,
    worst_score,
)
from torchdmol import (
    EdgeLoad,
    InputError,
    Load,
    Materials,
    Measurement,
    Specimen,
    Unknowns,
    add_noise,
    error_floor,
    fit_field,
    fracture_parameters,
    invert,
    solve,
    synthesize,
)
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.model.stiffness import isotropic

CELL = Load(force=FORCE, section=SECTION)
SOFT = isotropic(2.5e4, 0.35)


def test_a_plain_strip_gives_force_over_area_over_strain():
    points = clean("plain", STEEL).points
    data = Measurement(
        points,
        points * torch.tensor([-0.25e-3, 1e-3])
        + measured("plain", STEEL).values
        - clean("plain", STEEL).values,
    )
    fit = invert(
        strip("plain"),
        Load(force=-FORCE, section=SECTION[::-1]),
        data,
        unknowns=perfect(symmetry="isotropic"),
    )
    (constants,) = fit.engineering_constants()
    assert constants["E1"].value == pytest.approx(FORCE / (20 * 2) / 1e-3, rel=0.005)
    assert constants["nu12"].value == pytest.approx(0.25, abs=0.005)


def test_a_plain_strip_leaves_a_lamina_undetermined():
    fit = invert(strip("plain"), CELL, measured("plain", LAMINA), unknowns=perfect())
    assert fit.identifiable is False and len(fit.free_combinations) == 3
    assert worst_score(fit, LAMINA) < 3.5


def test_the_stated_deviations_of_force_and_thickness_enter_the_error_bars():
    load, data = Load(force=FORCE, force_std=0.03 * FORCE, section=SECTION), measured("plain", STEEL)
    fit = invert(strip("plain", thickness_std=0.08), load, data, unknowns=perfect(symmetry="isotropic"))
    modulus = fit.engineering_constants()[0]["E1"]
    assert modulus.std / modulus.value == pytest.approx(0.05, rel=0.01)
    assert modulus.value == pytest.approx(7e4, rel=0.005)


@pytest.mark.parametrize(
    ("truth", "name"),
    [(STEEL, "isotropic"), (LAMINA, "orthotropic"), (LAMINA + 4000 * torch.eye(6)[4], "anisotropic")],
)
def test_the_simplest_class_is_chosen_and_named(truth, name):
    fit = invert(strip("hole"), CELL, measured("hole", truth), unknowns=perfect(symmetry="auto"))
    assert fit.symmetry == (name,) and f"base as {name}" in fit.warnings[-1]
    assert fit.trusted and worst_score(fit, truth) < 3.5


@pytest.mark.slow
def test_the_error_bars_are_those_of_the_floor():
    data = measured("hole", LAMINA)
    fit = invert(strip("hole"), CELL, data, unknowns=perfect())
    floor = error_floor(strip("hole"), Materials({"base": LAMINA}), PULL, data.points, NOISE)
    assert 0.798 * float(fit.std.sum() / LAMINA.abs().sum()) == pytest.approx(floor, rel=0.1)


def test_a_known_region_sets_the_scale_and_checks_the_force():
    unknowns = perfect(symmetry="isotropic", known=[{"region": "weld", "E": 2.5e4, "nu": 0.35}])
    fit = invert(
        strip("weld"),
        Load(force=2 * FORCE, section=SECTION),
        measured("weld", STEEL, SOFT),
        unknowns=unknowns,
    )
    assert worst_score(fit, STEEL, SOFT) < 3.5 and not fit.std[1].any()
    assert fit.imperfections["force_factor"].value == pytest.approx(0.5, rel=0.01)
    assert any("times load.force" in warning for warning in fit.warnings)


def test_without_a_force_there_are_only_ratios():
    fit = invert(strip("plain"), Load(), measured("plain", STEEL), unknowns=perfect(symmetry="isotropic"))
    assert fit.relative and not fit.identifiable and "load.force" in fit.warnings[0]
    assert fit.material.stiffness[0].tolist() == pytest.approx((STEEL / STEEL[0]).tolist(), abs=0.005)


@pytest.mark.slow
def test_a_tip_that_is_given_off_is_found():
    truth = Materials({"base": STEEL})
    (exact,) = fracture_parameters(
        solve(
            strip("crack").whole(),
            truth,
            Load(edges=[EdgeLoad([[-10, y], [10, y]], force=[0, FORCE * y / 40]) for y in (-40, 40)]),
        )
    )
    fit = fit_field(
        strip("crack", cracks=[[[-11, 0], [-3.5, 1.2]]]),
        truth,
        Load(),
        measured("crack", STEEL),
        refine_placement=False,
    )
    (tip,) = fit.fracture()
    assert fit.trusted and tip.at == pytest.approx((-3, 1), abs=0.05) and max(tip.at_std) < 0.03
    assert abs(tip.K_I - exact.K_I) < 3.5 * tip.K_I_std < 0.03 * exact.K_I
    assert fit.imperfections["tip_1_shift_x"].value == pytest.approx(0.5, abs=0.05)


def test_a_section_may_end_at_a_tip_or_on_a_cut():
    unknowns, data = perfect(symmetry="isotropic"), measured("crack", STEEL)
    ligament = invert(strip("crack"), Load(force=FORCE, section=[[-3, 1], [10, 1]]), data, unknowns=unknowns)
    assert worst_score(ligament, STEEL) < 3.5
    half = strip("plain", window={"rectangle": [-11, -12, 0, 12]})
    fit = invert(
        half, Load(force=FORCE / 2, section=[[-10, 3], [0, 3]]), measured("plain", STEEL), unknowns=unknowns
    )
    assert worst_score(fit, STEEL) < 3.5 and fit.std[0, 0] < 0.05 * STEEL[0]


@pytest.mark.slow
def test_a_compact_tension_specimen_keeps_the_points_beside_its_pins():
    pins = [[0, y] for y in (-13.75, 13.75)]
    slot = {"rectangle": [-13, -1.5, 18, 1.5]}
    specimen = Specimen(
        {"rectangle": [-12.5, -30, 50, 30]},
        holes=[slot, *({"center": pin, "radius": 6.25} for pin in pins)],
        cracks=[[[17, 0], [25, 0]]],
        loaded=[{"center": pin, "radius": 9} for pin in pins],
        thickness=10,
    )
    edges = [EdgeLoad({"center": pin, "radius": 6.3}, force=pin) for pin in pins]
    load = Load(edges=edges, force=8000, section=[[25, 0], [50, 0]])
    data = add_noise(
        synthesize(specimen, Materials({"base": STEEL}), load, points=4000), 0.003, kind="gaussian"
    )
    fit = invert(specimen, load, data, unknowns=perfect(symmetry="isotropic"))
    assert fit.trusted and len(fit.outliers) < 10 and worst_score(fit, STEEL) < 3.5
    assert pytest.approx(9.659 * 8000 / 10 / 50**0.5, rel=0.01) == fit.fracture()[0].K_I  # ASTM E399


@pytest.mark.slow
def test_many_points_raise_no_false_doubt():
    field = clean("hole", LAMINA, points=120_000)
    fit = invert(strip("hole"), CELL, add_noise(field, 0.003, kind="gaussian"), unknowns=perfect())
    assert fit.trusted and worst_score(fit, LAMINA) < 3.5


def test_a_hole_that_is_not_drawn_is_not_trusted():
    fit = invert(strip("plain"), CELL, measured("hole", STEEL), unknowns=perfect(symmetry="isotropic"))
    assert fit.trusted is False and "Not trusted" in fit.warnings[0]


def test_a_force_far_from_its_line_of_action_is_pointed_out():
    load = Load(force=FORCE, section=SECTION, direction_deg=30)
    fit = invert(strip("plain"), load, measured("plain", STEEL), unknowns=perfect(symmetry="isotropic"))
    assert any("60° anticlockwise" in warning for warning in fit.warnings)


@pytest.mark.parametrize(
    ("changes", "load", "known", "words"),
    [
        ({"window": None}, CELL, [], "has no cut"),
        ({"window": {"rectangle": [-11, 20, 11, 30]}}, Load(), [], "Only 0 data points.*y from 20 to 30"),
        ({"thickness": None}, CELL, [], "needs specimen.thickness"),
        ({}, Load(force=1), [], "needs load.section"),
        ({}, Load(force=1, section=[[-10, 9], [5, 9]]), [], r"go round.*\(5, 9\)"),
        ({}, Load(body_force=[0, 1]), [], "body_force"),
        ({}, Load(edges=[EdgeLoad([[10, -5], [10, 5]], traction=[1, 0])]), [], r"load.edges acts at \(10, "),
        ({}, CELL, [{"region": "weld", "E": 1}], "names the region weld"),
        ({}, CELL, [{"at_deg": 0, "E": 1}], "a region and constants"),
    ],
)
def test_bad_input_names_its_cause(changes, load, known, words):
    with pytest.raises(InputError, match=words):
        invert(strip("plain", **changes), load, measured("plain", STEEL), unknowns=Unknowns(known=known))


@pytest.mark.parametrize(
    ("place", "reduction", "moves"), [(0, 1.0, False), (0, 9.0, True), (2, 1.0, True), (2, 0.1, False)]
)
def test_a_drawing_that_has_come_back_moves_again_only_for_a_significant_gain(place, reduction, moves):
    """It is anchored at one end of its room, and then goes back, or on."""
    geometry = SpecimenGeometry.of(Specimen({"rectangle": [0, 0, 4, 3]}), refine_placement=True)
    room = geometry.limits()[geometry.placement.name][1]
    geometry = geometry.with_blocks(geometry.placement.moved(room)).anchored()
    geometry = geometry.with_blocks(geometry.placement.moved((place - 1) * room))
    assert (geometry.next_margin(lambda: reduction) is not None) == moves


@pytest.mark.slow
def test_a_tip_between_two_meshes_that_each_prefer_the_other_settles():
    found = coupons.draw(6005, CRACKED)
    assert found["converged"] and found["trusted"] and found["worst"] < 3
