"""The workshop's coupons, and the independent solver that gives their fields."""

import pickle

import numpy as np
import pytest
import shapely
import torch

from experiments.skfem_coupon import Strip, build_mesh, polygon_of
from experiments.workshop import workshop_test
from torchdmol.model.stiffness import isotropic


def test_the_peak_stress_at_a_hole_in_a_strip_is_howlands():
    """Howland gives 3.36 times the gross stress at d/W = 0.3, and a converged solution 3.374."""
    sheet = shapely.box(-10, -40, 10, 40) - polygon_of({"center": [0, 0], "radius": 3})
    strip = Strip(build_mesh(sheet, 2.5), axis=1)
    nodal = strip.solve(isotropic(1, 0.3), [0, 20])
    below, above = strip.sampling(np.array([[3.0001, -0.01], [3.0001, 0.01]])) @ nodal[1]
    assert (above - below) / 0.02 == pytest.approx(3.374, rel=2e-3)


def test_finite_strain_follows_the_uniaxial_law_of_st_venant_and_kirchhoff():
    strip, stretch = Strip(build_mesh(shapely.box(0, 0, 40, 10), 5), axis=0), 1.03
    nodal = strip.solve(isotropic(1, 0), [10 * stretch * (stretch**2 - 1) / 2, 0], finite=True)
    assert nodal[0].max() == pytest.approx(40 * (stretch - 1), rel=1e-6)


def test_a_flaw_that_a_fit_can_mimic_leaves_no_trace_and_changes_nothing_else():
    sound, flawed = workshop_test(0), pickle.loads(pickle.dumps(workshop_test(0, "temperature")))
    assert torch.equal(flawed.data.points, sound.data.points)
    assert flawed.sizes == sound.sizes
    change = (flawed.data.values - sound.data.values).numpy()
    assert 2e-5 < np.linalg.norm(change) / np.linalg.norm(sound.data.points.numpy()) < 1.3e-4
    assert flawed.trace < 1e-3
