"""A stereo pair's field, brought into the specimen's own plane.

The surface before and under load are each turned, about their centroids, until their best planes are level.
That takes out a tilt of the specimen and any finite rotation out of its plane. What is left of w is bending,
under which the face at +t/2 moves by −(t/2) ∇w more than the middle of the thickness does. Only a
uniform curvature is taken: finer waves of w are as likely to be thinning, or an error of the calibration.
"""

from collections.abc import Callable

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import MIN_POINTS
from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.model.measurement import Measurement, Surface

_SAMPLE = 20_000
_STRIPS = 4  # each way: the blocks that are left out in turn
_PLATE_THEORY = 0.2  # the correction's relative deviation: a uniform curvature is only roughly right


def in_plane(data: Measurement, usable: Callable[[Tensor], Tensor], thickness: float | None) -> Measurement:
    """The field of the mid-plane, with a ``surface``. One that has no w is returned as it is.

    Args:
        usable: Gives the mask of the points that the planes and the bending are fitted to.
        thickness: Without it, the field is that of the face.
    """
    if data.w is None or data.z is None or len(rows := usable(data.points).nonzero()[:, 0]) < MIN_POINTS:
        return data
    rows = rows[:: 1 + len(rows) // _SAMPLE]
    before = torch.cat([data.points, data.z[:, None]], 1)
    after = before + torch.cat([data.values, data.w[:, None].expand_as(data.values[..., :1])], -1)
    before = _levelled(before, rows)
    after = torch.stack([_levelled(each, rows) for each in after.reshape(-1, *before.shape)]).view_as(after)
    points, moved = before[:, :2], after - before
    values, w = moved[..., :2], moved[..., 2].reshape(-1, len(points))[0]
    shape, bend = _Polynomial(points[rows], 3), _Polynomial(points[rows], 2)
    slopes = shape.gradient(points[rows], shape.fit(before[rows, 2]))
    bending_std = 0.0
    if thickness is not None:
        whole = bend.fit(w[rows])
        values = values + thickness / 2 * bend.gradient(points, whole)
        doubts = [_PLATE_THEORY * whole, *(bend.fit(w[rows], ~block) - whole for block in bend.blocks())]
        sizes = [deformation_size(points[rows], bend.gradient(points[rows], each)) for each in doubts]
        field = deformation_size(points[rows], values.reshape(-1, *points.shape)[0, rows])
        bending_std = thickness / 2 * float(points.new_tensor(sizes).norm()) / max(field, 1e-300)
    surface = Surface(float(slopes.square().sum(1).mean().sqrt()), bending_std)
    return data.revised(
        points=points.contiguous(), values=values.contiguous(), z=None, w=None, surface=surface
    )


def _levelled(places: Tensor, rows: Tensor) -> Tensor:
    """``places (N, 3)``, turned by the least rotation that levels the best plane of those in ``rows``."""
    middle, plane = places[rows].mean(0), _Polynomial(places[rows, :2], 1)
    (slope,) = plane.gradient(middle[None, :2], plane.fit(places[rows, 2]))
    turn = places.new_zeros(3, 3)
    turn[:2, 2] = slope * torch.atan(slope.norm()) / slope.norm().clamp(min=1e-300)
    return middle + (places - middle) @ torch.linalg.matrix_exp(turn - turn.T).T


class _Polynomial:
    """Robust fits of a polynomial in x and y to values at ``points (N, 2)``."""

    def __init__(self, points: Tensor, degree: int) -> None:
        self._middle, self._scale = points.mean(0), points.std(0).clamp(min=1e-300)
        self._places = (points - self._middle) / self._scale
        self._powers = [(k, total - k) for total in range(degree + 1) for k in range(total + 1)]
        self._design = torch.stack(
            [self._places[:, 0] ** i * self._places[:, 1] ** j for i, j in self._powers], 1
        )

    def fit(self, values: Tensor, kept: Tensor | slice = slice(None)) -> Tensor:
        """The coefficients, by reweighted least squares on the points that are ``kept``."""
        design, values = self._design[kept], values[kept]
        weights = torch.ones_like(values)
        for _ in range(4):
            normal, right = design.T @ (design * weights[:, None]), design.T @ (values * weights)
            coefficients = torch.linalg.pinv(normal, rtol=1e-12, hermitian=True) @ right
            deviation = (values - design @ coefficients).abs()
            weights = 1 / (1 + (deviation / (5 * deviation.median() + 1e-300)) ** 4)
        return coefficients

    def gradient(self, points: Tensor, coefficients: Tensor) -> Tensor:
        """The gradient ``(N, 2)`` of the polynomial at ``points (N, 2)``."""
        x, y = ((points - self._middle) / self._scale).T
        total = torch.zeros_like(points)
        for (i, j), each in zip(self._powers, coefficients, strict=True):
            total += each * torch.stack([i * x ** max(i - 1, 0) * y**j, j * x**i * y ** max(j - 1, 0)], 1)
        return total / self._scale

    def blocks(self) -> list[Tensor]:
        """Masks ``(N,)`` of compact blocks, for a jackknife."""
        ranks = self._places.argsort(0).argsort(0) * _STRIPS // len(self._places)
        labels = ranks[:, 0] * _STRIPS + ranks[:, 1]
        return [labels == label for label in labels.unique()]
