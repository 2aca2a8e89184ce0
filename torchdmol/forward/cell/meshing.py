"""How fine a mesh is for each purpose. Only a solve to a tolerance chooses its own; see ``adaptive``."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch

from torchdmol.forward.cell.edges import graded_edges, singular_angles, spaced_edges, uniform_edges
from torchdmol.forward.cell.mesh import Mesh, check_size
from torchdmol.model.domain import Domain


class Resolution(NamedTuple):
    """A rule for meshes.

    Attributes:
        order: The order of the elements. It is lowered, down to 2, to stay within ``unknowns``.
        step: The length of the longest element; see ``spaced_edges``.
        graded_to: The width that elements shrink to beside a singular point of the outer boundary.
    """

    order: int
    step: float
    graded_to: float = math.inf
    unknowns: int = 720

    def edges(self, domain: Domain, breaks: Sequence[float], singular: Sequence[float]) -> list[float]:
        """Edges on all ``breaks``, graded towards the corners, the faces and the ``singular`` angles."""
        spaced = spaced_edges(domain, breaks, self.step)
        return graded_edges(spaced, singular_angles(domain, singular), self.graded_to)

    def order_for(self, elements: int) -> int:
        """The order that so many elements can afford."""
        return max(2, min(self.order, self.unknowns // (2 * elements)))

    def mesh(
        self,
        domain: Domain,
        breaks: Sequence[float],
        device: torch.device,
        *,
        order: int | None = None,
        elements: int | None = None,
    ) -> Mesh:
        """A mesh by this rule. An ``order``, or a number of near-equal ``elements``, wins over it."""
        if elements is None:
            edges = self.edges(domain, breaks, breaks)
        else:
            check_size(elements, self.order_for(1) if order is None else order)
            edges = uniform_edges(domain, breaks, elements)
        return Mesh(domain, edges, self.order_for(len(edges) - 1) if order is None else order, device)


# A forward solve that is given only one of the order and the number of elements.
PLAIN = Resolution(6, math.pi / 8)
# A first look at a load, and the starting guess.
ROUGH = Resolution(4, math.pi / 8, unknowns=4096)
# The Adam stage. Smoothing, not the mesh, limits what displacements give, so they get by with a lower order.
ADAM_DISPLACEMENTS = Resolution(4, math.pi / 4, unknowns=200)
ADAM_STRAINS = Resolution(6, math.pi / 4, unknowns=200)
# The refinement moves to the next finer level while the data can resolve the difference.
LEVELS = (
    Resolution(4, 0.55),
    Resolution(5, 0.55, 0.15),
    Resolution(6, 0.55, 0.05),
    Resolution(7, 0.49, 0.015),
)
# Synthetic data: of higher order and finer grading than any that an inversion chooses.
REFERENCE = Resolution(9, math.pi / 6, 0.015, unknowns=1280)
# The panels of the quadrature rule on which synthetic strains are given.
STRAIN_RULE = Resolution(1, math.pi / 16, 2e-3)


def for_trial_sectors(level: int) -> Resolution:
    """``LEVELS[level]`` with fewer unknowns, for the many sectors among which interfaces are sought."""
    return LEVELS[level]._replace(unknowns=LEVELS[level].unknowns * (level + 3) // 8)
