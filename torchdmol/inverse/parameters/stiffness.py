"""The stiffness of P phases or regions, as a parameter block."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from torchdmol.inverse.solve.blocks import ParameterBlock, Prior
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.numerics import identity
from torchdmol.summary.samples import Constraint

STIFFNESS = "stiffness"
PRIOR_STD = 4.0  # of the coordinates: a factor of about 50, so it only holds what the data leaves free
_TV_ROUNDING = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class Stiffness(ParameterBlock):
    """The unknowns of each of the ``phases`` in turn.

    Attributes:
        center: The coordinates ``(6,)`` that the prior draws every phase towards.
        angle_deg: The direction of the phases' x axis in the data.
        jumps, tv: Differences ``(J, P)`` between phases, and the weight in χ² of the length of each.
    """

    name: str = STIFFNESS
    source: str = "undetermined"
    phases: tuple[Phase, ...]
    center: Tensor
    angle_deg: float = 0.0
    jumps: Tensor | None = None
    tv: float = 0.0

    @classmethod
    def about(cls, phases: tuple[Phase, ...], log_scale: float = 0.0) -> "Stiffness":
        """Phases that the prior draws towards an isotropic stiffness of that scale."""
        return cls(phases=phases, center=coordinates.ordinary(log_scale).to(phases[0].x))

    @cached_property
    def count(self) -> int:
        """The number of parameters that the symmetry classes and the known constants leave."""
        return sum(phase.tangent.shape[1] for phase in self.phases)

    @property
    def constraints(self) -> tuple[Constraint, ...]:
        """The class of each phase, and what is known of it."""
        return tuple(
            Constraint(each.reported_symmetry, each.known.constants if each.known else {})
            for each in self.phases
        )

    @cached_property
    def x(self) -> Tensor:
        """The coordinates ``(P, 6)``, in the data's axes."""
        return torch.stack([phase.x for phase in self.phases]) @ self._turn.T

    @cached_property
    def coefficients(self) -> Tensor:
        """The stiffness coefficients ``(P, 6)``, in the data's axes."""
        return coordinates.exp(self.x)

    @cached_property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, k)`` for the k unknowns q."""
        return torch.block_diag(*(self._turn @ phase.tangent for phase in self.phases))[:, : self.size]

    @cached_property
    def jacobian(self) -> Tensor:
        """The derivative ``(P, 6, k)`` of the coefficients."""
        return coordinates.exp_jacobian(self.x) @ self.tangent.unflatten(0, (-1, 6))

    @property
    def turning_rate(self) -> Tensor:
        """The derivative ``(P, 6)`` of the coefficients by ``angle_deg``."""
        rates = torch.deg2rad(self.x[:, [0, 1, 3, 2, 5, 4]] * self.x.new_tensor([0, 0, -2, 2, -4, 4]))
        return (coordinates.exp_jacobian(self.x) @ rates[..., None])[..., 0]

    def moved(self, step: Tensor) -> Self:
        """The block after a ``step (k,)``."""
        parts = step.split([phase.tangent.shape[1] for phase in self.phases])
        return replace(self, phases=tuple(map(Phase.moved, self.phases, parts)))

    def prior(self) -> Prior:
        """Σ |x − centre|²/s² over the phases, plus ``tv`` times the length of each jump (group TV)."""
        x, tangent = self.x, self.tangent
        plain = Prior.normal((x - self.center).flatten() / PRIOR_STD, tangent / PRIOR_STD)
        if not self.tv or self.jumps is None:
            return plain
        lengths = ((self.jumps @ x).square().sum(1) + _TV_ROUNDING**2).sqrt()
        coupling = self.tv / 2 * self.jumps.T @ (self.jumps / lengths[:, None])
        return Prior(
            plain.value + self.tv * float(lengths.sum()),
            plain.hessian + tangent.T @ torch.kron(coupling, identity(6, x)) @ tangent,
            plain.negative_gradient - tangent.T @ (coupling @ x).flatten(),
        )

    @cached_property
    def _turn(self) -> Tensor:
        return coordinates.turning(self.angle_deg, self.center)
