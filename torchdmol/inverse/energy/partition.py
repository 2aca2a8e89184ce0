"""The sectors of a domain or the cells of a map, as a penalty sees them."""

from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.bodies.sectors.partition import rays_for
from torchdmol.model.domain import Domain
from torchdmol.model.stiffness import mean_modulus

_SAMPLES = 16  # angles in each sector, for its area and its centroid


@dataclass(frozen=True, eq=False)
class Partition:
    """C sectors or cells with J sides between them, for R realizations.

    Attributes:
        centers, areas: ``(C, 2)`` and ``(C,)``.
        pairs, lengths: The numbers ``(2, J)`` of the two neighbours at each side, and its length ``(J,)``.
        start: ``(R, C, 6)``, the stiffness that the descent began with.
    """

    centers: Tensor
    areas: Tensor
    pairs: Tensor
    lengths: Tensor
    start: Tensor

    @classmethod
    def of(cls, body: Domain | Triangles, start: Tensor) -> "Partition":
        """The cells of a map, or the equal sectors of a domain, for a ``start (..., C, 6)``."""
        if isinstance(body, Triangles):
            return cls(body.centers, body.areas, body.pairs, body.lengths, start)
        count = start.shape[-2]
        before = torch.arange(rays_for(body, count) if count > 1 else 0, device=start.device)
        edges = torch.deg2rad(start.new_tensor(body.sector_edges(count)))
        phi = body.angles(count * _SAMPLES).to(start)
        slivers = (body.radius(phi) ** 2 * (edges[1] - edges[0]) / (2 * _SAMPLES)).view(count, -1, 1)
        middles = body.point(torch.full_like(phi, 2 / 3), phi).view(count, -1, 2)
        centers, pairs = (
            (slivers * middles).sum(1) / slivers.sum(1),
            torch.stack([(before + 1) % count, before]),
        )
        return cls(centers, slivers.sum((1, 2)), pairs, body.radius(edges[before + 1]), start)

    @property
    def modulus(self) -> Tensor:
        """``(R,)``, the overall modulus of the start."""
        return overall_modulus(self.start)

    def jumps(self, values: Tensor) -> Tensor:
        """The change ``(..., J, m)`` of ``values (..., C, m)`` across each side."""
        return values[..., self.pairs[0], :] - values[..., self.pairs[1], :]

    def alone(self, index: int) -> "Partition":
        """The partition of one realization, as a batch of one."""
        return replace(self, start=self.start[index, None])


def overall_modulus(stiffness: Tensor) -> Tensor:
    """The geometric mean ``(...)`` of the mean moduli of a stiffness ``(..., C, 6)``."""
    return mean_modulus(stiffness).log().mean(-1).exp()
