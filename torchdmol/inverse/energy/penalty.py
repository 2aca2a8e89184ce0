"""Penalties on a stiffness ``(R, C, 6)`` over a ``Partition``. Each returns ``(R,)``."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.energy.map_functional import cells_of
from torchdmol.inverse.energy.partition import Partition
from torchdmol.model.domain import Domain
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import as_real, identity

Penalty = Callable[[Tensor, Partition], Tensor]


@dataclass(frozen=True)
class AdaptiveTV:
    """Stands for the default penalty: the form of total variation that suits each descent.

    The plain descent takes ``TotalVariation``. The preconditioned one and maps take the TV of the
    logarithm of the stiffness, with one length for each whole jump.
    """


@dataclass(frozen=True)
class TotalVariation:
    """The paper's TV: Σ length × Σᵢⱼ |jump of aᵢⱼ|, over the sides.

    Attributes:
        rounding: |x| becomes √(x² + ε²) − ε, where ε is this times the overall modulus. A sharp kink would
            make Adam amplify rounding errors.
    """

    rounding: float = 0.01

    def __post_init__(self) -> None:
        if not (isinstance(self.rounding, int | float) and self.rounding > 0):
            raise InputError(f"penalty.rounding must be positive; got {self.rounding!r}.")

    def __call__(self, stiffness: Tensor, partition: Partition) -> Tensor:
        return _variation(stiffness, partition, self.rounding * partition.modulus[:, None, None])

    def curvature(self, stiffness: Tensor, partition: Partition) -> Tensor:
        """The Hessian ``(6 C, 6 C)`` of the quadratic that bounds TV from above, at ``(C, 6)``."""
        sizes = (partition.jumps(stiffness) ** 2 + (self.rounding * partition.modulus) ** 2).sqrt()
        difference = partition.jumps(identity(len(stiffness), stiffness))
        blocks = torch.einsum("js,jc,jt->stc", difference, partition.lengths[:, None] / sizes, difference)
        return torch.diag_embed(blocks).transpose(1, 2).reshape(stiffness.numel(), -1)


@dataclass(frozen=True)
class Tikhonov:
    """A quadratic penalty.

    Attributes:
        order: 1 is ∫ |∇a|², as Σ length / distance × |jump of a|² over the sides, with the distance between
            the two centres. 0 is ∫ |a − start|².
    """

    order: int = 1

    def __post_init__(self) -> None:
        if self.order not in (0, 1):
            raise InputError(f"penalty.order must be 0 or 1; got {self.order!r}.")

    def __call__(self, stiffness: Tensor, partition: Partition) -> Tensor:
        if not self.order:
            return (stiffness - partition.start).square().sum(-1) @ partition.areas
        conductances = partition.lengths / partition.jumps(partition.centers).norm(dim=-1)
        return partition.jumps(stiffness).square().sum(-1) @ conductances


def no_penalty(stiffness: Tensor, partition: Partition) -> Tensor:
    """Zero for every stiffness."""
    return 0 * stiffness.sum((-1, -2))


def total_variation(
    stiffness: Any,
    domain: Domain | Specimen | Triangles,
    *,
    rounding: float = 0.0,
    elements: int | None = None,
) -> Tensor:
    """TV = Σₜ r(φₜ) Σᵢⱼ |aᵢⱼ^(t+1) − aᵢⱼ^t|, ``(...)``, for a stiffness ``(..., S, 6)`` on equal sectors.

    Each jump is weighted by the length of its interface. With ``rounding`` = ε, |x| becomes √(x² + ε²) − ε.
    On a specimen the sum is over the cells of an ``EnergyFunctional`` with that many ``elements``. Float64.
    """
    stiffness = as_real(stiffness, "The stiffness")
    body = domain if isinstance(domain, Domain) else cells_of(domain, elements, stiffness.shape[-2])
    return _variation(stiffness, Partition.of(body, stiffness.detach()), rounding or None)


def _variation(stiffness: Tensor, partition: Partition, rounding: Tensor | float | None) -> Tensor:
    steps = partition.jumps(stiffness)
    sizes = steps.abs() if rounding is None else (steps**2 + rounding**2).sqrt() - rounding
    return sizes.sum(-1) @ partition.lengths
