"""Finite elements in angle."""

import math
from bisect import bisect
from collections.abc import Iterable, Sequence
from itertools import pairwise
from numbers import Integral

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward import polynomials
from torchdmol.model.domain import Domain
from torchdmol.model.outline import TURN
from torchdmol.numerics import REAL

MAX_UNKNOWNS = 4096
MAX_ORDER = 24
SAME_ANGLE = 1e-7


class Mesh:
    """Lagrange elements of one order between ``edges`` (radians, rising over the whole span).

    Unknown ``2 j + c`` is component ``c`` of the displacement at node ``j``. With E elements and
    m = 2(p + 1), ``dofs (E, m)`` lists the unknowns of each element, and ``size`` counts them all.
    """

    def __init__(
        self, domain: Domain, edges: Sequence[float], order: int, device: torch.device | str = "cpu"
    ) -> None:
        count = len(edges) - 1
        check_size(count, order)
        covered = abs(edges[-1] - edges[0] - (domain.stop - domain.start)) < SAME_ANGLE
        aligned = domain.closed or abs(edges[0] - domain.start) < SAME_ANGLE
        if not (covered and aligned and all(left < right for left, right in pairwise(edges))):
            raise InputError("The edges of a mesh must rise, in radians, over the whole span of the domain.")
        self.domain, self.edges, self.order, self.device = domain, tuple(edges), order, torch.device(device)
        self.size = 2 * (count * order + (not domain.closed))
        if self.size < 6:
            raise InputError("A mesh needs at least three nodes. Raise solver.elements or solver.order.")
        self.element = polynomials.element(order, self.device)
        self._edges = torch.tensor(self.edges, dtype=REAL, device=device)
        self.middles, self.halves = (self._edges[1:] + self._edges[:-1]) / 2, self._edges.diff() / 2
        first = 2 * order * torch.arange(count, device=device)
        self.dofs = (first[:, None] + torch.arange(2 * order + 2, device=device)) % self.size

    def __len__(self) -> int:
        return len(self.edges) - 1

    def angles(self, xi: Tensor) -> Tensor:
        """The angles ``(E, Q)`` of local coordinates ``xi (Q,)`` in every element."""
        return (self.middles[:, None] + self.halves[:, None] * xi).clamp(self.edges[0], self.edges[-1])

    def node_angles(self) -> Tensor:
        """The angle of each node, ``(size / 2,)``."""
        angles = self.angles(self.element.nodes)
        return torch.cat([angles[:, :-1].flatten(), angles[-1, -1:]])[: self.size // 2]

    def locate(self, phi: Tensor) -> tuple[Tensor, Tensor]:
        """The element and the local coordinate in [−1, 1] of each angle."""
        if self.domain.closed:
            phi = self.edges[0] + (phi - self.edges[0]) % TURN
        index = torch.bucketize(phi.contiguous(), self._edges[1:-1], right=True)
        return index, (phi - self.middles[index]) / self.halves[index]

    def shapes(self, xi: Tensor) -> Tensor:
        """The shape functions ``(..., p + 1)`` at local coordinates ``(...)``."""
        return polynomials.legendre(xi, self.order + 1) @ self.element.shapes

    def slopes(self, xi: Tensor) -> Tensor:
        """The shape functions' derivatives ``(..., p + 1)`` by the local coordinate."""
        return polynomials.legendre(xi, self.order + 1) @ self.element.slopes

    def require_edges(self, angles: Iterable[float]) -> None:
        """Refuse a mesh in which one of these angles falls inside an element."""
        for angle in angles:
            angle = self.edges[0] + (angle - self.edges[0]) % TURN
            index = bisect(self.edges, angle)
            if (
                index < len(self.edges)
                and min(angle - self.edges[index - 1], self.edges[index] - angle) > 1e-6
            ):
                raise InputError(
                    f"The mesh has no edge at {math.degrees(angle):g}°, where the material, the boundary "
                    "condition or the outline changes. Build it with that angle among its breaks."
                )


def check_size(elements: int, order: int) -> None:
    """Refuse an order or a number of unknowns beyond the limits, before anything is allocated."""
    if not (isinstance(order, Integral) and 1 <= order <= MAX_ORDER):
        raise InputError(f"solver.order must be a whole number from 1 to {MAX_ORDER}; got {order}.")
    if not (isinstance(elements, Integral) and elements >= 1):
        raise InputError(f"solver.elements must be a whole number, at least 1; got {elements}.")
    if 2 * elements * order > MAX_UNKNOWNS:
        raise InputError(
            f"{elements} elements of order {order} make {2 * elements * order} unknowns, and the limit is "
            f"{MAX_UNKNOWNS}. Lower solver.elements; a few elements of high order are the most accurate."
        )
