"""The places where one tip has been, and the direction of the crack that they give.

K_II changes by K_I/2 for each radian by which the faces are misdirected, and a field in pure mode I hardly
determines their direction. Two successive tips give it badly, being close beside their noise, and a long
chord lags behind a curve. So a cubic is fitted to as many of the latest tips as it passes through, with a
prior on its curvature.
"""

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import shapely

from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS, DECISION, chi_squared
from torchdmol.model.drawing.strokes import as_complex, as_pairs, unit

_MOST_PLACES = 48
_WIDEST_ANGLE = math.radians(50)  # between the crack's direction and a place that the cubic may pass through
_LEAST_TURN = math.radians(0.05)
_LAST_PIECE = 0.1  # of the reach: the length that is drawn along the tangent


class TrialCrack(NamedTuple):
    """The crack geometry that a fit starts from.

    Attributes:
        ahead, std: The crack's direction at the tip, of modulus 1, and its deviation in radians.
        behind: Complex ``(V,)``, the corners of the part that has grown, up to the last before the tip.
    """

    tip: complex
    ahead: complex
    std: float
    behind: np.ndarray


@dataclass(frozen=True)
class Track:
    """The positions that one crack tip has had, in the data's unit of length.

    Attributes:
        places, stds: Complex ``(K,)``, and the deviation ``(K,)`` of each coordinate.
        heading, heading_std: The crack's direction at the first place.
        straight: The crack cannot turn, because it runs along an interface.
        measured: Whether a fit has placed the tip yet.
        offset: The fitted tip less the detected one, at the last step.
    """

    places: np.ndarray
    stds: np.ndarray
    heading: complex
    heading_std: float
    straight: bool = False
    measured: bool = False
    offset: complex = 0j

    @property
    def tip(self) -> complex:
        """The tip's latest position."""
        return complex(self.places[-1])

    def progress(self, place: complex, std: float, ahead: complex) -> int:
        """1 if ``place`` is significantly ahead of the tip, −1 if significantly behind, and otherwise 0."""
        along = ((place - self.tip) / ahead).real
        return int(np.sign(along)) if abs(along) > ALARM_SIGMAS * math.hypot(std, self.stds[-1]) else 0

    def extended(self, place: complex, std: float, ahead: complex) -> "Track":
        """The track with a fitted tip added. A crack never heals, nor does a poor tip replace a good one."""
        progress = self.progress(place, std, ahead)
        if progress > 0:
            places, stds = _thinned(np.r_[self.places, place], np.r_[self.stds, std])
        elif not self.measured or (progress == 0 and std < 0.7 * self.stds[-1]):
            places, stds = np.r_[self.places[:-1], place], np.r_[self.stds[:-1], std]
        else:
            return self
        return replace(self, places=places, stds=stds, measured=True)

    def trial(self, place: complex, std: float, reach: float, spacing: float) -> TrialCrack:
        """The trial crack with its tip at ``place``. A kink within ``spacing`` of that is not resolved."""
        before = np.abs(self.places - place) > 2 * self.stds
        if self.straight or (len(self.places) == 1 and not (before[0] and self._is_ahead(place))):
            return TrialCrack(place, self.heading, self.heading_std, self.places[:0])
        far = np.flatnonzero(np.abs(self.places - place) > np.maximum(spacing, 8 * np.hypot(std, self.stds)))
        frame = unit(place - self.places[far[-1]]) if len(far) else self.heading
        if (frame / self._chord(reach)).real < -0.3:  # the tip has fallen back
            frame = -frame
        z, stds = np.r_[self.places - place, 0] / (frame * reach), np.r_[self.stds, std] / reach
        inside = (np.abs(z) < 1) & (
            np.abs(z.imag) < math.tan(_WIDEST_ANGLE) * np.abs(z.real) + spacing / reach
        )
        last = far[-1] if len(far) else -1
        first = min(last, np.flatnonzero(~inside).max(initial=-2) + 1)
        for start in range(first, last + 1):  # −1 stands for all places and the heading
            heading = (np.angle(self.heading / frame), self.heading_std) if start < 0 else None
            aside, slope, slope_std, fits = _cubic(z[max(start, 0) :], stds[max(start, 0) :], heading)
            if fits:
                break
        tip, ahead = place + 1j * frame * reach * aside, frame * np.exp(1j * math.atan(slope))
        distances, length = np.abs(self.places - tip), _LAST_PIECE * reach
        if start >= 0 and distances[start] < 2 * length:
            return TrialCrack(tip, unit(tip - self.places[start]), slope_std, self._drawn(start + 1))
        older = self._drawn(np.flatnonzero(distances > 2 * length).max(initial=-1) + 1)
        return TrialCrack(tip, ahead, slope_std, np.r_[older, tip - length * ahead])

    def state(self) -> dict[str, Any]:
        """The track as lists of a fixed length, for a checkpoint."""
        rows = np.zeros((_MOST_PLACES, 3))
        rows[: len(self.places)] = np.c_[as_pairs(self.places), self.stds]
        return {
            "count": len(self.places),
            "places": rows.tolist(),
            "heading": [float(self.heading.real), float(self.heading.imag), float(self.heading_std)],
            "offset": [float(self.offset.real), float(self.offset.imag)],
            "flags": [int(self.straight), int(self.measured)],
        }

    @classmethod
    def of(cls, state: dict[str, Any]) -> "Track":
        """The track restored from a saved ``state``."""
        rows, (x, y, std) = np.array(state["places"], float)[: state["count"]], state["heading"]
        straight, measured = map(bool, state["flags"])
        return cls(
            as_complex(rows), rows[:, 2], complex(x, y), std, straight, measured, complex(*state["offset"])
        )

    def _is_ahead(self, place: complex) -> bool:
        return ((place - self.tip) / self.heading).real > 0

    def _chord(self, reach: float) -> complex:
        """The crack's rough direction at the last place."""
        far = np.flatnonzero(np.abs(self.places - self.tip) > _LAST_PIECE * reach)
        return unit(self.tip - self.places[far[-1]]) if len(far) else self.heading

    def _drawn(self, count: int) -> np.ndarray:
        """The first ``count`` positions, without the corners that are only noise."""
        if count < 3:
            return self.places[:count]
        line = shapely.LineString(as_pairs(self.places[:count]))
        return as_complex(shapely.get_coordinates(line.simplify(ALARM_SIGMAS * float(np.median(self.stds)))))


