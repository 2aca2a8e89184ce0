"""A map as the fitting engine sees it: held as it is, on a common stiffness that is fitted."""

from dataclasses import dataclass, field
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import STIFFNESS


@dataclass(frozen=True)
class MapModel(SpecimenModel):
    """A cell's coordinates are the common ones, plus its ``values (T, m)`` times ``directions (m, 6)``."""

    values: Tensor = field(kw_only=True)
    directions: Tensor = field(kw_only=True)

    @cached_property
    def body(self) -> BodyProblem:
        """The forward problem."""
        return BodyProblem(self.geometry.space, cell_stiffness(self.x[0], self.values, self.directions))

    @cached_property
    def rates(self) -> Tensor:
        """∂a/∂x ``(T, 6, 6)`` of each cell."""
        if len(self.directions) == 1:
            return self.values.exp()[..., None] * coordinates.exp_jacobian(self.x[0])
        return coordinates.exp_jacobian(self.x + self.values @ self.directions)

    @property
    def _changes(self) -> Tensor:
        return torch.movedim(self.rates @ self.tangent[:, self.blocks[STIFFNESS]], -1, 0)


def cell_stiffness(x: Tensor, values: Tensor, directions: Tensor) -> Tensor:
    """``(..., T, 6)``, from the common coordinates ``(..., 6)`` and ``values (..., T, m)``."""
    if len(directions) == 1:
        return values.exp() * coordinates.exp(x)[..., None, :]
    return coordinates.exp(x[..., None, :] + values @ directions)
