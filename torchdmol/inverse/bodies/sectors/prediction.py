"""A candidate's displacement at the points of one data set, always from the exact radial solution."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache

import torch
from torch import Tensor

from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.galerkin.sensors import Sensors
from torchdmol.inverse.bodies.sectors.candidate import CENTER, FACES
from torchdmol.inverse.bodies.sectors.cell_problem import CellProblem
from torchdmol.inverse.bodies.sectors.partition import jumps
from torchdmol.inverse.bodies.sectors.sensitivity import field_slopes
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.camera import CAMERA, Camera
from torchdmol.inverse.solve.blocks import Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.misfit import Term
from torchdmol.inverse.solve.model import LinearBlock
from torchdmol.numerics import identity

BOUNDARY = "boundary displacement"


@dataclass(frozen=True)
class SectorPrediction:
    """See ``Prediction``. Its linear unknowns are the amounts of ``CellProblem.shapes``.

    Attributes:
        sensors: Builds H on first use, which a refused step under a given boundary never comes to.
    """

    cell: CellProblem
    blocks: Blocks
    data: DataSet
    camera: Camera | None
    solution: Solution
    sensors: Callable[[], Sensors]

    @classmethod
    def of(
        cls, cell: CellProblem, blocks: Blocks, data: DataSet, camera: Camera | None
    ) -> "SectorPrediction":
        """With the unknown part of the boundary at zero."""
        return cls(cell, blocks, data, camera, cell.solution, cache(lambda: Sensors(cell.space, data.points)))

    def at(self, points: Tensor) -> Tensor:
        """The displacement ``(K, 2)``, as the camera sees it."""
        seen = self.camera.at(points) if self.camera else torch.zeros_like(points)
        if not (self.solution.boundary_displacement.any() or self.cell.nodal.has_forces()):
            return seen
        return seen + self.solution.displacement(points)

    def linear_blocks(self) -> list[LinearBlock]:
        """A slight penalty on steps between neighbouring nodes holds the parts that no data point sees."""
        cell, size = self.cell, self.cell.shapes.shape[1]
        if not size:
            return []
        penalty = cell.shapes.new_zeros(size, size)
        if cell.load.measured:
            difference = jumps(cell.mesh.domain, size // 2, penalty)
            penalty = self.data.roughness * torch.kron(difference.T @ difference, identity(2, penalty))
        return [LinearBlock(BOUNDARY, self._columns(cell.shape_fields), penalty)]

    def with_linear(self, amounts: Mapping[str, Tensor]) -> "SectorPrediction":
        """See ``Prediction``."""
        given = self.cell.solution
        boundary = given.boundary_displacement + self.cell.shapes @ amounts[BOUNDARY]
        return replace(self, solution=given.with_boundary(boundary))

    def slopes(self) -> dict[str, Columns]:
        """When the centre moves, the field goes with it: δu = −∇u."""
        fields = field_slopes(self.cell, self.solution, self.blocks.count(FACES))
        slopes = {name: self._columns(field) for name, field in fields.items()}
        if self.blocks.count(CENTER):
            slopes[CENTER] = Columns.of(-self.solution.gradient(self.data.points))
        if self.camera:
            slopes[CAMERA] = Columns.of(self.camera.slopes(self.data.points))
        return slopes

    def _columns(self, fields: Tensor) -> Columns:
        return Columns.read_by(self.sensors(), fields, self.data.values)


def solution_of(term: Term) -> Solution:
    """The field that a term of a ``SectorModel`` fitted."""
    assert isinstance(term.prediction, SectorPrediction)
    return term.prediction.solution
