"""A specimen's displacement at the points of one data set.

The displacement β of the cuts is linear in the unknowns γ. The c readings f of the load are linear conditions
on it, so that β = Φ f + N γ; see ``BodyProblem.load_basis``.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.forward.body.locating import Located
from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.sensitivity import field_rates
from torchdmol.inverse.bodies.specimen.sensors import BodySensors, PointSet
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.load_factor import LOAD_FACTOR, READING_ERRORS, LoadFactor, ReadingErrors
from torchdmol.inverse.solve.columns import Columns, ComponentSensors, Sensors
from torchdmol.inverse.solve.misfit import Term
from torchdmol.inverse.solve.model import LinearBlock
from torchdmol.numerics import identity, tall_product
from torchdmol.threads import LARGE_FIELD

Changes = Callable[[], dict[str, Tensor]]


@dataclass(frozen=True)
class SpecimenField:
    """The ``Field`` of a ``SpecimenModel``.

    Attributes:
        changes: Gives, by block, the derivative ``(T, 6, k)`` of the triangles' stiffness.
        load, errors: ``None`` if the data's resultants are not to be met, or are each exact.
        points, rows, sensors: The located points, the mask of those in use, and their weighted sensors.
        loaded, basis, on_cuts: Φ f ``(K,)``, N ``(K, K − c)`` and β ``(K,)``.
    """

    body: BodyProblem
    geometry: SpecimenGeometry
    changes: Changes
    load: LoadFactor | None
    errors: ReadingErrors | None
    data: DataSet
    points: PointSet
    rows: Tensor
    sensors: Sensors
    loaded: Tensor
    basis: Tensor
    on_cuts: Tensor

    @classmethod
    def of(
        cls,
        body: BodyProblem,
        geometry: SpecimenGeometry,
        changes: Changes,
        load: LoadFactor | None,
        errors: ReadingErrors | None,
        data: DataSet,
    ) -> "SpecimenField":
        """The field with γ at zero. Of a very large data set, only the points in use are located."""
        located = data.sampled if len(data.points) < LARGE_FIELD else data.used
        points, rows = body.space.locate(data.all_points[located]), data.used[located]
        basis = identity(len(body.cuts.penalty), body.stiffness)
        loaded = 0 * basis[0]
        if load:
            assert data.resultants is not None
            carriers, basis = body.load_basis
            readings = data.resultants + (errors.scales @ errors.values if errors else 0)
            loaded = carriers @ (load.sign * load.factor * readings)
        sensors = ComponentSensors.of(points.masked(rows, data.root_weights), data.component_weights)
        return cls(body, geometry, changes, load, errors, data, points, rows, sensors, loaded, basis, loaded)

    @cached_property
    def solution(self) -> BodySolution:
        """The field everywhere. Its specimen is the drawing as it was meshed, not placed."""
        return self.body.solution(self.geometry.meshed.specimen, self.on_cuts)

    def at(self, points: Tensor) -> Tensor:
        """The displacement ``(N, 2)``."""
        if points is self.data.points:
            return self._read(self.points)[self.rows]
        if len(points) < LARGE_FIELD:
            return self._read(self.body.space.locate(points))
        return self.solution.at(Located.of(self.body.mesh, points), "displacement")

    def linear_block(self) -> LinearBlock:
        """The cuts' linear unknowns. A slight roughness penalty holds what no data point sees."""
        penalty = self.data.roughness * self.basis.T @ self.body.cuts.penalty @ self.basis
        fields = tall_product(self.body.shape_fields, self.basis) if self.load else self.body.shape_fields
        return LinearBlock("displacement of the cuts", self._columns(fields), penalty)

    def with_linear(self, coefficients: Tensor) -> "SpecimenField":
        """The field for these ``coefficients`` γ."""
        return replace(self, on_cuts=self.loaded + self.basis @ coefficients)

    @cached_property
    def rates(self) -> dict[str, Tensor]:
        """u̇ ``(m, k)`` by block, with γ held. Where readings are met, β changes along Φ to keep them."""
        body, changes, geometry = self.body, self.changes(), self.geometry
        sizes = {name: each.shape[-1] for name, each in changes.items()}
        sizes |= {block.name: block.size for block in geometry.blocks}
        fields = body.shape_fields[:, :0]
        if any(sizes.values()):
            velocity = geometry.velocity if geometry.is_free else None
            fields, resultants = field_rates(
                body, self.solution, torch.cat(list(changes.values()), -1), velocity
            )
            if self.load:
                fields = fields - body.shape_fields @ body.load_basis[0] @ resultants
        rates = dict(zip(sizes, fields.split(list(sizes.values()), -1), strict=True))
        if self.load and self.errors:
            carriers = body.load_basis[0] * self.load.sign * self.load.factor
            rates[READING_ERRORS] = body.shape_fields @ carriers @ self.errors.scales
        return rates | ({LOAD_FACTOR: body.shape_fields @ self.loaded[:, None]} if self.load else {})

    def jacobian(self) -> dict[str, Columns]:
        """The derivative at fixed points, by block."""
        columns = {name: self._columns(fields) for name, fields in self.rates.items()}
        if self.geometry.is_free:
            # A cell moves rigidly, so no force is needed to continue V into it.
            speeds, blocks = (
                self.sensors.read(self.body.fields(self.geometry.velocity.nodal)),
                self.geometry.blocks,
            )
            gradient = self._gradient() if self.rows.all() else self._gradient()[self.rows]
            if (weights := self.data.component_weights) is not None:  # the sensors have weighed V, and not δu
                gradient = gradient * (weights[:, None] / weights).sqrt()
            drift = (gradient[..., :1] * speeds[:, :1]).addcmul_(gradient[..., 1:], speeds[:, 1:])
            for block, part in zip(blocks, drift.split([each.size for each in blocks], -1), strict=True):
                columns[block.name] = replace(
                    columns[block.name], direct=part, mix=-identity(block.size, part)
                )
        return columns

    def release(self) -> None:
        """Free the sensors' matrices, until they are next needed."""
        for each in (self.points, getattr(self.sensors, "plain", self.sensors)):
            assert isinstance(each, BodySensors)
            each.release()

    def _read(self, points: PointSet) -> Tensor:
        """The displacement, exact in the cells."""
        values, found = points.read(self.body.shape_fields @ self.on_cuts[:, None])[..., 0], points.located
        for number, rows in enumerate(found.cell_rows):
            if len(rows) and self.on_cuts.any():
                values[rows] = self.solution.cells[number].displacement(found.cell_points[number])
        return values

    def _gradient(self) -> Tensor:
        """∇u ``(N, 2, 2)`` at the located points."""
        found = self.points.located
        values = self.points.gradient(self.solution.nodal)
        for cell, rows, inside in zip(self.solution.cells, found.cell_rows, found.cell_points, strict=True):
            if len(rows):
                values[rows] = cell.gradient(inside)
        return values

    def _columns(self, fields: Tensor) -> Columns:
        return Columns.read_by(self.sensors, fields, self.data.values)


def field_of(term: Term) -> SpecimenField:
    """The field that a term of a ``SpecimenModel`` fitted."""
    assert isinstance(term.field, SpecimenField)
    return term.field
