"""The offset between the clock of the frames and that of the testing machine.

While the specimen is elastic, the size r of a frame's deformation follows the force F in the log:

    r(t) = β (F(t + τ) − F₀).

For each offset τ this is a straight line, which leaves a sum of squares S(τ) over n frames. With the scatter
unknown, the probability of τ is proportional to S^(1 − n/2). It gives the deviations of τ and of β.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy

from torchdmol.errors import InputError
from torchdmol.io.readers.machine_log import MachineLog
from torchdmol.io.readers.table import Array

_LEAST_FRAMES = 5
_MOST_SCATTER = 0.01  # of the responses' range: beyond it, the last frames are taken to have yielded
_LEAST_SCATTER = 5e-4  # of that range: no load cell follows a specimen more closely
_MOST_POINTS, _OUTLIER_MEDIANS = 5000, 6.0
_GRID_OFFSETS, _REFINED_MINIMA = 4000, 6


class Clock(NamedTuple):
    """The machine's time less the frames', in s.

    Attributes:
        scale_std: The relative deviation that the offset gives to the stiffness.
        is_told: Whether the data determines the offset. If not, that of least preload is taken.
        forces: ``(n,)``, the force that each frame's deformation implies.
        frames: How many frames were fitted.
    """

    offset: float
    offset_std: float
    scale_std: float
    is_identifiable: bool
    forces: Array
    frames: int


def responses(fields: Iterable[tuple[Array, Array] | None]) -> Array:
    """The size ``(n,)`` of each deformation, from points and displacements ``(N, 2)``; NaN for ``None``.

    Each field is fitted by cubics, less what the motion of a camera could give. Their leading singular vector
    is the shape that all share.
    """
    rows, read, frame = [], [], None
    for field in fields:
        read.append(field is not None)
        if field is not None:
            points, values = (each[:: 1 + len(each) // _MOST_POINTS] for each in field)
            if frame is None:
                frame = points.mean(0), np.ptp(points, axis=0).clip(1e-300), points
            cubics = _cubics((points - frame[0]) / frame[1])
            errors = np.linalg.norm(values - cubics @ np.linalg.lstsq(cubics, values, rcond=None)[0], axis=1)
            good = errors <= _OUTLIER_MEDIANS * np.median(errors)
            rows.append(np.linalg.lstsq(cubics[good], values[good], rcond=None)[0].T.ravel())
    sizes = np.full(len(read), np.nan)
    if frame is not None:
        middle, extent, points = frame
        basis, (x, y) = np.kron(np.eye(2), _cubics((points - middle) / extent)), (points - middle).T
        motions = np.array([np.r_[x**0, 0 * x], np.r_[0 * x, x**0], np.r_[-y, x], np.r_[x, y]]).T
        basis -= motions @ np.linalg.lstsq(motions, basis, rcond=None)[0]
        left, values, _ = np.linalg.svd(np.array(rows) @ np.linalg.qr(basis)[1].T, full_matrices=False)
        sizes[read] = left[:, 0] * values[0]
    return sizes


def fit_clock(log: MachineLog, times: Array, sizes: Array) -> Clock:
    """Fit the offset to the frames' ``times (n,)`` and ``sizes (n,)``. A frame with a NaN takes no part."""
    known = np.flatnonzero(np.isfinite(times + sizes))
    known = known[np.argsort(times[known])]
    if len(np.unique(times[known])) < _LEAST_FRAMES or not np.ptp(sizes[known]) > 0:
        raise InputError(
            f"To fit the offset between the clocks takes {_LEAST_FRAMES} readable frames, with their times "
            "and under different loads. Give data.time_offset: the machine's time less the frames'."
        )
    spacing = float(np.median(np.diff(np.unique(times[known]))))
    width = 2 * int(spacing / 20 / np.median(np.diff(log.times))) + 1
    smooth = log._replace(forces=scipy.ndimage.uniform_filter1d(log.forces, width, mode="nearest"))
    while len(known) >= _LEAST_FRAMES:
        t, r = times[known], sizes[known] / np.ptp(sizes[known])
        offsets = _trial_offsets(smooth, t, r)
        squares, slopes, preloads = _line_fits(smooth, t, r, offsets).T
        if squares.min() < (len(t) - 3) * _MOST_SCATTER**2:
            break
        known = known[: int(0.85 * len(known))]
    else:
        raise InputError(
            "At no offset between the clocks do the frames follow the force in the log. Check that both are "
            "of one test, and the units of their times; or give data.time_offset."
        )
    density = (squares.min() / squares) ** (len(t) / 2 - 1)
    weights, best = density * np.gradient(offsets), squares.argmin()
    if not (is_identifiable := _robust_std(offsets - offsets[best], weights) < spacing / 2):
        best = np.where(density > 0.1, np.abs(preloads), np.inf).argmin()
    std, scale_std = (
        _robust_std(each, weights) for each in (offsets - offsets[best], slopes / slopes[best] - 1)
    )
    forces = preloads[best] + sizes / np.ptp(sizes[known]) / slopes[best]
    return Clock(round(float(offsets[best]), 6), std, scale_std, is_identifiable, forces, len(t))


def _robust_std(errors: Array, weights: Array) -> float:
    """A standard deviation from the weighted 95% quantile of ``errors (T,)``. Tails would swamp an rms."""
    order = np.argsort(np.abs(errors))
    return float(np.interp(0.95, weights[order].cumsum() / weights.sum(), np.abs(errors[order]))) / 1.96


def _cubics(points: Array) -> Array:
    x, y = points.T
    return np.array([x**i * y**j for i in range(4) for j in range(4 - i)]).T


def _trial_offsets(log: MachineLog, t: Array, r: Array) -> Array:
    """Offsets ``(T,)`` that keep half of the frames in the log, closest together where the fit is best."""
    offsets = np.linspace(log.times[0], log.times[-1], _GRID_OFFSETS) - np.median(t)
    for _ in range(2):
        squares = np.r_[np.inf, _line_fits(log, t, r, offsets)[:, 0], np.inf]
        dips = np.flatnonzero((squares[1:-1] <= squares[:-2]) & (squares[1:-1] < squares[2:]))
        ends = (dips[np.argsort(squares[dips + 1])[:_REFINED_MINIMA], None] + [-2, 2]).clip(
            0, len(offsets) - 1
        )
        offsets = np.union1d(offsets, np.linspace(offsets[ends[:, 0]], offsets[ends[:, 1]], 61))
    return offsets


def _line_fits(log: MachineLog, t: Array, r: Array, offsets: Array) -> Array:
    """S, β and F₀ ``(T, 3)`` for each of the ``offsets (T,)``."""
    forces = np.interp(offsets[:, None] + t, log.times, log.forces)
    means, centred = forces.mean(1), r - r.mean()
    forces -= means[:, None]
    slopes = forces @ centred / np.square(forces).sum(1).clip(1e-300)
    squares = np.square(centred - slopes[:, None] * forces).sum(1) + len(t) * _LEAST_SCATTER**2
    slopes = np.where(np.abs(slopes) > 1e-100, slopes, 1e-100)
    return np.c_[squares, slopes, means - r.mean() / slopes]
