"""A trial answer of the refinement: phases, the cuts between them, the centre and the faces."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.partition import edges_of
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import STIFFNESS, Phase, moved_phases
from torchdmol.model.domain import Domain
from torchdmol.model.material import Material

CUTS, CENTER, FACES = "cuts", "center", "faces"  # the blocks of unknowns


@dataclass(frozen=True)
class Candidate:
    """P phases on a domain.

    Attributes:
        cuts: Rising angles in radians.
        movable: Which cuts are interfaces to be placed, not given ones or the edges of trial sectors.
    """

    domain: Domain
    phases: tuple[Phase, ...]
    cuts: tuple[float, ...]
    movable: tuple[bool, ...]

    @classmethod
    def of(cls, domain: Domain, material: Material) -> "Candidate":
        """A given material, with its phases and interfaces held fixed."""
        cuts = material.interfaces(domain)
        edges = material.stiffness.new_tensor(edges_of(domain, cuts))
        phases = tuple(Phase.fixed(stiffness) for stiffness in material.at((edges[1:] + edges[:-1]) / 2))
        return cls(domain, phases, cuts, (False,) * len(cuts))

    @property
    def edges(self) -> tuple[float, ...]:
        """See ``edges_of``."""
        return edges_of(self.domain, self.cuts)

    @cached_property
    def x(self) -> Tensor:
        """The coordinates ``(P, 6)`` of the phases."""
        return torch.stack([phase.x for phase in self.phases])

    @cached_property
    def material(self) -> Material:
        """The same, as a material."""
        edges = [round(math.degrees(edge), 12) for edge in self.edges]
        return Material(coordinates.exp(self.x), edges)

    @cached_property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, k)`` for the k unknowns of all phases."""
        return torch.block_diag(*(phase.tangent for phase in self.phases))

    @property
    def movable_cuts(self) -> list[int]:
        """Their numbers."""
        return [cut for cut, movable in enumerate(self.movable) if movable]

    def moved(self, step: Mapping[str, Tensor]) -> "Candidate":
        """The candidate after a step in each block."""
        phases = moved_phases(self.phases, step[STIFFNESS])
        turns = dict(zip(self.movable_cuts, step[CUTS].tolist(), strict=True))
        cuts = tuple(cut + turns.get(index, 0.0) for index, cut in enumerate(self.cuts))
        domain = self.domain
        if len(step[CENTER]):
            domain = domain.moved((step[CENTER] + step[CENTER].new_tensor(domain.center)).tolist())
        if len(step[FACES]):  # a crack has one unknown for both
            domain = domain.turned(domain.start + float(step[FACES][0]), domain.stop + float(step[FACES][-1]))
        return replace(self, domain=domain, phases=phases, cuts=cuts)

    def from_first_edge(self) -> "Candidate":
        """The same. On a closed domain, the first phase then starts at the interface nearest to 0°."""
        if not (self.domain.closed and self.cuts):
            return self
        first = min(range(len(self.cuts)), key=lambda k: abs(math.remainder(self.cuts[k], math.tau)))
        origin = math.remainder(self.cuts[first], math.tau)
        cuts = sorted((cut - self.cuts[first]) % math.tau + origin for cut in self.cuts)
        return replace(self, phases=self.phases[first:] + self.phases[:first], cuts=tuple(cuts))
