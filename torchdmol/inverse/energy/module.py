"""The coefficients as the parameters of a module."""

from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.stiffness import SYMMETRIES, as_stiffness


class SectorStiffness(torch.nn.Module):
    """A stiffness ``(..., S, 6)`` that is positive definite for every value of the parameters.

    The parameters are those of its matrix logarithm, so a step of 0.01 changes it by about 1%, in any units.

    Args:
        initial: ``(..., S, 6)``. It is moved to a near member of the symmetry class.
        symmetry: ``anisotropic``, ``orthotropic`` or ``isotropic``.
    """

    def __init__(self, initial: Any, *, symmetry: str = "anisotropic") -> None:
        super().__init__()
        if symmetry not in SYMMETRIES:
            raise InputError(f"The symmetry must be {' or '.join(SYMMETRIES)}; got {symmetry!r}.")
        self.symmetry = symmetry
        start = coordinates.restrict(coordinates.log(as_stiffness(initial)), symmetry)
        self.logarithm = torch.nn.Parameter(start.clone())

    def forward(self) -> Tensor:
        """The six coefficients of each sector."""
        return coordinates.exp(coordinates.expand(self.logarithm, self.symmetry))
