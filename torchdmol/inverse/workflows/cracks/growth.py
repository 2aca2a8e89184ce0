"""The growth rate da/dN of one tip, from its track.

The length a is measured along a smoothed path, since the distances between noisy tips add up to growth where
there is none. Its slope is that of a parabola through seven successive counts of cycles, as in the
incremental polynomial method of ASTM E647, with each length weighted by its precision. With fewer than
five counts, the curve against K is made of that standard's secants.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from torchdmol.errors import InputError
from torchdmol.model.drawing.strokes import unit

_HALF_WINDOW = 3  # counts of cycles on each side
_CHORD = 20.0  # standard deviations of a tip: a chord this long gives the path's direction to about 4°


class RatePoint(NamedTuple):
    """A point of the curve of da/dN. Its cycles and K are the means of the steps ``start`` and ``end``."""

    start: int
    end: int
    rate: float
    std: float


@dataclass(frozen=True)
class GrowthRates:
    """Arrays ``(N,)`` with an entry for each step as it was given, and NaN where there is no answer.

    Attributes:
        advance, advance_std: The length along the path since the first step, and that step's own deviation.
        rate, rate_std: da/dN. Steps at one count of cycles give one rate, at the step with the largest K_I.
        K_I: As given. It is the range ΔK only if the reference image was taken at the least load of a cycle.
        method: ``polynomial``; ``secant`` with fewer than five counts of cycles; ``none`` with one.
        curve: The points to plot against K. A secant belongs to the middle of its interval.
    """

    cycles: np.ndarray
    advance: np.ndarray
    advance_std: np.ndarray
    rate: np.ndarray
    rate_std: np.ndarray
    K_I: np.ndarray
    method: str
    curve: tuple[RatePoint, ...] = ()


def growth_rates(cycles: Any, positions: Any, position_stds: Any, K_I: Any) -> GrowthRates:
    """da/dN against K for N steps, in any order. A missing value is ``None`` or NaN.

    Args:
        cycles, K_I: ``(N,)``.
        positions, position_stds: ``(N, 2)``. A deviation of zero marks a tip that was held, not measured, and
            that step is left out. If none has a deviation, the scatter about the parabolas gives the error
            bars.
    """
    cycles, K_I = _rows(cycles, "cycles", ()), _rows(K_I, "K_I", ())
    places = _rows(positions, "positions", (2,)) @ [1, 1j]
    stds = _rows([None] * len(places) if position_stds is None else position_stds, "position_stds", (2,))
    if not len(cycles) == len(places) == len(stds) == len(K_I):
        raise InputError("growth_rates needs one count of cycles, position, deviation and K for each step.")
    known = np.isfinite(places)
    if stated := bool((stds[known] > 0).any()):
        known &= np.hypot(*stds.T) > 0
    counted = np.isfinite(cycles)
    known &= counted | ~counted[known].any()
    rows = np.flatnonzero(known)[np.argsort(cycles[known], kind="stable")]
    advance, advance_std, rate, rate_std = np.full((4, len(cycles)), np.nan)
    if len(rows):
        advance[rows], advance_std[rows] = _along_path(
            places[rows], stds[rows] if stated else np.zeros((1, 2))
        )
    rows = rows[counted[rows]]
    counts, groups = np.unique(cycles[rows], return_inverse=True)
    method = "none" if len(counts) < 2 else "secant" if len(counts) < 5 else "polynomial"
    curve = []
    if len(counts) > 1:
        own = advance_std[rows] ** -2 if stated else np.ones(len(rows))
        weights = np.bincount(groups, own)
        lengths = np.bincount(groups, own * advance[rows]) / weights
        members = (rows[groups == index] for index in range(len(counts)))
        peaks = [int(each[np.nan_to_num(K_I[each], nan=-np.inf).argmax()]) for each in members]
        for index, row in enumerate(peaks):
            rate[row], rate_std[row] = _slope(counts, lengths, weights, index, stated)
            if method == "polynomial":
                curve.append(RatePoint(row, row, rate[row], rate_std[row]))
            elif index:
                pair = slice(index - 1, index + 1)
                secant = _slope(counts[pair], lengths[pair], weights[pair], 0, stated)
                curve.append(RatePoint(peaks[index - 1], row, *secant))
    advance_std = advance_std if stated else np.nan * advance
    return GrowthRates(cycles, advance, advance_std, rate, rate_std, K_I, method, tuple(curve))


def _rows(values: Any, name: str, shape: tuple[int, ...]) -> np.ndarray:
    try:
        rows = [np.full(shape, np.nan) if row is None else np.asarray(row, float) for row in values]
        return np.array(rows).reshape(len(rows), *shape)
    except (TypeError, ValueError):
        raise InputError(f"{name} needs {'two numbers' if shape else 'a number'} for each step.") from None


def _along_path(places: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The lengths ``(N,)`` of complex ``places (N,)`` along chords that are long beside their noise."""
    sizes, corners = np.broadcast_to(np.hypot(*stds.T), places.shape), [0]
    for index in range(1, len(places)):
        if abs(places[index] - places[corners[-1]]) > _CHORD * max(sizes[index], sizes[corners[-1]]):
            corners.append(index)
    chords = np.diff(places[corners]) if len(corners) > 1 else places[-1:] - places[:1]
    ahead = unit(chords)
    for index in range(1, len(ahead)):  # a tip that falls back has not grown
        ahead[index] *= 1 if (ahead[index] / ahead[index - 1]).real > -0.5 else -1
    starts = np.r_[0, np.cumsum((chords / ahead).real)]
    own = (np.searchsorted(corners, np.arange(len(places)), side="right") - 1).clip(max=len(chords) - 1)
    lengths = starts[own] + ((places - places[np.array(corners)[own]]) / ahead[own]).real
    return lengths, np.hypot(stds[:, 0] * ahead[own].real, stds[:, 1] * ahead[own].imag)


def _slope(
    counts: np.ndarray, lengths: np.ndarray, weights: np.ndarray, index: int, stated: bool
) -> tuple[float, float]:
    """da/dN at one cycle count, and its deviation, which is inflated if the reduced χ² exceeds 1."""
    half, terms = (_HALF_WINDOW, 3) if len(counts) >= 5 else (1, 2)
    first = max(min(index - half, len(counts) - 5), 0) if terms == 3 else max(index - half, 0)
    window = slice(first, max(index + half + 1, 5 if terms == 3 else 0))
    offsets, roots = counts[window] - counts[index], np.sqrt(weights[window])
    span = np.abs(offsets).max()
    design = np.vander(offsets / span, terms, increasing=True) * roots[:, None]
    inverse, values = np.linalg.pinv(design), lengths[window] * roots
    spare = len(values) - terms
    scatter = np.square(values - design @ inverse @ values).sum() / spare if spare else np.nan
    factor = np.fmax(scatter, 1) if stated else scatter
    return inverse[1] @ values / span, np.sqrt(factor) * np.linalg.norm(inverse[1]) / span
