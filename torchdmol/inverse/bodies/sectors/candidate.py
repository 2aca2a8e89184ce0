"""A trial answer of the refinement: phases, the rays between them, the centre and the faces."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.geometry import ANGLE_UNIT
from torchdmol.inverse.bodies.sectors.partition import edges_of
from torchdmol.inverse.solve.blocks import ParameterBlock, Prior
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.model.domain import Domain
from torchdmol.model.material import Material

INTERFACES = "interfaces"


@dataclass(frozen=True, eq=False, kw_only=True)
class Interfaces(ParameterBlock):
    """Rising ``angles`` in radians, of which the ``movable`` ones are parameters, with no prior."""

    name: str = INTERFACES
    source: str = "undetermined"
    unit: float = ANGLE_UNIT
    angles: tuple[float, ...]
    movable: tuple[bool, ...]
    like: Tensor

    @property
    def count(self) -> int:
        """The number of movable interfaces."""
        return sum(self.movable)

    def moved(self, step: Tensor) -> Self:
        """The block after a ``step (k,)``."""
        turns, pairs = iter(step.tolist()), zip(self.angles, self.movable, strict=True)
        return replace(self, angles=tuple(angle + next(turns) if moves else angle for angle, moves in pairs))

    def prior(self) -> Prior:
        """A flat prior: no penalty."""
        return Prior.normal(self.like.new_zeros(0), self.like.new_zeros(0, self.count))


@dataclass(frozen=True)
class Candidate:
    """P phases on a domain.

    Attributes:
        rays: Rising angles in radians.
        movable: Which rays are interfaces to be placed, not given ones or the edges of trial sectors.
    """

    domain: Domain
    phases: tuple[Phase, ...]
    rays: tuple[float, ...]
    movable: tuple[bool, ...]

    @classmethod
    def of(cls, domain: Domain, material: Material) -> "Candidate":
        """A given material, with its phases and interfaces held fixed."""
        rays = material.interfaces(domain)
        edges = material.stiffness.new_tensor(edges_of(domain, rays))
        phases = tuple(Phase.fixed(stiffness) for stiffness in material.at((edges[1:] + edges[:-1]) / 2))
        return cls(domain, phases, rays, (False,) * len(rays))

    @property
    def edges(self) -> tuple[float, ...]:
        """The angles in radians that bound the phases."""
        return edges_of(self.domain, self.rays)

    @cached_property
    def x(self) -> Tensor:
        """The coordinates ``(P, 6)`` of the phases."""
        return torch.stack([phase.x for phase in self.phases])

    @cached_property
    def material(self) -> Material:
        """The phases as a material."""
        edges = [round(math.degrees(edge), 12) for edge in self.edges]
        return Material(coordinates.exp(self.x), edges)

    @cached_property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, k)`` for the k unknowns of all phases."""
        return torch.block_diag(*(phase.tangent for phase in self.phases))

    @property
    def interfaces(self) -> Interfaces:
        """The rays as a parameter block."""
        return Interfaces(angles=self.rays, movable=self.movable, like=self.x)

    @property
    def movable_rays(self) -> list[int]:
        """The numbers of the movable rays."""
        return [ray for ray, movable in enumerate(self.movable) if movable]

    def from_first_edge(self) -> "Candidate":
        """The phases, of which on a closed domain the first starts at the interface nearest to 0°."""
        if not (self.domain.closed and self.rays):
            return self
        first = min(range(len(self.rays)), key=lambda k: abs(math.remainder(self.rays[k], math.tau)))
        origin = math.remainder(self.rays[first], math.tau)
        rays = sorted((ray - self.rays[first]) % math.tau + origin for ray in self.rays)
        return replace(self, phases=self.phases[first:] + self.phases[:first], rays=tuple(rays))
