"""Phases round one point, as the fitting engine sees them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchdmol.forward.cell.meshing import LEVELS
from torchdmol.inverse.bodies.sectors.candidate import CUTS, Candidate
from torchdmol.inverse.bodies.sectors.cell_problem import CellProblem
from torchdmol.inverse.bodies.sectors.moving_mesh import MovingMesh
from torchdmol.inverse.bodies.sectors.partition import edge_of, jumps
from torchdmol.inverse.bodies.sectors.play import Play
from torchdmol.inverse.bodies.sectors.prediction import SectorPrediction
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.camera import CAMERA, Camera
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.model import Prior
from torchdmol.inverse.statistics.core import Core
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import PRIOR_STD, STIFFNESS
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.numerics import identity

NARROWEST = math.radians(0.5)
_ANGLE_UNIT = 0.3  # radians that count as much as a unit of the coordinates
_TV_ROUNDING = 0.01


@dataclass(frozen=True)
class SectorModel:
    """A candidate under a load, on a mesh. Make another from it with ``revised``.

    Attributes:
        prior_center: The coordinates ``(6,)`` that the prior draws every phase towards.
        camera: ``None`` if it is fixed.
        tv: The weight, in χ², of the length of each jump in the coordinates (group TV).
        level, knots: See ``MovingMesh``.
        stretched: The mesh of the model that this one is a step away from.
    """

    candidate: Candidate
    load: Load
    prior_center: Tensor
    play: Play
    camera: Camera | None = None
    tv: float = 0.0
    level: int = 0
    knots: tuple[float, ...] = ()
    stretched: MovingMesh | None = field(default=None, repr=False)

    def revised(self, candidate: Candidate | None = None, **changes: Any) -> "SectorModel":
        """With a new mesh, no TV or knots unless given, and the prior at the candidate's scale."""
        candidate = candidate or self.candidate
        gap = coordinates.log_scale(candidate.x.mean(0) - self.prior_center)
        center = self.prior_center + gap * gap.new_tensor(coordinates.SCALING)
        plain = replace(self, candidate=candidate, prior_center=center, tv=0.0, knots=(), stretched=None)
        return replace(plain, **changes)

    @cached_property
    def mesh(self) -> MovingMesh:
        """Elements are stretched for as long as they can be, so that the misfit is smooth."""
        candidate = self.candidate
        if self.stretched is not None and self.stretched.fits(candidate.domain, candidate.cuts):
            return self.stretched
        return MovingMesh(
            candidate.domain, self.load, candidate.cuts, candidate.movable, self.level, self.knots
        )

    @cached_property
    def cell(self) -> CellProblem:
        """The forward problem, which all data sets share."""
        return CellProblem(self.candidate, self.load, self.mesh, self.level)

    @cached_property
    def next_level(self) -> "SectorModel":
        """The same on the next finer mesh, or on the one before if this is the finest."""
        return self.revised(level=self.level + 1 if self.level + 1 < len(LEVELS) else self.level - 1)

    @cached_property
    def blocks(self) -> Blocks:
        """The phases' own unknowns, the movable cuts in radians, the centre, the faces and the camera."""
        candidate = self.candidate
        room = 0.45 * (candidate.x.new_tensor(candidate.edges).diff() - NARROWEST).clamp(min=0)
        blocks = [Block(STIFFNESS, candidate.tangent.shape[1]), self._cuts(room.tolist())]
        # Free sectors and a turn of the faces can mimic each other, so the faces wait for the phases.
        blocks += self.play.blocks(candidate.domain, room[[0, -1]] * (0 if self.tv else 1))
        return Blocks([*blocks, self.camera.block if self.camera else Block(CAMERA, 0)], candidate.x)

    def _cuts(self, rooms: list[float]) -> Block:
        """A cut may move so far into each phase, which also keeps its known angle."""
        candidate, edges = self.candidate, self.candidate.edges
        bounds = candidate.x.new_zeros(2, len(candidate.movable_cuts))
        for column, cut in enumerate(candidate.movable_cuts):
            edge = edge_of(candidate.domain, cut)
            for row, index, sign in ((0, (edge - 1) % len(candidate.phases), -1), (1, edge, 1)):
                room = rooms[index]
                if known := candidate.phases[index].known:
                    room = min(room, 0.9 * (sign * (known.angle - edges[edge]) % math.tau) - 1e-8)
                bounds[row, column] = sign * max(room, 0.0)
        return Block(CUTS, bounds.shape[1], _ANGLE_UNIT, bounds)

    @property
    def material(self) -> Material:
        """The candidate's, for a user: it suits the domain as it was given, too."""
        material = self.candidate.material
        return material.reaching(self.play.given.span_deg) if self.play.faces else material

    @property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, Q)`` for all Q unknowns."""
        return self.blocks.embed(STIFFNESS, self.candidate.tangent)

    @property
    def core(self) -> Core:
        """See ``Cored``."""
        play = self.play
        return Core(
            self.candidate.x.new_tensor([play.chosen.center]), play.radius, play.inner_radius, play.core
        )

    def with_core(self, radius: float) -> "SectorModel":
        """See ``Cored``."""
        return self.revised(play=replace(self.play, core=radius))

    def covers(self, points: Tensor) -> Tensor:
        """See ``Cored``."""
        return self.play.covers(points)

    def moved(self, step: Mapping[str, Tensor]) -> "SectorModel":
        """See ``Model``."""
        camera = self.camera and self.camera.moved(step[CAMERA])
        return replace(self, candidate=self.candidate.moved(step), camera=camera, stretched=self.mesh)

    def prior(self) -> Prior:
        """See ``Model``."""
        x = self.candidate.x
        prior = self._phase_prior().plus(self.play.prior(self.candidate.domain, self.blocks, x))
        return prior.plus(self.camera.prior(self.blocks)) if self.camera else prior

    def _phase_prior(self) -> Prior:
        """Σ |x − centre|²/s² over the phases, plus ``tv`` times the length of each jump."""
        x, tangent = self.candidate.x, self.tangent
        difference = jumps(self.candidate.domain, len(x), x)
        lengths = ((difference @ x).square().sum(1) + _TV_ROUNDING**2).sqrt()
        coupling = self.tv / 2 * difference.T @ (difference / lengths[:, None])
        hessian = torch.kron(coupling + identity(len(x), x) / PRIOR_STD**2, identity(6, x))
        downhill = (self.prior_center - x) / PRIOR_STD**2 - coupling @ x
        value = ((x - self.prior_center) / PRIOR_STD).square().sum() + self.tv * lengths.sum()
        return Prior(float(value), tangent.T @ hessian @ tangent, tangent.T @ downhill.flatten())

    def predict(self, index: int, data: DataSet) -> SectorPrediction:
        """See ``Model``."""
        return SectorPrediction.of(self.cell, self.blocks, data, self.camera)