def corners(path: np.ndarray) -> np.ndarray:
    """Complex ``path (V,)`` without points where it runs straight on: a fit turns a tip about the last."""
    turns = np.abs(np.angle(np.diff(path)[1:] / np.diff(path)[:-1]))
    if not (turns < _LEAST_TURN).any():
        return path
    return corners(np.delete(path, 1 + turns.argmin()))


def _cubic(
    z: np.ndarray, stds: np.ndarray, heading: tuple[float, float] | None
) -> tuple[float, float, float, bool]:
    """The height and the slope at 0 of a cubic through ``z``, the slope's deviation, and whether it fits.

    A priori its curvature is about 1, and changes by about 1 over a length of 1.
    """
    x = z.real
    design = np.r_[np.c_[x**0, x, x**2 / 2, x**3 / 6] / stds[:, None], np.eye(4)[1:]]
    values = np.r_[z.imag / stds, 0, 0, 0]
    if heading:
        design = np.r_[design, np.array([[0, 1, x[0], x[0] ** 2 / 2]]) / heading[1]]
        values = np.r_[values, heading[0] / heading[1]]
    inverse = np.linalg.pinv(design)
    coefficients, spare = inverse @ values, len(values) - 4
    squares = float(np.square(values - design @ coefficients).sum())
    std = float(np.linalg.norm(inverse[1])) * math.sqrt(max(squares / spare, 1))
    return coefficients[0], coefficients[1], std, squares < chi_squared(spare, DECISION)


def _thinned(places: np.ndarray, stds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The positions and deviations; if too many, less the one that says least of the path near the tip."""
    if len(places) <= _MOST_PLACES:
        return places, stds
    chords = places[2:] - places[:-2]
    areas = np.abs(((places[1:-1] - places[:-2]) * chords.conj()).imag) + 2 * stds[1:-1] * np.abs(chords)
    least = 1 + (areas / np.abs(places[1:-1] - places[-1])).argmin()
    return np.delete(places, least), np.delete(stds, least)
