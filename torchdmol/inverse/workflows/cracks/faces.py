"""Where a crack's faces run behind its tip, from the side that each point moves with.

In pure mode I the field hardly determines the crack's direction. The place of the displacement jump does.
"""

from dataclasses import dataclass

import numpy as np

from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.tip_field import TipField

_CLEAR_JUMP = 4.0  # medians of the residual
_SEARCH_SLOPE = 0.5  # how far to each side the faces are sought, over the distance behind the tip
_SIDE_THRESHOLD = 0.8  # of half the jump: a point that moves this far belongs to one face
_MOST_STATIONS = 24
_STRAIGHT_SCATTER = 0.3  # of the spacing: the places of a straight crack's stations scatter no more than this


@dataclass(frozen=True)
class Faces:
    """The crack's faces, located at S stations behind the tip. Each array is ``(S,)`` lengths.

    Attributes:
        behind, aside: The jump's distance behind the tip, and its sideways offset.
        gap: Half the width of the band without points there.
        blur: Half the width of the band whose points move with neither side; 0 if it has none.
        sought: The number of stations at which a jump was looked for.
    """

    behind: np.ndarray
    aside: np.ndarray
    gap: np.ndarray
    blur: np.ndarray
    sought: int

    @classmethod
    def of(cls, cloud: Cloud, field: TipField) -> "Faces":
        """Locate the faces within the disc of a fitted tip field."""
        disc, rows = field.disc, cloud.within(field.disc.tip, 1.1 * field.disc.radius)
        z, step = disc.local(cloud.places[rows]), max(1.2 * cloud.spacing / disc.radius, 1 / _MOST_STATIONS)
        near = (z.real < 0) & (np.abs(z.imag) < _SEARCH_SLOPE * -z.real + 3 * step + disc.band / disc.radius)
        z, values = z[near], cloud.values[rows[near]]
        jump = np.subtract(*field.faces(-z.real))
        sides = np.sign(z.imag) + 2 * ((values - field.at(z)) * jump.conj()).real / (
            np.abs(jump) ** 2 + 1e-300
        )
        edges = np.arange(0.15, 1 - step / 2, step)
        found = [
            _station(z[own], sides[own])
            for edge in edges
            if (own := (-z.real >= edge) & (-z.real < edge + step) & (np.abs(sides) < 2)).sum() > 3
            and np.median(np.abs(jump[own])) > _CLEAR_JUMP * field.scatter
        ]
        table = disc.radius * np.array([each for each in found if each]).reshape(-1, 4)
        return cls(table[:, 0], table[:, 1], table[:, 2], table[:, 3], len(edges))

    def slope(self) -> float:
        """The slope of a robust line from the tip through the stations: ``aside`` over ``behind``."""
        return _fit(self.behind[:, None], self.aside, 0.0)[0][0]


def fitted_path(stations: np.ndarray, spacing: float) -> np.ndarray:
    """The corners ``(V,)`` of the line, arc or kink that fits complex ``stations (S,)``.

    The stations lie about along −x from the tip, and the last corner is the tip, at 0. The line need not pass
    through it, since the faces are placed better than the tip is.
    """
    s, y, stray = -stations.real, stations.imag, _STRAIGHT_SCATTER * spacing
    length, line = s.max(), np.c_[np.ones(len(s)), s]
    (_, slope), straight = _fit(line, y, stray)
    options = [(1.0, np.array([length]), np.array([slope * length]))]
    if straight > stray and len(s) >= 8:
        (_, slope, bend), misfit = _fit(np.c_[line, s**2], y, stray)
        at = length * np.array([1, 0.7, 0.45, 0.27, 0.13, 0.04])
        options.append((1.5 * misfit / straight, at, slope * at + bend * at**2))
        for kink in s[2:-2]:
            (_, slope, turn), misfit = _fit(np.c_[line, np.maximum(s - kink, 0)], y, stray)
            at = np.array([length, kink])
            options.append((2 * misfit / straight, at, slope * at + turn * (at - kink)))
    _, behind, aside = min(options, key=lambda option: option[0])
    return np.r_[-behind + 1j * aside, 0]


def _station(z: np.ndarray, sides: np.ndarray) -> tuple[float, float, float, float] | None:
    """One station of ``Faces``, from the split that best separates ``sides (N,)`` of −1 and 1."""
    order = np.argsort(z.imag / -z.real)
    behind, sides = float(-z.real.mean()), sides[order]
    y = behind * (z.imag / -z.real)[order]
    cut = int(np.cumsum(sides.clip(-1, 1))[:-1].argmin())
    below, above = sides[: cut + 1] < -_SIDE_THRESHOLD, sides[cut + 1 :] > _SIDE_THRESHOLD
    if not (
        below.any() and above.any() and (sides[: cut + 1] < 0).mean() + (sides[cut + 1 :] > 0).mean() > 1.6
    ):
        return None
    low, high = np.flatnonzero(below)[-1], cut + 1 + np.flatnonzero(above)[0]
    blur = (y[high] - y[low]) / 2 if high - low > 1 else 0.0
    return behind, (y[cut] + y[cut + 1]) / 2, (y[cut + 1] - y[cut]) / 2, blur


def _fit(functions: np.ndarray, values: np.ndarray, least: float) -> tuple[np.ndarray, float]:
    """A robust linear fit: its coefficients, and its mean absolute residual without the worst sixth."""
    weights = np.ones(len(values))
    for _ in range(5):
        coefficients = np.linalg.lstsq(functions * weights[:, None], values * weights)[0]
        sizes = np.abs(values - functions @ coefficients)
        weights = 1 / (1 + (sizes / (4 * max(np.median(sizes), least, 1e-300))) ** 2)
    return coefficients, float(np.sort(sizes)[: len(sizes) - len(sizes) // 6].mean())
