"""Motion out of the plane, in front of one camera.

A camera at distance Z, with its axis through a, sees a motion w towards it as the displacement (w/Z)(x − a).
A rigid motion has w/Z = d + t·x, with x measured from a chosen origin. Apart from a translation, it adds

    u = d x + (t·x)(x − a).

The axis is seldom known. It matters only beside a tilt, where it adds a uniform strain, so it is an unknown.
"""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.model import Prior
from torchdmol.numerics import identity

CAMERA = "camera"
MOTION_NAMES = ("dilation", "tilt_x", "tilt_y")  # d and t, the first of the unknowns
MOTIONS = len(MOTION_NAMES)
_USUAL_STRAIN = 1e-3  # that of 0.5 mm at 500 mm, or of a tilt by 0.5° at the edge of a 110 mm view
_AXIS_OFFSET = 0.5  # of the data's half width


@dataclass(frozen=True)
class Camera:
    """The unknowns (d, t, a), each as a multiple of its prior deviation from ``usual``.

    Attributes:
        origin: ``(2,)``.
        usual, scales, unknowns: ``(5,)`` each.
    """

    origin: Tensor
    usual: Tensor
    scales: Tensor
    unknowns: Tensor

    @classmethod
    def over(cls, points: Tensor, origin: Tensor) -> "Camera":
        """No motion, and the axis through the middle of all the ``points (N, 2)`` that the camera saw."""
        low, high = points.amin(0), points.amax(0)
        half = float((high - low).max()) / 2
        scales = points.new_tensor([_USUAL_STRAIN, *[_USUAL_STRAIN / half] * 2, *[_AXIS_OFFSET * half] * 2])
        usual = torch.cat([points.new_zeros(3), (low + high) / 2 - origin])
        return cls(origin, usual, scales, torch.zeros_like(usual))

    @property
    def block(self) -> Block:
        """Its place among a model's unknowns."""
        return Block(CAMERA, len(self.unknowns))

    @property
    def values(self) -> Tensor:
        """(d, t, a) ``(5,)``."""
        return self.usual + self.scales * self.unknowns

    def prior(self, blocks: Blocks) -> Prior:
        """Among a model's ``blocks``."""
        return Prior.normal(self.unknowns, blocks.embed(CAMERA, identity(len(self.unknowns), self.unknowns)))

    def without(self, motions: list[int]) -> "Camera | None":
        """With those of the first three unknowns held at zero; ``None`` if that leaves no motion."""
        kept = self.scales.new_tensor([k not in motions for k in range(len(self.scales))])
        camera = replace(self, scales=kept * self.scales, unknowns=kept * self.unknowns)
        return camera if camera.scales[:MOTIONS].any() else None

    def moved(self, step: Tensor) -> "Camera":
        """After a step ``(5,)`` in the unknowns."""
        return replace(self, unknowns=self.unknowns + step)

    def at(self, points: Tensor) -> Tensor:
        """The displacement ``(N, 2)`` that it adds."""
        x, (dilation, tilt, axis) = points - self.origin, self.values.split([1, 2, 2])
        return dilation * x + (x @ tilt)[:, None] * (x - axis)

    def slopes(self, points: Tensor) -> Tensor:
        """The derivative ``(N, 2, 5)`` of that by the unknowns."""
        x, (_, tilt, axis) = points - self.origin, self.values.split([1, 2, 2])
        by_axis = -torch.diag_embed((x @ tilt)[:, None].expand(-1, 2))
        return torch.cat([x[..., None], (x - axis)[..., None] * x[:, None], by_axis], -1) * self.scales
