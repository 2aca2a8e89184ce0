"""A candidate's displacement at the points of one data set, always from the exact radial solution."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import torch
from torch import Tensor

from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.galerkin.sensors import Sensors as PointSensors
from torchdmol.inverse.bodies.sectors.cell_problem import CellProblem
from torchdmol.inverse.bodies.sectors.geometry import CENTER, FACES
from torchdmol.inverse.bodies.sectors.partition import jumps
from torchdmol.inverse.bodies.sectors.sensitivity import field_jacobian
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.blocks import Layout
from torchdmol.inverse.solve.columns import Columns, ComponentSensors, Sensors
from torchdmol.inverse.solve.misfit import Term
from torchdmol.inverse.solve.model import LinearBlock
from torchdmol.numerics import identity

BOUNDARY = "boundary displacement"


@dataclass(frozen=True)
class SectorField:
    """The ``Field`` of a ``SectorModel``. Its linear unknowns multiply ``CellProblem.shapes``.

    Attributes:
        sensors: Builds H on first use, which a refused step under a given boundary never comes to.
    """

    cell: CellProblem
    layout: Layout
    data: DataSet
    solution: Solution
    sensors: Callable[[], Sensors]

    @classmethod
    def of(cls, cell: CellProblem, layout: Layout, data: DataSet) -> "SectorField":
        """The field with the unknown part of the boundary at zero."""
        plain = partial(PointSensors, cell.space, data.points, data.root_weights)
        sensors = cache(lambda: ComponentSensors.of(plain(), data.component_weights))
        return cls(cell, layout, data, cell.solution, sensors)

    def at(self, points: Tensor) -> Tensor:
        """The displacement ``(N, 2)``."""
        is_loaded = self.solution.boundary_displacement.any() or self.cell.nodal.has_forces()
        return self.solution.displacement(points) if is_loaded else torch.zeros_like(points)

    def linear_block(self) -> LinearBlock:
        """The boundary's linear unknowns. A slight roughness penalty holds what no data point sees."""
        cell, size = self.cell, self.cell.shapes.shape[1]
        penalty = cell.shapes.new_zeros(size, size)
        if cell.load.measured:
            difference = jumps(cell.mesh.domain, size // 2, penalty)
            penalty = self.data.roughness * torch.kron(difference.T @ difference, identity(2, penalty))
        columns = self._columns(cell.shape_fields) if size else Columns.zeros(self.data.values, 0)
        return LinearBlock(BOUNDARY, columns, penalty)

    def with_linear(self, coefficients: Tensor) -> "SectorField":
        """The field for these coefficients ``(K,)`` of the boundary's shapes."""
        given = self.cell.solution
        boundary = given.boundary_displacement + self.cell.shapes @ coefficients
        return replace(self, solution=given.with_boundary(boundary))

    def jacobian(self) -> dict[str, Columns]:
        """The derivative by each block. When the centre moves, the field goes with it: δu = −∇u."""
        fields = field_jacobian(self.cell, self.solution, self.layout.count(FACES))
        columns = {name: self._columns(field) for name, field in fields.items()}
        if self.layout.count(CENTER):
            columns[CENTER] = Columns.of(self.data.whitened(-self.solution.gradient(self.data.points)))
        return columns

    def _columns(self, fields: Tensor) -> Columns:
        return Columns.read_by(self.sensors(), fields, self.data.values)


def solution_of(term: Term) -> Solution:
    """The field that a term of a ``SectorModel`` fitted."""
    assert isinstance(term.field, SectorField)
    return term.field.solution
