"""Motion out of the plane, in front of one camera.

A camera at distance Z, with its axis through a, sees a motion w towards it as the displacement (w/Z)(x − a).
A rigid motion has w/Z = d + t·x, with x measured from a chosen origin. Apart from a translation, it adds

    u = d x + (t·x)(x − a).

The axis is seldom known. It matters only beside a tilt, where it adds a uniform strain, so it is an unknown.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Self

import torch
from torch import Tensor

from torchdmol.inverse.parameters.imperfection import (
    Estimate,
    Experiment,
    Imperfection,
    estimates,
    in_every_fit,
)

_USUAL_STRAIN = 1e-3  # that of 0.5 mm at 500 mm, or of a tilt by 0.5° at the edge of a 110 mm view
_AXIS_OFFSET = 0.5  # of the data's half width


@dataclass(frozen=True, eq=False, kw_only=True)
class Camera(Imperfection):
    """The motion (d, t, a) is ``usual (5,)`` plus ``scales (5,)`` times the values, about ``origin (2,)``."""

    is_additive = True
    origin: Tensor
    usual: Tensor
    scales: Tensor

    @property
    def groups(self) -> list[range]:
        """The parameters that are tested and held together: the dilation, and the tilt."""
        return [range(1), range(1, 3)]

    def holding(self, numbers: Iterable[int]) -> Self:
        """The camera with the dilation, the tilt or both at zero."""
        kept = self.scales.new_tensor([k not in numbers for k in range(self.count)])
        scales = kept * self.scales
        return replace(self, scales=scales, values=kept * self.values, free=bool(scales[:3].any()))

    def displacement(self, points: Tensor) -> Tensor:
        """The false displacement u ``(N, 2)`` at ``points (N, 2)``."""
        x, (dilation, tilt, axis) = points - self.origin, self._motion.split([1, 2, 2])
        return (x - axis).mul_((x @ tilt)[:, None]).addcmul_(x, dilation)

    def displacement_jacobian(self, points: Tensor) -> Tensor:
        """The derivative ``(N, 2, 5)`` of u by the values."""
        x, (_, tilt, axis) = points - self.origin, self._motion.split([1, 2, 2])
        rates = x.new_zeros(len(x), 2, 5)
        rates[..., 0], rates[..., 1:3] = x, (x - axis)[..., None] * x[:, None]
        rates[:, 0, 3] = rates[:, 1, 4] = x @ -tilt
        return rates.mul_(self.scales)

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """The estimates of the dilation d and the tilt t."""
        return estimates(self.labels, self._motion, self.scales * covariance.diagonal().sqrt())

    @property
    def dilation(self) -> float:
        """The dilation d. The camera also magnifies the displacement by 1 + d, which u leaves out."""
        return float(self._motion[0])

    @property
    def _motion(self) -> Tensor:
        return self.usual + self.scales * self.values


@in_every_fit
def camera_at_rest(experiment: Experiment) -> Camera:
    """The camera's block at its start: no motion, and the axis through the middle of the view."""
    points, origin = experiment.points, experiment.origin
    low, high = points.amin(0), points.amax(0)
    half = float((high - low).max()) / 2
    can_move = experiment.is_boundary_fitted and not experiment.is_stereo
    return Camera(
        name="motion towards the camera",
        source="camera",
        free=can_move and experiment.unknowns.camera != "fixed",
        values=points.new_zeros(5),
        std=1.0,
        labels=("dilation", "tilt_x", "tilt_y"),
        optional=True,
        can_be_overruled=True,
        advice="If the data is from a stereo pair or a simulation, set data.camera=fixed",
        freeing_key="data.camera=auto" if can_move else "",
        origin=origin,
        usual=torch.cat([points.new_zeros(3), (low + high) / 2 - origin]),
        scales=points.new_tensor([_USUAL_STRAIN, *[_USUAL_STRAIN / half] * 2, *[_AXIS_OFFSET * half] * 2]),
    )
