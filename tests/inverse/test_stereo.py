"""Stereo fields: a strip in closed form, which is tilted, turns out of its plane, bends, or is curved."""

import numpy as np
import pytest
import torch
from scipy.spatial.transform import Rotation

from tests.inverse.strips import FORCE, NOISE, SECTION, STEEL, strip, worst_score
from torchdmol import InputError, Load, Measurement, Step, Unknowns, invert, invert_series

ISOTROPIC, LOAD = Unknowns(symmetry="isotropic"), Load(force=FORCE, section=SECTION)
STRAIN = FORCE / 40 / 7e4


def seen(share=1.0, tilt_deg=0.0, turn_deg=0.0, bending=0.0, radius=np.inf, seed=0):
    """The face of the strip, whose strain is 1 + ``bending`` times that of its middle."""
    x, y = (part.ravel() for part in np.meshgrid(np.linspace(-9.6, 9.6, 33), np.linspace(-14, 14, 47)))
    middle, curvature = share * STRAIN, -share * STRAIN * bending  # the face is at z = t/2 = 1
    face = middle * (1 + bending)
    before = np.c_[x, y, x**2 / (2 * radius)]
    after = before + np.c_[-0.3 * face * x, face * y, curvature * (y**2 - 0.3 * x**2) / 2]
    after = Rotation.from_rotvec([turn_deg, -turn_deg / 2, 0.1], degrees=True).apply(after) + [0.1, 0.2, 0.5]
    before, after = map(
        Rotation.from_rotvec([tilt_deg / 2, tilt_deg, 0], degrees=True).apply, (before, after)
    )
    moved = after - before + NOISE * np.random.default_rng(seed).normal(size=before.shape) * [1, 1, 2]
    return Measurement(before[:, :2], moved[:, :2], z=before[:, 2] - 300, w=moved[:, 2], unit="mm")


def modulus(fit):
    return fit.engineering_constants()[0]["E1"].value


@pytest.mark.parametrize("flaw", [{}, {"tilt_deg": 10}, {"turn_deg": 1.5}, {"bending": 0.08, "tilt_deg": -6}])
def test_the_modulus_is_that_of_the_middle_in_its_own_plane(flaw):
    fit = invert(strip("plain"), LOAD, seen(**flaw), unknowns=ISOTROPIC)
    assert fit.trusted and modulus(fit) == pytest.approx(7e4, rel=0.003)
    assert "dilation" not in fit.imperfections and "camera" not in [line.source for line in fit.budget]


def test_the_face_alone_would_be_wrong():
    data = seen(bending=0.08)
    face = Measurement(data.points, data.values)
    fit = invert(strip("plain"), LOAD, face, unknowns=Unknowns(symmetry="isotropic", camera="fixed"))
    assert modulus(fit) == pytest.approx(7e4 / 1.08, rel=0.003)


@pytest.mark.slow
def test_each_step_of_a_series_is_corrected():
    flaws = [(0.4, 0.1), (0.7, 0.06), (1.0, 0.04)]
    steps = [
        Step(seen(share, 8, share, bending, seed=k), share * FORCE)
        for k, (share, bending) in enumerate(flaws)
    ]
    series = invert_series(strip("plain"), Load(section=SECTION), steps, unknowns=ISOTROPIC)
    assert all(step.used for step in series.steps) and worst_score(series.fit, STEEL) < 3
    assert modulus(series.fit) == pytest.approx(7e4, rel=0.004)
    assert (
        "bending" in [line.source for line in series.fit.budget]
        and "dilation" not in series.fit.imperfections
    )


@pytest.mark.parametrize(("radius", "is_flat"), [(500, True), (25, False)])
def test_a_surface_that_is_not_flat_is_not_trusted(radius, is_flat):
    fit = invert(strip("plain"), LOAD, seen(radius=radius), unknowns=ISOTROPIC)
    assert fit.trusted == is_flat and any("not flat" in note for note in fit.warnings) != is_flat


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"z": torch.zeros(4)}, "needs w"),
        ({"w": torch.zeros(3)}, "shape"),
        ({"std": torch.zeros(4)}, "positive"),
    ],
)
def test_columns_that_cannot_be_are_refused(keys, words):
    with pytest.raises(InputError, match=words):
        Measurement(torch.eye(4, 2), torch.zeros(4, 2), **keys)
