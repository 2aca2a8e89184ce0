"""Fields a small step from the fitted one, from which any function of the field gets its error bar."""

from collections.abc import Iterator
from dataclasses import dataclass

import torch
from torch import Tensor

from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.parameters.camera import CAMERA
from torchdmol.inverse.statistics.nudges import Nudges


@dataclass(frozen=True)
class Neighbours:
    """See ``Scatter``. Only differences matter, so the coarsest mesh serves.

    Attributes:
        boundary: ``(n, 1 + k)`` on ``mesh``: the fitted displacement, and the shapes of the low modes.
        covariance: ``(Z, Z)``, of the model's unknowns and the strengths of those modes.
    """

    model: SectorModel
    mesh: Mesh
    boundary: Tensor
    covariance: Tensor

    def fields(self) -> Iterator[Solution]:
        """The fitted field, and then one step along each row of ``weights``."""
        model = self.model.revised(level=0)
        element, xi = self.mesh.locate(model.cell.mesh.node_angles())
        nodal = self.boundary[self.mesh.dofs[element]].unflatten(1, (-1, 2))
        boundary = torch.einsum("na,nack->nck", self.mesh.shapes(xi), nodal).flatten(0, 1)
        yield self._field(model, boundary[:, 0])
        for step in self._nudges.steps:
            own, modes = step.split([model.blocks.size, boundary.shape[1] - 1])
            moved = model.moved(model.blocks.split(own)) if own.any() else model
            yield self._field(moved, boundary[:, 0] + boundary[:, 1:] @ modes)

    @property
    def weights(self) -> Tensor:
        """See ``Scatter``."""
        return self._nudges.weights

    @property
    def _nudges(self) -> Nudges:
        """The camera is no part of the field."""
        varied = torch.ones_like(self.covariance[0], dtype=torch.bool)
        varied[self.model.blocks[CAMERA]] = False
        return Nudges.of(self.covariance, varied)

    def _field(self, model: SectorModel, boundary: Tensor) -> Solution:
        return model.cell.solution.with_boundary(boundary) if model.load.measured else model.cell.solution
