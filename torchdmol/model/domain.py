"""A star-shaped domain, and the coordinates x = centre + s r(φ) (cos φ, sin φ) with 0 ≤ s ≤ 1."""

import copy
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.outline import ANGLE_TOLERANCE, TURN, Continued, Curve, Outline, Polygon
from torchdmol.numerics import REAL, as_number, as_real

BOUNDARY_TOLERANCE = 1e-6  # lets coordinates that were rounded in a file count as on the boundary
CENTER_TOLERANCE = 1e-12  # a point within this share of the radius is the centre itself


class Position(NamedTuple):
    """Where a load is evaluated. All fields share one shape.

    ``x`` and ``y`` are the data's coordinates; ``r`` and ``phi`` (radians) are polar about the centre;
    ``nx`` and ``ny`` are the outward normal of the outer boundary at that angle.
    """

    x: Tensor
    y: Tensor
    r: Tensor
    phi: Tensor
    nx: Tensor
    ny: Tensor


class Domain(Brief, shown=("center", "span_deg", "closed")):
    """The region round one singular point.

    Args:
        radius: A number, a formula in ``phi``, or a callable of a tensor of angles in radians. Its corners
            are found by themselves if they are 2° apart and turn by 1°; for finer ones, give a polygon. On a
            closed domain ``phi`` runs from 0 to 2π, otherwise over the span.
        polygon: Vertices ``(V, 2)`` in the data's coordinates, in place of ``radius``.
        center: The singular point.
        span_deg: ``(from, to)`` for a wedge or crack with free faces; ``None`` for a closed domain.
    """

    def __init__(
        self,
        radius: float | str | Callable[..., Any] | None = None,
        *,
        polygon: Any = None,
        center: Sequence[float] = (0.0, 0.0),
        span_deg: Sequence[float] | None = None,
    ) -> None:
        self.center = _pair(center, "domain.center")
        self.closed = span_deg is None
        first, last = (0.0, 360.0) if span_deg is None else _pair(span_deg, "domain.span_deg")
        if not 0 < last - first <= 360 + ANGLE_TOLERANCE:
            raise InputError(f"domain.span_deg must rise by at most 360°; got [{first:g}, {last:g}].")
        self.start, self.stop = math.radians(first), math.radians(last)
        self._outline: Outline
        if (radius is None) == (polygon is None):
            raise InputError("Give the boundary by exactly one of domain.radius and domain.polygon.")
        if radius is not None:
            if not (isinstance(radius, str) or callable(radius)):
                radius = as_number(radius, "domain.radius")
            self._outline = Curve(radius, self.start, self.stop, self.closed)
        else:
            vertices = as_real(polygon, "domain.polygon")
            if vertices.ndim != 2 or vertices.shape[1] != 2 or len(vertices) < 3:
                raise InputError(f"domain.polygon needs shape (V ≥ 3, 2); got {tuple(vertices.shape)}.")
            shifted = [(float(x) - self.center[0], float(y) - self.center[1]) for x, y in vertices]
            self._outline = Polygon(shifted, self.start, self.stop, self.closed)
        self._given_outline, self.given_span = self._outline, (self.start, self.stop)

    @property
    def span_deg(self) -> tuple[float, float]:
        """The angles of the two faces; 0° and 360° on a closed domain."""
        return round(math.degrees(self.start), 12), round(math.degrees(self.stop), 12)

    @property
    def is_crack(self) -> bool:
        """Whether the two faces lie on each other."""
        return not self.closed and self.stop - self.start > TURN - BOUNDARY_TOLERANCE

    @property
    def is_turned(self) -> bool:
        """Whether a fit has turned the faces away from ``given_span``."""
        return (self.start, self.stop) != self.given_span

    @property
    def corners(self) -> tuple[float, ...]:
        """The angles, in radians, at which the boundary has a kink."""
        return self._outline.corners

    def moved(self, center: Sequence[float]) -> "Domain":
        """A copy of the domain, translated to another centre."""
        other = copy.copy(self)
        other.center = _pair(center, "domain.center")
        return other

    def turned(self, start: float, stop: float) -> "Domain":
        """A copy with the same outline and ``given_span``, and faces at slightly other angles (radians)."""
        other = copy.copy(self)
        other.start, other.stop = start, stop
        other._outline = Continued(self._given_outline, self.given_span, start, stop)
        return other

    def wrap(self, phi: Tensor) -> Tensor:
        """Bring angles of a closed domain into [0, 2π). Those of an open domain are left alone."""
        return phi % TURN if self.closed else phi

    def radius(self, phi: Tensor) -> Tensor:
        """The boundary's radius r(φ), for angles in radians."""
        return self._outline.radius(self.wrap(phi))

    def slope(self, phi: Tensor) -> Tensor:
        """dr/dφ of the boundary, for angles in radians."""
        return self._outline.slope(self.wrap(phi))

    def point(self, scale: Tensor, phi: Tensor) -> Tensor:
        """The points ``(..., 2)`` at relative radius ``scale`` and angle ``phi``, which broadcast."""
        r = scale * self.radius(phi)
        return torch.stack([self.center[0] + r * phi.cos(), self.center[1] + r * phi.sin()], -1)

    def position(self, scale: Tensor, phi: Tensor) -> Position:
        """Everything that a load may depend on, at relative radius ``scale`` and angle ``phi``."""
        scale, phi = torch.broadcast_tensors(scale, self.wrap(phi))
        radius, cos, sin = self.radius(phi), phi.cos(), phi.sin()
        normal = phi - torch.atan2(self.slope(phi), radius)
        r = scale * radius
        return Position(
            self.center[0] + r * cos, self.center[1] + r * sin, r, phi, normal.cos(), normal.sin()
        )

    def locate(self, points: Tensor) -> tuple[Tensor, Tensor]:
        """Relative radius and angle ``(...)`` of ``points (..., 2)``. Past a face the radius is infinite."""
        dx, dy = points[..., 0] - self.center[0], points[..., 1] - self.center[1]
        middle = (self.start + self.stop) / 2
        turn = torch.atan2(dy, dx) - middle
        phi = middle + turn - TURN * (turn / TURN).round()
        r, inside = torch.hypot(dx, dy), phi.clamp(self.start, self.stop)
        scale = r / self.radius(inside)
        return torch.where(scale * (phi - inside).abs() > BOUNDARY_TOLERANCE, math.inf, scale), inside

    def contains(self, points: Tensor) -> Tensor:
        """Which of ``points (..., 2)`` lie in the domain or on its boundary."""
        return self.locate(points)[0] <= 1 + BOUNDARY_TOLERANCE

    def face_distance(self, points: Tensor) -> Tensor:
        """Distance ``(...)`` from each point to the nearer free face; infinite on a closed domain."""
        offset = points - points.new_tensor(self.center)
        if self.closed:
            return torch.full_like(offset[..., 0], math.inf)
        rays = points.new_tensor([[math.cos(angle), math.sin(angle)] for angle in (self.start, self.stop)])
        feet = (offset @ rays.T).clamp(min=0)[..., None] * rays
        return (offset[..., None, :] - feet).norm(dim=-1).amin(-1)

    def angles(self, count: int) -> Tensor:
        """The midpoints ``(count,)`` of equal steps over the span."""
        return self.start + (self.stop - self.start) * (torch.arange(count, dtype=REAL) + 0.5) / count

    def area(self) -> float:
        """The area ½ ∫ r² dφ, by the midpoint rule."""
        return float(self.radius(self.angles(2048)).square().mean()) * (self.stop - self.start) / 2

    def mean_radius(self) -> float:
        """The radius of a disc with the domain's area."""
        return math.sqrt(self.area() / math.pi)

    def sector_edges(self, count: int) -> tuple[float, ...]:
        """The edges, in degrees, of ``count`` equal sectors."""
        if count < 1:
            raise InputError(f"material.sectors must be at least 1; got {count}.")
        first, last = self.span_deg
        return tuple(first + (last - first) * k / count for k in range(count + 1))


def _pair(value: Any, name: str) -> tuple[float, float]:
    tensor = as_real(value, name)
    if tensor.shape != (2,):
        raise InputError(f"{name} must be two numbers; got shape {tuple(tensor.shape)}.")
    return float(tensor[0]), float(tensor[1])
