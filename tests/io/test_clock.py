"""The offset between two clocks, from frames whose true forces are known."""

import numpy as np
import pytest

from torchdmol import InputError
from torchdmol.io.clock import fit_clock, responses
from torchdmol.io.readers.machine_log import MachineLog

TIMES, FRAMES = np.arange(0, 70, 0.05), np.arange(12) * 4.0
HELD = [0, 8, 30, 38, 60, 70], [200, 200, 9000, 9000, 200, 200]


def fitted(history, offset, seed=0, response=lambda force: force - 200):
    random = np.random.default_rng(seed)
    log = MachineLog(TIMES, np.interp(TIMES, *history) + random.normal(0, 5, len(TIMES)), "N", ())
    sizes = response(np.interp(FRAMES + offset, *history)) + random.normal(0, 15, len(FRAMES))
    return fit_clock(log, FRAMES, -1e-6 * sizes)


def test_the_error_bar_of_the_offset_is_honest():
    offsets = np.random.default_rng(1).uniform(2, 15, 40)
    clocks = [fitted(HELD, offset, seed) for seed, offset in enumerate(offsets)]
    scores = (np.array([clock.offset for clock in clocks]) - offsets) / [clock.offset_std for clock in clocks]
    assert all(clock.is_identifiable and clock.offset_std < 0.05 for clock in clocks)
    assert 0.6 < np.sqrt(np.mean(scores**2)) < 1.3


@pytest.mark.parametrize("seed", range(4))
def test_a_steady_ramp_does_not_tell_the_offset(seed):
    clock = fitted(([0, 70], [0, 14000]), 11, seed, lambda force: force)
    assert (
        not clock.is_identifiable and clock.scale_std < 0.002 and clock.offset == pytest.approx(11, abs=0.5)
    )


def test_frames_that_have_yielded_are_set_aside():
    clock = fitted(([0, 12, 70], [0, 0, 11600]), 3, response=lambda f: f + 1e-3 * (f - 5000).clip(0) ** 2)
    assert clock.frames < len(FRAMES) and abs(clock.offset - 3) < 3 * clock.offset_std


def test_frames_of_another_test_are_refused():
    with pytest.raises(InputError, match="At no offset"):
        fitted(HELD, 6, response=lambda force: 3000 * (-1) ** np.arange(len(force)))


def test_the_size_of_a_bending_field_ignores_the_camera_and_lost_points():
    random, loads = np.random.default_rng(0), np.array([0.2, 1, 0.6, -0.3])
    x, y = random.uniform(-1, 1, (2, 900))

    def frame(load):
        shift, turn, zoom = random.normal(0, 3, 3)
        values = np.c_[load * x * y + shift - turn * y + zoom * x, -load * x**2 / 2 + turn * x + zoom * y]
        kept = random.random(len(x)) < 0.9
        return np.c_[x, y][kept], values[kept]

    sizes = responses([None, *map(frame, loads)])
    assert np.isnan(sizes[0]) and sizes[1:] / sizes[2] == pytest.approx(loads)
