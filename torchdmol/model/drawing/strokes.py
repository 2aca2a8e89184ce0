"""Straight lines and circular arcs. A point of the plane is the complex number x + iy.

A stroke from a to b whose direction turns anticlockwise by θ on the way is

    z(t) = a + (b − a) e^(iθ(t − 1)/2) sin(θt/2) / sin(θ/2),     0 ≤ t ≤ 1,

at constant speed. A straight line has θ = 0.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
import shapely


def along(start: Any, end: Any, sweep: Any, t: Any) -> Any:
    """The point z(t) of a stroke, 0 ≤ t ≤ 1, for arrays that broadcast."""
    share = t * np.sinc(sweep * t / math.tau) / np.sinc(sweep / math.tau)
    return start + (end - start) * share * np.exp(0.5j * sweep * (t - 1))


def as_pairs(points: Any) -> np.ndarray:
    """Complex ``(...)`` as real ``(..., 2)``."""
    return np.stack([np.real(points), np.imag(points)], -1)


def as_complex(pairs: Any) -> np.ndarray:
    """Real ``(..., 2)`` as complex ``(...)``."""
    return np.asarray(pairs)[..., 0] + 1j * np.asarray(pairs)[..., 1]


def unit(points: Any) -> Any:
    """Complex numbers scaled to modulus 1. Zero gives 1."""
    return np.exp(1j * np.angle(points))


def spot(point: complex) -> str:
    """A complex point as the text ``(x, y)``, for messages."""
    noise = 1e-9 * abs(point)
    return "({:.5g}, {:.5g})".format(*(part * (abs(part) > noise) + 0.0 for part in (point.real, point.imag)))


class Stroke(NamedTuple):
    """A straight line or circular arc. ``sweep`` is its turn θ in radians, short of a whole turn."""

    start: complex
    end: complex
    sweep: float = 0.0

    def at(self, t: Any) -> Any:
        """The point z(t), from the start at t = 0 to the end at t = 1."""
        return along(self.start, self.end, self.sweep, t)

    def heading(self, t: float) -> float:
        """The direction of travel, in radians."""
        return cmath.phase(self.end - self.start) + self.sweep * (t - 0.5)

    @property
    def length(self) -> float:
        """The arc length of the stroke."""
        return abs(self.end - self.start) * (self.sweep / 2 / math.sin(self.sweep / 2) if self.sweep else 1)

    @property
    def center(self) -> complex:
        """The centre of an arc's circle."""
        return (self.start + self.end + 1j * (self.end - self.start) / math.tan(self.sweep / 2)) / 2

    @property
    def radius(self) -> float:
        """The radius of an arc; infinite for a straight line."""
        return self.length / abs(self.sweep) if self.sweep else math.inf

    def reversed(self) -> "Stroke":
        """The stroke traversed from its other end."""
        return Stroke(self.end, self.start, -self.sweep)

    def placed(self, turn: complex, shift: complex) -> "Stroke":
        """The stroke moved rigidly: each point z goes to turn z + shift, with |turn| = 1."""
        return Stroke(turn * self.start + shift, turn * self.end + shift, self.sweep)

    def nearest(self, points: Any) -> Any:
        """The t at which the stroke comes closest to each point."""
        if not self.sweep:
            return np.clip(((points - self.start) / (self.end - self.start)).real, 0, 1)
        center = self.center
        turn = np.angle((points - center) / (self.start - center) * cmath.exp(-0.5j * self.sweep))
        return np.clip(0.5 + turn / self.sweep, 0, 1)

    def distance(self, points: Any) -> Any:
        """The distance from each of the complex ``points`` to the stroke."""
        return np.abs(points - self.at(self.nearest(points)))

    def flattened(self, tolerance: float) -> np.ndarray:
        """Points, both ends among them, whose chords stay within ``tolerance`` of the stroke."""
        count = max(
            2 if self.sweep else 1, math.ceil(math.sqrt(self.length * abs(self.sweep) / (8 * tolerance)))
        )
        return np.r_[self.start, self.at(np.arange(1, count) / count), self.end]

    def line(self, tolerance: float) -> shapely.LineString:
        """The stroke as a shapely line whose chords stay within ``tolerance`` of it."""
        return shapely.LineString(as_pairs(self.flattened(tolerance)))


def meetings(one: Stroke, other: Stroke, snap: float) -> list[complex]:
    """Where two strokes cross, touch or end on each other, to within ``snap``. Ends come first."""
    ends = [one.start, one.end, other.start, other.end]
    points = np.array([*ends, *_crossings(one, other, snap)])
    return points[np.maximum(one.distance(points), other.distance(points)) <= snap].tolist()


def _crossings(one: Stroke, other: Stroke, snap: float) -> list[complex]:
    """Where the strokes' whole lines or circles cross. An overlap below ``snap`` is only a touch."""
    if not one.sweep and not other.sweep:
        first, second = one.end - one.start, other.end - other.start
        sine = (first * second.conjugate()).imag
        reach = ((other.start - one.start) * second.conjugate()).imag
        return [one.start + first * reach / sine] if abs(sine) > 1e-12 * abs(first * second) else []
    small, large = sorted((one, other), key=lambda stroke: stroke.radius)
    center, radius = small.center, small.radius
    if large.sweep:
        apart = abs(large.center - center)
        if apart < snap:
            return []
        towards = (large.center - center) / apart
        reach = (apart**2 + radius**2 - large.radius**2) / (2 * apart)
        gap = min(abs(apart - radius - large.radius), abs(apart + radius - large.radius))
    else:
        towards = 1j * cmath.exp(1j * large.heading(0))
        reach = ((large.start - center) / towards).real
        gap = abs(abs(reach) - radius)
    if gap < snap:
        return [center + math.copysign(radius, reach) * towards]
    if abs(reach) > radius:
        return []
    return [center + towards * complex(reach, side * math.sqrt(radius**2 - reach**2)) for side in (1, -1)]
