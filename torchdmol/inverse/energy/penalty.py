"""The total variation of a stiffness over the sectors."""

import torch
from torch import Tensor

from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.bodies.sectors.partition import jumps, rays_of
from torchdmol.inverse.energy.map_functional import cell_variation
from torchdmol.model.domain import Domain
from torchdmol.model.specimen import Specimen


def interface_lengths(domain: Domain, like: Tensor) -> Tensor:
    """r(φ) ``(J,)`` at the jumps between the equal sectors of a stiffness ``(..., S, 6)``."""
    edges = torch.deg2rad(like.new_tensor(domain.sector_edges(like.shape[-2])))
    return domain.radius(edges[1:][: len(rays_of(domain, edges.tolist()))])


def total_variation(
    stiffness: Tensor,
    domain: Domain | Specimen | Triangles,
    *,
    rounding: float = 0.0,
    elements: int | None = None,
) -> Tensor:
    """TV = Σₜ r(φₜ) Σᵢⱼ |aᵢⱼ^(t+1) − aᵢⱼ^t|, ``(...)``, for a stiffness ``(..., S, 6)`` on equal sectors.

    Each jump is weighted by the length of its interface. With ``rounding`` = ε, |x| becomes √(x² + ε²) − ε.
    On a specimen it is that of the cells of an ``EnergyFunctional`` with so many ``elements``.
    """
    if not isinstance(domain, Domain):
        return cell_variation(stiffness, domain, elements, rounding)
    steps = jumps(domain, stiffness.shape[-2], stiffness) @ stiffness
    sizes = (steps**2 + rounding**2).sqrt() - rounding if rounding else steps.abs()
    return sizes.sum(-1) @ interface_lengths(domain, stiffness)
