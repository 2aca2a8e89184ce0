"""A whole specimen, as the fitting engine sees it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.geometry import Geometry
from torchdmol.inverse.bodies.specimen.prediction import FORCE, SpecimenPrediction
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.camera import CAMERA, Camera
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.model import Prior
from torchdmol.inverse.statistics.core import Core
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import PRIOR_STD, STIFFNESS, Phase, moved_phases
from torchdmol.model.materials import Materials
from torchdmol.numerics import identity


class Force(NamedTuple):
    """Per thickness, across the section: ``given`` times e^``log_factor``, whose prior is ``std``."""

    given: float
    std: float = 0.0
    log_factor: float = 0.0

    @property
    def value(self) -> float:
        """With its sign."""
        return self.given * math.exp(self.log_factor)


@dataclass(frozen=True)
class SpecimenModel:
    """One phase for each of P regions, on a geometry.

    Attributes:
        log_scale: That of the isotropic stiffness which the prior draws every phase towards.
        force, camera: ``None`` if there is none to meet, and if the camera is fixed.
        angle_deg: The direction of the phases' x axis in the data.
    """

    phases: tuple[Phase, ...]
    geometry: Geometry
    log_scale: float = 0.0
    force: Force | None = None
    camera: Camera | None = None
    angle_deg: float = 0.0

    @cached_property
    def x(self) -> Tensor:
        """The coordinates ``(P, 6)``, in the data's axes."""
        x = torch.stack([phase.x for phase in self.phases])
        return x @ coordinates.turning(self.angle_deg, x).T

    @cached_property
    def material(self) -> Materials:
        """The same, by name."""
        return Materials(dict(zip(self.geometry.given.names, coordinates.exp(self.x), strict=True)))

    @cached_property
    def body(self) -> BodyProblem:
        """The forward problem."""
        return BodyProblem(self.geometry.space, self.material.stiffness[self._regions])

    @cached_property
    def blocks(self) -> Blocks:
        """The phases' own unknowns, the placement, the tips, the force and the camera."""
        stiffness = Block(STIFFNESS, sum(phase.tangent.shape[1] for phase in self.phases))
        force = Block(FORCE, 1 if self.force and self.force.std else 0)
        camera = self.camera.block if self.camera else Block(CAMERA, 0)
        return Blocks([stiffness, *self.geometry.blocks(), force, camera], self.x)

    @cached_property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, Q)`` for all Q unknowns."""
        turn = coordinates.turning(self.angle_deg, self.x)
        return self.blocks.embed(
            STIFFNESS, torch.block_diag(*(turn @ phase.tangent for phase in self.phases))
        )

    @cached_property
    def stiffness_slopes(self) -> Tensor:
        """The same for the coefficients."""
        return torch.block_diag(*coordinates.exp_jacobian(self.x)) @ self.tangent

    @property
    def core(self) -> Core:
        """See ``Cored``."""
        return self.geometry.core

    def with_core(self, radius: float) -> Self:
        """See ``Cored``."""
        return replace(self, geometry=replace(self.geometry, core_radius=radius))

    def covers(self, points: Tensor) -> Tensor:
        """See ``Cored``."""
        return self.geometry.covers(points)

    def on_level(self, level: int) -> "SpecimenModel":
        """The same on another mesh."""
        meshed = replace(self.geometry.meshed, level=level)
        return replace(self, geometry=replace(self.geometry, meshed=meshed))

    def moved(self, step: Mapping[str, Tensor]) -> Self:
        """See ``Model``."""
        force = self.force and self.force._replace(
            log_factor=self.force.log_factor + float(step[FORCE].sum())
        )
        return replace(
            self,
            phases=moved_phases(self.phases, step[STIFFNESS]),
            geometry=self.geometry.moved(step),
            force=force,
            camera=self.camera and self.camera.moved(step[CAMERA]),
        )

    def prior(self) -> Prior:
        """See ``Model``."""
        return phase_prior(self.x, self.tangent, self.log_scale).plus(self.test_prior())

    def test_prior(self) -> Prior:
        """Its part that is not about the material."""
        prior = self.geometry.prior(self.blocks)
        if self.force and self.force.std:
            slope = self.blocks.embed(FORCE, identity(1, self.x)) / self.force.std
            prior = prior.plus(
                Prior.normal(self.x.new_tensor([self.force.log_factor / self.force.std]), slope)
            )
        return prior.plus(self.camera.prior(self.blocks)) if self.camera else prior

    def predict(self, index: int, data: DataSet) -> SpecimenPrediction:
        """See ``Model``."""
        force = None if self.force is None else self.force.value
        return SpecimenPrediction.of(
            self.body, self.geometry, self.blocks, self._changes, force, self.camera, data
        )

    @property
    def _changes(self) -> Tensor:
        """``(k, T, 6)``: of the triangles' stiffness, with each unknown of the phases."""
        return self.stiffness_slopes[:, self.blocks[STIFFNESS]].T.unflatten(1, (-1, 6))[:, self._regions]

    @property
    def _regions(self) -> Tensor:
        return torch.from_numpy(self.geometry.meshed.mesh.layout.region)


def phase_prior(x: Tensor, tangent: Tensor, log_scale: float) -> Prior:
    """It draws coordinates ``(P, 6)`` towards an isotropic stiffness of that scale."""
    return Prior.normal(
        (x - coordinates.ordinary(log_scale).to(x)).flatten() / PRIOR_STD, tangent / PRIOR_STD
    )
