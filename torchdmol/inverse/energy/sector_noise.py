"""How much noise a smooth field sees in each sector.

A sector that an interface crosses cannot fit its data, and leaves a residual that is smooth. Counted as white
noise, it would outweigh any penalty and drag every other sector far off. So each sector is divided into
patches. Over a patch of n points with a mean residual r̄, n r̄² is σ² for white noise, and up to n times more
for a smooth residual. Its mean over a sector's patches is taken as that sector's variance. This allows for
correlated noise as well.
"""

import math

import torch
from torch import Tensor

from torchdmol.model.domain import Domain

_RINGS = 3  # of equal area
_FEWEST_WEDGES = 32  # in all, and at least two to a sector


class SectorNoise:
    """Estimates the noise variance in each of ``sectors`` equal sectors, at ``points (N, 2)``."""

    def __init__(self, domain: Domain, sectors: int, points: Tensor) -> None:
        scale, phi = domain.locate(points)
        wedges = sectors * max(2, math.ceil(_FEWEST_WEDGES / sectors))
        wedge = ((phi - domain.start) / (domain.stop - domain.start) * wedges).long().clamp(0, wedges - 1)
        self._patch = wedge * _RINGS + (scale**2 * _RINGS).long().clamp(max=_RINGS - 1)
        self._counts = torch.bincount(self._patch, minlength=wedges * _RINGS).view(sectors, -1)

    def variances(self, residual: Tensor) -> Tensor:
        """Each sector's variance σₜ² ``(S,)`` for a residual ``(N, 2)``, at least its overall mean square."""
        sums = residual.new_zeros(self._counts.numel(), 2).index_add_(0, self._patch, residual)
        squares = sums.square().mean(-1).view_as(self._counts) / self._counts.clamp(min=1)
        return (squares.sum(-1) / (self._counts > 0).sum(-1).clamp(min=1)).maximum(residual.square().mean())
