"""A specimen's displacement at the points of one data set.

The displacement β of the cuts is linear in the unknowns γ. A force F is the one condition gᵀβ = F, so that
β = F φ + N γ, where φ is the smoothest β that carries a unit force, and N spans those that carry none.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.forward.body.locating import Located
from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.geometry import PLACEMENT, TIPS, Geometry
from torchdmol.inverse.bodies.specimen.sensitivity import Rates, by_geometry, by_stiffness, speeds
from torchdmol.inverse.bodies.specimen.space import BodySensors
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.camera import CAMERA, Camera
from torchdmol.inverse.solve.blocks import Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.misfit import Term
from torchdmol.inverse.solve.model import LinearBlock
from torchdmol.inverse.stiffness.phase import STIFFNESS
from torchdmol.numerics import identity
from torchdmol.threads import LARGE_FIELD

FORCE, CUTS = "force", "displacement of the cuts"
_TRANSLATION = 1e-7  # the penalty on the size of β, beside that on its steps


@dataclass(frozen=True)
class SpecimenPrediction:
    """See ``Prediction``.

    Attributes:
        changes: ``(k, T, 6)``, of the triangles' stiffness with each of its unknowns.
        force: F, per thickness; 0 if there is none to meet, and then ``unit`` is zero too.
        unit, basis, on_cuts: φ ``(K,)``, N ``(K, K or K − 1)`` and β ``(K,)``.
    """

    body: BodyProblem
    geometry: Geometry
    blocks: Blocks
    changes: Tensor
    camera: Camera | None
    data: DataSet
    force: float
    unit: Tensor
    basis: Tensor
    on_cuts: Tensor

    @classmethod
    def of(
        cls,
        body: BodyProblem,
        geometry: Geometry,
        blocks: Blocks,
        changes: Tensor,
        force: float | None,
        camera: Camera | None,
        data: DataSet,
    ) -> "SpecimenPrediction":
        """With γ at zero."""
        penalty = _penalty(body)
        unit, basis = torch.zeros_like(penalty[0]), identity(len(penalty), penalty)
        if force is not None:
            rates = (body.force_of_nodes @ body.shapes)[:, None]
            unit = torch.cholesky_solve(rates, torch.linalg.cholesky(penalty))[:, 0]
            unit, basis = unit / (unit @ rates), torch.linalg.qr(rates, mode="complete").Q[:, 1:]
        return cls(
            body, geometry, blocks, changes, camera, data, force or 0.0, unit, basis, (force or 0.0) * unit
        )

    @cached_property
    def solution(self) -> BodySolution:
        """The field. Its specimen is the drawing as it was meshed, not placed."""
        return self.body.solution(self.geometry.meshed.specimen, self.on_cuts)

    @cached_property
    def sensors(self) -> BodySensors:
        """For the points in use."""
        return self.body.space.sensors(self.data.points)

    def at(self, points: Tensor) -> Tensor:
        """The displacement ``(N, 2)``, as the camera sees it."""
        if points is self.data.points or len(points) < LARGE_FIELD:
            sensors = self.sensors if points is self.data.points else self.body.space.sensors(points)
            found = sensors.located
            values = sensors.read(self.body.shape_fields @ self.on_cuts[:, None])[..., 0]
            for number, rows in enumerate(found.cell_rows):
                if len(rows):
                    values[rows] = self.solution.cells[number].displacement(found.cell_points[number])
        else:
            values = self.solution.at(Located.of(self.body.mesh, points), "displacement")
        return values + self.camera.at(points) if self.camera else values

    def linear_blocks(self) -> list[LinearBlock]:
        """A slight penalty on steps between neighbouring nodes holds the parts that no data point sees."""
        penalty = self.data.roughness * self.basis.T @ _penalty(self.body) @ self.basis
        fields = self.body.shape_fields
        if self.basis.shape[1] < len(self.basis):  # otherwise it is the identity
            fields = fields @ self.basis
        return [LinearBlock(CUTS, self._columns(fields), penalty)]

    def with_linear(self, amounts: Mapping[str, Tensor]) -> "SpecimenPrediction":
        """See ``Prediction``."""
        return replace(self, on_cuts=self.force * self.unit + self.basis @ amounts[CUTS])

    @cached_property
    def rates(self) -> dict[str, Rates]:
        """By block, with γ held. Where a force is to be met, β changes along φ so as to keep it."""
        body, count, rates = self.body, self.blocks.count(PLACEMENT), {}
        if len(self.changes):
            rates[STIFFNESS] = by_stiffness(body, self.solution, self.changes)
        if count + self.blocks.count(TIPS):
            fields, force = by_geometry(body, self.solution, *self.geometry.nudged)
            rates[PLACEMENT] = Rates(fields[:, :count], force[:count])
            rates[TIPS] = Rates(fields[:, count:], force[count:])
        if not self.force:
            return rates
        unit = body.shape_fields @ self.unit[:, None]
        rates = {name: Rates(fields - unit * force, 0 * force) for name, (fields, force) in rates.items()}
        if self.blocks.count(FORCE):
            rates[FORCE] = Rates(self.force * unit, unit.new_tensor([self.force]))
        return rates

    def slopes(self) -> dict[str, Columns]:
        """See ``Prediction``."""
        slopes = {name: self._columns(rates.fields) for name, rates in self.rates.items()}
        if PLACEMENT in slopes:
            gradient = self.solution.at(self.sensors.located, "gradient").view(-1, 2, 2)
            drift = gradient @ self.sensors.read(speeds(self.body, *self.geometry.nudged))
            for name, part in zip(
                (PLACEMENT, TIPS), drift.tensor_split([slopes[PLACEMENT].size], -1), strict=True
            ):
                slopes[name] -= Columns.of(part)
        if self.camera:
            slopes[CAMERA] = Columns.of(self.camera.slopes(self.data.points))
        return slopes

    def nodal_slopes(self) -> Tensor:
        """``(n, Q)``: the rate of the nodal displacement by all unknowns."""
        size = self.body.mesh.size
        parts = (self.blocks.embed(name, rates.fields[:size]) for name, rates in self.rates.items())
        return sum(parts, self.unit.new_zeros(size, self.blocks.size))

    def _columns(self, fields: Tensor) -> Columns:
        return Columns.read_by(self.sensors, fields, self.data.values)


def prediction_of(term: Term) -> SpecimenPrediction:
    """That of a term of a ``SpecimenModel``."""
    assert isinstance(term.prediction, SpecimenPrediction)
    return term.prediction


def _penalty(body: BodyProblem) -> Tensor:
    steps = body.space.roughness
    return steps + _TRANSLATION * identity(len(steps), steps)
