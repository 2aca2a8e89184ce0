"""The independent solver's standard specimens, against closed forms and statics."""

import cmath
import math

import numpy as np
import pytest
import shapely

from experiments import rigs, standard
from experiments.standard import VARIANTS, standard_test
from torchdmol.model.stiffness import isotropic, orthotropic, to_matrix

METAL, LAMINA = isotropic(1, 0.3), orthotropic(4, 1, 0.4, 0.3, angle_deg=25)


def stresses(rig, stiffness, points, step=1e-4):
    """σxx, σyy and σxy ``(L, 3, P)`` for each load cell, by central differences."""
    plate, nodal = rig.solve(stiffness)
    by_x, by_y = (
        nodal @ (plate.sampling(points + move) - plate.sampling(points - move)).toarray().T / (2 * step)
        for move in step * np.eye(2)
    )
    return to_matrix(stiffness).numpy() @ np.stack([by_x[:, 0], by_y[:, 1], by_y[:, 0] + by_x[:, 1]], 1)


def section(start, end, count=400):
    """The midpoints ``(count, 2)`` of equal parts of a line."""
    return np.linspace(start, end, 2 * count + 1)[1::2]


@pytest.mark.parametrize(("inner_span", "x", "moment"), [(0, 40, 20), (80, 0, 20)])
def test_a_beam_has_the_stress_of_beam_theory(inner_span, x, moment):
    ((along, _, _),) = stresses(rigs.bend(12, 160, inner_span), METAL, np.array([[x, -5.0], [x, 3.0]]))
    assert along == pytest.approx(moment * np.array([5, -3]) / (12**3 / 12), rel=1e-3)


def test_the_centre_of_a_disc_has_the_stress_of_hondros():
    """The contact's width lowers the tension by 0.4% from that under point loads."""
    ((across, along, _),) = stresses(rigs.disc(40), METAL, np.zeros((1, 2)))
    assert np.r_[across, along] == pytest.approx(np.array([2, -6]) / (math.pi * 40), rel=6e-3)


@pytest.mark.parametrize(
    ("rig", "tip", "heading", "expected"),
    [
        (rigs.compact_tension(50, 25), 25, 1, 9.659 / 50**0.5),
        (rigs.bend(20, 80, crack_length=10), 0, 1j, 2.6625 * 80 / 20**1.5),
    ],
)
def test_a_crack_opens_as_the_k_of_astm_e399_has_it(rig, tip, heading, expected):
    """The opening at r behind the tip is (8 K / E) √(r / 2π) (1 + O(r))."""
    (plate, (nodal,)), r = rig.solve(METAL), np.linspace(0.5, 2, 7)
    faces = (tip - heading * r * (1 - 1j * side * rigs.CRACK_ANGLE) for side in (1, -1))
    upper, lower = (plate.sampling(np.c_[z.real, z.imag]) @ nodal.T @ [1, 1j] for z in faces)
    apparent = ((upper - lower) / heading).imag / (8 * np.sqrt(r / math.tau))
    assert np.polyfit(r, apparent, 1)[-1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("hand", [1, -1])
def test_the_ligament_of_an_iosipescu_specimen_carries_the_force_and_no_moment(hand):
    points = section([0, -5.7], [0, 5.7])
    ((normal, _, shear),) = stresses(rigs.iosipescu(19, 11.4, 1.3, hand=hand), LAMINA, points)
    assert 11.4 * shear.mean() == pytest.approx(-hand, rel=2e-3)
    assert abs(normal @ points[:, 1]) / len(points) < 2e-3


def test_each_load_cell_of_a_cruciform_reads_its_own_arms():
    points = np.vstack([section([30, -15], [30, 15]), section([-15, -30], [15, -30])])
    stress = stresses(rigs.cruciform(30, 6, 8), LAMINA, points)
    forces = 30 * np.c_[stress[:, 0, :400].mean(1), stress[:, 1, 400:].mean(1)]
    assert forces == pytest.approx(np.eye(2), abs=2e-3)


@pytest.mark.parametrize("seed", [0, 1, 3, 5])
def test_the_field_and_the_truth_of_a_cruciform_give_the_forces_in_the_datas_axes(seed, monkeypatch):
    """With no camera and no noise, an arm's mean stress along it is its force over its area."""
    monkeypatch.setattr(standard, "through_camera", lambda random, points, displacement: displacement)
    monkeypatch.setattr(standard.Grid, "noise", lambda grid, random: 0.0)
    test = standard_test("cruciform", seed)
    truth, width, (forces, field) = test.truth, test.sizes["width"], test.steps[0]
    stiffness = truth.stiffness[[[0, 3, 4], [3, 1, 5], [4, 5, 2]]]
    for quarter in (0, 1):
        arm = cmath.rect(1, math.radians(truth.turn_deg + 90 * quarter))
        z = (test.points - truth.at) @ [1, 1j] / arm
        gradients = [
            np.linalg.lstsq(np.c_[test.points[part], np.ones(part.sum())], field[part], rcond=None)[0]
            for part in (abs(side * z.real - 0.95 * width) < 0.15 * width for side in (1, -1))
        ]
        (xx, yx), (xy, yy), _ = np.mean(gradients, 0)
        stress = stiffness @ [xx, yy, xy + yx] @ [arm.real**2, arm.imag**2, 2 * arm.real * arm.imag]
        read = forces["force x" if abs(arm.real) > abs(arm.imag) else "force y"]
        assert abs(stress * width * test.sizes["thickness"] - read) < 0.1 * max(forces.values())


@pytest.mark.parametrize("name", VARIANTS)
def test_the_points_lie_on_the_drawing_where_the_truth_places_it(name):
    test = standard_test(name, 1)
    z = (test.points - test.truth.at) @ [1, 1j] / cmath.rect(1, math.radians(test.truth.turn_deg))
    sheet = getattr(rigs, name)(**test.truth.sizes).sheet
    assert 2000 < len(z) < 3000
    assert shapely.contains_xy(sheet.buffer(-0.2), z.real, z.imag).all()


def test_a_placement_is_judged_up_to_the_symmetries():
    plain, cracked = standard_test("tension", 2).truth, standard_test("tension", 1).truth
    at = complex(*plain.at) + (0.3 + 7j) * cmath.rect(1, math.radians(plain.turn_deg))
    assert plain.misplacement((at.real, at.imag), plain.turn_deg - 181) == pytest.approx((0.3, 1))
    assert cracked.misplacement(cracked.at, cracked.turn_deg - 181) == pytest.approx((0, 179))
