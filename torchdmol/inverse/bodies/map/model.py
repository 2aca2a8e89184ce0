"""A map as the fitting procedure sees it: held as it is, on a common stiffness that is fitted."""

from dataclasses import dataclass
from functools import cached_property

from torch import Tensor

from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.stiffness import coordinates


@dataclass(frozen=True, eq=False, kw_only=True)
class MapModel(SpecimenModel):
    """A triangle's coordinates are the common ones plus its ``values (T, m)`` times ``directions (m, 6)``."""

    values: Tensor
    directions: Tensor

    @property
    def fitted_values(self) -> Tensor:
        """The ``values``, with whatever parameter blocks add to them."""
        return self.values

    @cached_property
    def triangle_stiffness(self) -> Tensor:
        """The coefficients ``(T, 6)`` in each triangle."""
        return cell_stiffness(self.stiffness.x[0], self.fitted_values, self.directions)

    @cached_property
    def rates(self) -> Tensor:
        """∂a/∂x ``(T, 6, 6)`` of each triangle."""
        if len(self.directions) == 1:
            return self.fitted_values.exp()[..., None] * coordinates.exp_jacobian(self.stiffness.x[0])
        return coordinates.exp_jacobian(self.stiffness.x + self.fitted_values @ self.directions)

    def triangle_changes(self) -> dict[str, Tensor]:
        """The derivative ``(T, 6, k)`` of ``triangle_stiffness`` by the common stiffness."""
        return {STIFFNESS: self.rates @ self.stiffness.tangent}


def cell_stiffness(x: Tensor, values: Tensor, directions: Tensor) -> Tensor:
    """Each cell's stiffness ``(..., T, 6)``, from common coordinates ``(..., 6)`` and its ``values``."""
    if len(directions) == 1:
        return values.exp() * coordinates.exp(x)[..., None, :]
    return coordinates.exp(x[..., None, :] + values @ directions)
