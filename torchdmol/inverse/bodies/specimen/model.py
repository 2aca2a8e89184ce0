"""A whole specimen, as the fitting procedure sees it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from torchdmol.forward.body.solution import per_thickness, thickness_ratios
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.model import BodyModel, SingularCell
from torchdmol.inverse.bodies.specimen import force_check, readings, verdict
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem, cell_at_rest
from torchdmol.inverse.bodies.specimen.field import SpecimenField, field_of
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.cutting_angle import CUTTING_ANGLE
from torchdmol.inverse.parameters.load_factor import LoadFactor, ReadingErrors
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.result import Scatter, SpecimenFit
from torchdmol.inverse.solve.misfit import Term
from torchdmol.inverse.statistics.thresholds import HOLDING_RISE
from torchdmol.model.materials import Materials

_PROBES = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class SpecimenModel(BodyModel[SpecimenGeometry]):
    """One phase for each of P regions. It meets a data set's resultants if it has a ``LoadFactor``."""

    part_name = "window"
    holding_rise = HOLDING_RISE

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the regions."""
        return tuple(self.geometry.given.names)

    @cached_property
    def material(self) -> Materials:
        """The stiffness of each region, by name."""
        return Materials(dict(zip(self.names, self.stiffness.coefficients, strict=True)))

    @property
    def load(self) -> LoadFactor | None:
        """The factor on the load's readings; ``None`` if they are not to be met."""
        return next((block for block in self.extras if isinstance(block, LoadFactor)), None)

    @cached_property
    def triangle_stiffness(self) -> Tensor:
        """The coefficients ``(T, 6)`` in each triangle, times its thickness over the specimen's."""
        return self._by_triangle(self.stiffness.coefficients[..., None])[..., 0]

    def triangle_changes(self) -> dict[str, Tensor]:
        """The derivative ``(T, 6, k)`` of ``triangle_stiffness`` by each block that changes it."""
        changes = {STIFFNESS: self.stiffness.jacobian}
        if any(block.name == CUTTING_ANGLE for block in self.layout):
            changes[CUTTING_ANGLE] = self.stiffness.turning_rate[..., None]
        return {name: self._by_triangle(each) for name, each in changes.items()}

    def _by_triangle(self, values: Tensor) -> Tensor:
        """Spread ``values (P, 6, k)`` of the materials to the triangles, ``(T, 6, k)``, by thickness."""
        specimen, mesh = self.geometry.given, self.geometry.meshed.mesh
        return (
            values[specimen.zone_materials[mesh.layout.region]]
            * thickness_ratios(specimen, mesh)[:, None, None]
        )

    def forward(self) -> BodyProblem:
        """The forward problem. The model does not hold it, so its factors live only as long as a field."""
        return BodyProblem.shared(self.geometry.space, self.triangle_stiffness)

    def field(self, data: DataSet) -> SpecimenField:
        """The displacement, with the unknown part of the cuts' own at zero."""
        errors = next((block for block in self.extras if isinstance(block, ReadingErrors)), None)
        return SpecimenField.of(self.forward(), self.geometry, self.triangle_changes, self.load, errors, data)

    def limits(self) -> dict[str, Tensor]:
        """The bounds of the geometry's next step."""
        return self.geometry.limits()

    def on_level(self, level: int) -> Self:
        """The model on another of the ``LEVELS``."""
        return replace(self, geometry=replace(self.geometry, meshed=self.geometry.meshed.on_level(level)))

    def coefficient_jacobian(self) -> Tensor:
        """The derivative ``(6 P, Q)`` of the coefficients of ``material``."""
        return self.layout.embed(STIFFNESS, self.stiffness.jacobian.flatten(0, 1))

    def reported_jacobian(self) -> Tensor:
        """The derivative ``(6 P + 2 S, Q)`` of the coefficients, and of the place of every singular point."""
        geometry, mesh = self.geometry, self.geometry.space.mesh
        places = self.like.new_zeros(2 * len(mesh.cells), self.layout.size)
        if geometry.is_free and mesh.cells:
            rates = geometry.velocity.centers.flatten(0, 1)
            places = rates @ torch.cat([self.layout.selector(block.name) for block in geometry.blocks])
        return torch.cat([self.coefficient_jacobian(), places])

    def place(self, point: Tensor) -> str:
        """Where a ``point (2,)`` lies, and what is likely to be wrong there."""
        return verdict.place(self.geometry, point) + self.freeing_keys()

    def probes(self) -> tuple[Tensor, Tensor]:
        """Points ``(K, 2)`` of a square grid, which stand for equal areas ``(K,)``."""
        points = specimen_grid(self.geometry.specimen, _PROBES)
        points = points[self.covers(points)]
        return points, torch.ones_like(points[:, 0])

    def warnings(self, term: Term) -> list[str]:
        """A warning if the force across the section is far from the line of action that was given."""
        return force_check.direction_warnings(term) if self.load else []

    def doubts(self, spread: Tensor) -> list[str]:
        """A "Not trusted" warning if a size has reached its bound."""
        doubt = (
            "Not trusted: the data asks for sizes that are much further from the drawing than their "
            "tolerance. Check the drawing and the data's scale. If the sizes are only roughly known, "
            "raise specimen.dimension_std."
        )
        return [doubt] if self.geometry.dimensions.is_at_limit else []

    def scale_doubts(self, term: Term, variance: float) -> list[str]:
        """The reason, if there is one, why the force does not fix the scale, under that noise."""
        doubts = force_check.scale_doubts(term, self.tangent, variance) if self.is_scaled_by_force else []
        return doubts or (readings.contradictions(term, self.with_errors) if self.load else [])

    def with_errors(self, errors: ReadingErrors) -> Self:
        """The model with these errors of its readings in place of its own."""
        others = (block for block in self.extras if not isinstance(block, ReadingErrors))
        return replace(self, extras=(*others, errors))

    @property
    def is_scaled_by_force(self) -> bool:
        """Whether the scale of the stiffness comes from the load cell, and not from a known modulus."""
        return self.load is not None and self.load.stated_std is None

    def singular_cells(self, term: Term) -> list[SingularCell]:
        """The cell at each tip, sharp notch and junction."""
        field, layout = field_of(term), self.layout
        mesh, cells = field.body.mesh, []
        for number, (rim, wedge) in enumerate(zip(mesh.rims, mesh.layout.cells, strict=True)):
            solution = field.solution.stressed_cell(number)
            rates = (
                layout.embed(each.name, field.rates[each.name][rim])
                for each in layout
                if not each.is_additive
            )
            by_unknowns = sum(rates, self.like.new_zeros(len(rim), layout.size))
            cells.append(
                SingularCell(solution, field.body.shapes[rim] @ field.basis, by_unknowns, wedge.is_tip)
            )
        return cells

    def cell_solution(self, number: int) -> Solution:
        """The solution in one cell, with its rim at zero."""
        mesh = self.geometry.space.mesh
        ratios = thickness_ratios(self.geometry.given, mesh)[mesh.owners[number]]
        return per_thickness(cell_at_rest(mesh, self.triangle_stiffness, number), ratios)

    def result(self, term: Term, scatters: tuple[Scatter | None, ...], **shared: Any) -> SpecimenFit:
        """The answer for a specimen, on the points that lie in it at its fitted place."""
        specimen = self.geometry.specimen
        inside = specimen.contains(term.data.points)
        return SpecimenFit(
            solution=replace(field_of(term).solution, specimen=specimen),
            symmetry=tuple(phase.reported_symmetry for phase in self.stiffness.phases),
            scatters=scatters,
            **shared | {"data": shared["data"].select(inside), "residual": shared["residual"][inside]},
        )
