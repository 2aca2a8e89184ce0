"""The outer boundary as a function of angle, r(φ), with its slope and its corners."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.model.formula import Formula
from torchdmol.numerics import REAL

TURN = 2 * math.pi
ANGLE_TOLERANCE = 1e-9
_STENCIL_STEP = 2e-4
_QUARTIC = np.linalg.inv(np.vander(np.arange(-2.0, 3.0), increasing=True))


class Outline(Protocol):
    """A boundary over ``[start, stop]``. Angles are radians within that range."""

    corners: tuple[float, ...]

    def radius(self, phi: Tensor) -> Tensor: ...

    def slope(self, phi: Tensor) -> Tensor: ...


class Curve:
    """A radius given as a number, a formula in ``phi`` or a callable.

    Only its values are used, so a callable may be written with torch, NumPy or ``math``.
    """

    def __init__(
        self, radius: float | str | Callable[..., Any], start: float, stop: float, closed: bool
    ) -> None:
        self._function = Formula(radius, ["phi"]) if isinstance(radius, str) else radius
        phi = torch.linspace(start, stop, 1441 if callable(self._function) else 5, dtype=REAL)
        values = self.radius(phi)
        if closed and abs(float(values[0] / values[-1]) - 1) > 1e-8:
            raise InputError(
                f"The radius is {float(values[0]):g} at 0° but {float(values[-1]):g} at 360°, so the "
                "boundary does not close. Make it periodic, or give domain.span_deg for an open domain."
            )
        self.corners = tuple(self._find_corners(phi, values)) if callable(self._function) else ()
        self._ends = (start, *self.corners, stop)
        if closed and abs(float(self.slope(phi[[0, -1]]).diff() / values[0])) > 1e-5:
            self.corners = (start, *self.corners)

    def radius(self, phi: Tensor) -> Tensor:
        given = self._call(phi)
        try:
            values = torch.as_tensor(given, dtype=REAL, device=phi.device)
        except (TypeError, ValueError):
            raise InputError(f"The radius must give numbers; it gave {type(given).__name__}.") from None
        if values.ndim and values.shape != phi.shape:
            raise InputError(f"The radius gave shape {tuple(values.shape)} for angles {tuple(phi.shape)}.")
        values = values.expand(phi.shape)
        if values.numel() and not 0 < float(values.min()) <= float(values.max()) < math.inf:
            bad = ~((values > 0) & torch.isfinite(values))
            raise InputError(
                f"The radius must be positive and finite at every angle, but it is "
                f"{float(values[bad][0]):g} at {math.degrees(float(phi[bad][0])):.4g}°."
            )
        return values

    def slope(self, phi: Tensor) -> Tensor:
        """dr/dφ from the quartic through five close values, all on one side of any corner."""
        if not callable(self._function):
            return torch.zeros_like(phi)
        ends = phi.new_tensor(self._ends)
        piece = torch.bucketize(phi.contiguous(), ends[1:-1], right=True)
        low, high = ends[piece], ends[piece + 1]
        step = ((high - low) / 5).clamp(max=_STENCIL_STEP)
        middle = phi.clamp(low + 2.01 * step, high - 2.01 * step)
        values = self.radius(middle[..., None] + step[..., None] * torch.arange(-2, 3, device=phi.device))
        _, c1, c2, c3, c4 = ((values - values[..., 2:3]) @ phi.new_tensor(_QUARTIC.T)).unbind(-1)
        t = (phi - middle) / step
        return (c1 + t * (2 * c2 + t * (3 * c3 + 4 * t * c4))) / step

    def _call(self, phi: Tensor) -> Any:
        if isinstance(self._function, Formula):
            return self._function({"phi": phi})
        if not callable(self._function):
            return self._function
        try:
            return self._function(phi)
        except (TypeError, ValueError, RuntimeError):  # written for one angle at a time
            return phi.new_tensor([self._function(float(angle)) for angle in phi.flatten()]).view(phi.shape)

    def _find_corners(self, phi: Tensor, values: Tensor) -> list[float]:
        """Zoom in on each spike of the fourth difference. A jump in slope survives that; curvature fades."""
        rough = values.log().diff(n=4).abs()
        peak = torch.nn.functional.max_pool1d(rough[None], 7, 1, 3)[0]
        spikes = (rough == peak) & (rough > 1e-7) & (rough > 30 * rough.median())
        if not spikes.any():
            return []
        where, step = phi[2:-2][spikes], float(phi[1] - phi[0])
        for _ in range(3):
            step /= 32
            grid = (where[:, None] + step * torch.arange(-64, 65, dtype=REAL)).clamp(phi[0], phi[-1])
            bend = self.radius(grid).log().diff(n=2).abs() * (grid[:, :-2] > phi[0]) * (grid[:, 2:] < phi[-1])
            where = grid[:, 1:-1].gather(1, bend.argmax(1, keepdim=True))[:, 0]
        where = where[(where > phi[0] + 21 * step) & (where < phi[-1] - 21 * step)]
        sides = self.radius(where[:, None] + step * torch.tensor([-21, -1, 1, 21], dtype=REAL)).log()
        before, across, after = (sides.diff() / (step * torch.tensor([20, 2, 20]))).unbind(1)
        jumps = across.abs() > 100 * (1 + before.abs() + after.abs())
        if jumps.any():
            angle = math.degrees(float(where[jumps][0]))
            raise InputError(f"The radius jumps at {angle:.4g}°. It must be continuous in phi.")
        crossing = where + step * (before + after - 2 * across) / (after - before)  # where the tangents meet
        found = sorted(float(angle) for angle in crossing[(after - before).abs() > 1e-2])
        return [angle for angle, last in zip(found, [-math.inf, *found], strict=False) if angle - last > 1e-6]


class Continued:
    """An outline that was given over ``span``, for faces that have turned to ``start`` and ``stop``.

    Beyond the span, ln r goes on with its last slope, so that no corner is added.
    """

    def __init__(self, given: Outline, span: tuple[float, float], start: float, stop: float) -> None:
        self._given, self._span = given, span
        first, last = max(span[0], start) + 1e-6, min(span[1], stop) - 1e-6
        self.corners = tuple(angle for angle in given.corners if first < angle < last)

    def radius(self, phi: Tensor) -> Tensor:
        inside = phi.clamp(*self._span)
        radius = self._given.radius(inside)
        if torch.equal(inside, phi):
            return radius
        return radius * torch.exp((phi - inside) * self._given.slope(inside) / radius)

    def slope(self, phi: Tensor) -> Tensor:
        inside = phi.clamp(*self._span)
        return self._given.slope(inside) * self.radius(phi) / self._given.radius(inside)


class Polygon:
    """Straight edges: r(φ) = d / cos(φ − ψ) on an edge at distance d whose normal points along ψ.

    Edges along a ray from the centre subtend no angle. They are the faces of a notch or crack, and are
    passed over.
    """

    def __init__(
        self, vertices: Sequence[tuple[float, float]], start: float, stop: float, closed: bool = False
    ) -> None:
        first = np.array(vertices)
        second = np.roll(first, -1, 0)
        cross = first[:, 0] * second[:, 1] - first[:, 1] * second[:, 0]
        if cross.sum() < 0:
            first, second, cross = second, first, -cross
        seen = np.abs(cross) > 1e-12 * np.abs(first).max() ** 2
        first, second, cross = first[seen], second[seen], cross[seen]
        width = np.arctan2(cross, (first * second).sum(1))
        if not len(cross) or cross.min() < 0 or width.sum() > TURN + ANGLE_TOLERANCE:
            raise InputError(
                "The polygon is not star-shaped about the centre: a ray from the centre must meet it exactly "
                "once. Move domain.center inside it, or list the vertices of domain.polygon in order."
            )
        begin = start + (np.arctan2(first[:, 1], first[:, 0]) - start) % TURN
        along = second - first
        edges = np.stack([begin, width, cross / np.hypot(*along.T), np.arctan2(-along[:, 0], along[:, 1])], 1)
        edges = np.concatenate([edges - [TURN, 0, 0, 0], edges])
        edges = edges[(edges[:, 0] + edges[:, 1] > start + 1e-7) & (edges[:, 0] < stop - 1e-7)]
        self._edges = edges = edges[np.argsort(edges[:, 0])]
        if np.any(np.r_[edges[:, 0], stop] - np.r_[start, edges[:, 0] + edges[:, 1]] > 1e-7):
            raise InputError(
                "The polygon does not surround the centre at every angle of the domain. If the centre lies "
                "on its boundary, give the angles of the two faces as domain.span_deg."
            )
        joints = edges[1:, 0]
        left, right = (side[:, 2] / np.cos(joints - side[:, 3]) for side in (edges[:-1], edges[1:]))
        ends = edges[[0, -1], 2] / np.cos([start, stop] - edges[[0, -1], 3])
        if not np.allclose(left, right, rtol=1e-6, atol=0) or (closed and abs(ends[0] / ends[1] - 1) > 1e-6):
            raise InputError(
                "The polygon is not star-shaped about the centre: an edge points straight at it."
            )
        self.corners = tuple(float(angle) for angle in edges[:, 0] if angle > start - 1e-7)

    def _edge(self, phi: Tensor) -> tuple[Tensor, Tensor]:
        edges = phi.new_tensor(self._edges)
        edge = edges[torch.bucketize(phi.contiguous(), edges[1:, 0].contiguous(), right=True)]
        return edge[..., 2], phi - edge[..., 3]

    def radius(self, phi: Tensor) -> Tensor:
        distance, offset = self._edge(phi)
        return distance / offset.cos()

    def slope(self, phi: Tensor) -> Tensor:
        distance, offset = self._edge(phi)
        return distance * offset.tan() / offset.cos()
