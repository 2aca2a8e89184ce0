"""Phases round one point, as the fitting procedure sees them."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import torch
from torch import Tensor

from torchdmol.forward.cell.meshing import LEVELS
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.model import BodyModel, SingularCell
from torchdmol.inverse.bodies.sectors import verdict
from torchdmol.inverse.bodies.sectors.candidate import INTERFACES, Candidate, Interfaces
from torchdmol.inverse.bodies.sectors.cell_problem import CellProblem
from torchdmol.inverse.bodies.sectors.field import SectorField, solution_of
from torchdmol.inverse.bodies.sectors.geometry import CENTER, FACES, SectorGeometry
from torchdmol.inverse.bodies.sectors.moving_mesh import MovingMesh
from torchdmol.inverse.bodies.sectors.partition import edge_of, jumps
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.stiffness import STIFFNESS, Stiffness
from torchdmol.inverse.result import Fit, Scatter
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.numerics import identity

NARROWEST = math.radians(0.5)


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorModel(BodyModel[SectorGeometry]):
    """A candidate under a load, on a mesh. The first of its ``extras`` is the ``Interfaces``.

    Attributes:
        level, knots: The arguments of the model's ``MovingMesh``.
        stretched: The mesh of the model that this one is a step away from.
    """

    part_name = "domain"
    load: Load
    level: int = 0
    knots: tuple[float, ...] = ()
    stretched: MovingMesh | None = None

    @classmethod
    def of(
        cls,
        candidate: Candidate,
        load: Load,
        geometry: SectorGeometry,
        extras: tuple[ParameterBlock, ...] = (),
        center: Tensor | None = None,
    ) -> "SectorModel":
        """A candidate on the coarsest mesh, with the prior about ``center (6,)``, or its own mean."""
        stiffness = Stiffness(
            phases=candidate.phases, center=candidate.x.mean(0) if center is None else center
        )
        extras = (candidate.interfaces, *extras)
        return cls(stiffness=stiffness, geometry=geometry, extras=extras, load=load).revised(candidate)

    def revised(self, candidate: Candidate | None = None, tv: float = 0.0, **changes: Any) -> Self:
        """The model on a new mesh, with no TV or knots unless given, and the prior at the new scale."""
        candidate, center = candidate or self.candidate, self.stiffness.center
        gap = coordinates.log_scale(candidate.x.mean(0) - center) * center.new_tensor(coordinates.SCALING)
        differences = jumps(candidate.domain, len(candidate.x), center)
        stiffness = replace(
            self.stiffness, phases=candidate.phases, center=center + gap, jumps=differences, tv=tv
        )
        model = self.with_blocks(stiffness, candidate.interfaces, *self.geometry.at(candidate.domain).blocks)
        return replace(replace(model, knots=(), stretched=None), **changes)

    def remeshed(self) -> Self:
        """The model on a mesh made for it."""
        return self.revised()

    def canonical(self) -> Self:
        """The model in its reported form: on a closed domain, phase 1 starts at the interface nearest 0°."""
        return self.revised(self.candidate.from_first_edge())

    def moved(self, step: Tensor) -> Self:
        """The model after a ``step (Q,)``, on this one's mesh stretched."""
        return replace(super().moved(step), stretched=self.mesh)

    @cached_property
    def candidate(self) -> Candidate:
        """The phases, their interfaces and the domain, as the blocks have them now."""
        interfaces = self.extras[0]
        assert isinstance(interfaces, Interfaces)
        return Candidate(self.geometry.domain, self.stiffness.phases, interfaces.angles, interfaces.movable)

    @cached_property
    def mesh(self) -> MovingMesh:
        """The model's mesh. Elements are stretched for as long as they can be, so that χ² is smooth."""
        domain, rays = self.candidate.domain, self.candidate.rays
        if self.stretched is not None and self.stretched.fits(domain, rays):
            return self.stretched
        return MovingMesh(domain, self.load, rays, self.candidate.movable, self.level, self.knots)

    @cached_property
    def forward(self) -> CellProblem:
        """The forward problem, which all data sets share."""
        return CellProblem(self.candidate, self.load, self.mesh, self.level)

    @cached_property
    def next_level(self) -> "SectorModel":
        """The model on the next finer mesh, or on the one before if this is the finest."""
        return self.revised(level=self.level + 1 if self.level + 1 < len(LEVELS) else self.level - 1)

    def field(self, data: DataSet) -> SectorField:
        """The displacement, with the unknown part of the boundary at zero."""
        return SectorField.of(self.forward, self.layout, data)

    def limits(self) -> dict[str, Tensor]:
        """The next step's bounds. A ray may move nearly half way into a phase, never past a known angle."""
        candidate, edges = self.candidate, self.candidate.edges
        rooms = 0.45 * (self.like.new_tensor(edges).diff() - NARROWEST).clamp(min=0)
        bounds = self.like.new_zeros(2, len(candidate.movable_rays))
        for column, ray in enumerate(candidate.movable_rays):
            edge = edge_of(candidate.domain, ray)
            for row, index, sign in ((0, (edge - 1) % len(candidate.phases), -1), (1, edge, 1)):
                room = float(rooms[index])
                if known := candidate.phases[index].known:
                    room = min(room, 0.9 * (sign * (known.angle - edges[edge]) % math.tau) - 1e-8)
                bounds[row, column] = sign * max(room, 0.0)
        # Free sectors and a turn of the faces can mimic each other, so the faces wait for the phases.
        return {INTERFACES: bounds} | self.geometry.limits(rooms[[0, -1]] * (0 if self.stiffness.tv else 1))

    @property
    def stage(self) -> str:
        """The name of a step of this model in the history."""
        return "sectors" if self.stiffness.tv else "phases"

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the phases: ``phase 1``, ``phase 2`` and so on."""
        return tuple(f"phase {number + 1}" for number in range(len(self.stiffness.phases)))

    @property
    def material(self) -> Material:
        """The candidate's material, reaching over the domain as it was given, too."""
        material, geometry = self.candidate.material, self.geometry
        return material.reaching(geometry.given.span_deg) if geometry.faces.size else material

    def watched(self) -> Tensor:
        """The rows ``(W, Q)`` that pick the angles of the interfaces from the unknowns."""
        return self.layout.selector(INTERFACES)

    def reported_jacobian(self) -> Tensor:
        """The derivative ``(7 P + 3, Q)`` of the coefficients, the edges in degrees and the centre."""
        candidate, layout = self.candidate, self.layout
        edges = self.like.new_zeros(len(candidate.edges), layout.size)
        for row, ray in zip(layout.selector(INTERFACES), candidate.movable_rays, strict=True):
            edges[edge_of(candidate.domain, ray)] = row
        if candidate.domain.closed:
            edges[-1] = edges[0]
        if layout.count(FACES):
            edges[[0, -1]] += layout.selector(FACES)[[0, -1]]
        coefficients = layout.embed(STIFFNESS, self.stiffness.jacobian.flatten(0, 1))
        return torch.cat([coefficients, torch.rad2deg(edges), layout.embed(CENTER, identity(2, edges))])

    def doubts(self, spread: Tensor) -> list[str]:
        """A "Not trusted" warning for each of several phases that the data hardly determines."""
        return verdict.unfounded_phases(spread)

    def place(self, point: Tensor) -> str:
        """Where a ``point (2,)`` lies, and what is likely to be wrong there."""
        given = " Check the load too, or fit the boundary with load.boundary=measured."
        extra = self.freeing_keys() if self.load.measured else given
        return verdict.place(self.geometry, self.candidate.rays, point) + extra

    def probes(self) -> tuple[Tensor, Tensor]:
        """Points ``(K, 2)`` on rings of equal area, and the areas ``(K,)`` that they stand for."""
        domain, like = self.candidate.domain, self.like
        angles, rings = domain.angles(180).to(like), ((torch.arange(30).to(like) + 0.5) / 30).sqrt()
        points = domain.point(rings[:, None], angles).flatten(0, 1)
        wanted = self.covers(points)
        return points[wanted], domain.radius(angles).square().repeat(30)[wanted]

    def singular_cells(self, term: Term) -> list[SingularCell]:
        """The whole domain is one cell. If its boundary is measured, that is the linear unknowns."""
        solution, shapes = solution_of(term), self.forward.shapes
        still = shapes.new_zeros(len(shapes), self.layout.size)
        return [SingularCell(solution, shapes if self.load.measured else None, still)]

    def cell_solution(self, number: int) -> Solution:
        """The solution, with a measured boundary at zero."""
        return self.forward.solution

    def for_differences(self, rim: Tensor | None) -> tuple[Self, Tensor | None]:
        """The model on the coarsest mesh, and the ``rim (k, R)`` interpolated to that."""
        coarse, mesh = self.revised(level=0), self.forward.mesh
        if rim is None:
            return coarse, None
        element, xi = mesh.locate(coarse.forward.mesh.node_angles())
        nodal = rim[mesh.dofs[element]].unflatten(1, (-1, 2))
        return coarse, torch.einsum("na,nack->nck", mesh.shapes(xi), nodal).flatten(0, 1)

    def result(self, term: Term, scatters: tuple[Scatter | None, ...], **shared: Any) -> Fit:
        """The answer round one point."""
        return Fit(solution=solution_of(term), scatter=scatters[0], **shared)


SectorMisfit = Misfit[SectorModel]
