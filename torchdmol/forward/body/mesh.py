"""Curved triangles and cells of one order, and their element matrices.

Each triangle is mapped by its own shape functions, through nodes that lie on the true arcs. A rim's nodes are
spaced by angle, so the triangles beside it have the cell's shape functions there, and the two conform.
"""

import cmath
import math
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.forward.body.nodes import Nodes, unknowns_of
from torchdmol.forward.body.triangle import MAX_ORDER, barycentric
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.forward.cell.assembly import Assembly, unit_tensors
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.model.domain import Domain
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.strokes import Stroke, along, as_pairs, spot


class BodyMesh:
    """T triangles of m nodes each, with n unknowns in all. It lives on the CPU.

    Attributes:
        points: Where the triangulation's points are now. A fit may move them, each rim rigidly.
        places: ``(T, m)``, complex: where each triangle's nodes are.
    """

    def __init__(self, layout: Triangulation, nodes: Nodes, points: np.ndarray) -> None:
        self.layout, self.nodes, self.points, self.element = layout, nodes, points, nodes.element
        self.order, self.size = self.element.order, 2 * nodes.count
        corners, weights = points[layout.corners], barycentric(self.element.nodes)
        self.places = corners @ weights.T
        rows, sides = layout.sweeps.nonzero()  # each arc's bulge fades towards the opposite corner
        after, before = weights.T[(sides + 1) % 3], weights.T[sides]
        t, chords = (1 + after - before) / 2, (corners[rows, (sides + 1) % 3] - corners[rows, sides])[:, None]
        bulges = chords * (along(0, 1, layout.sweeps[rows, sides, None], t) - t)
        np.add.at(self.places, rows, bulges * (before * after / np.maximum(t * (1 - t), 1e-30)))

    @classmethod
    def of(cls, layout: Triangulation, order: int) -> "BodyMesh":
        """The mesh of that order on a triangulation."""
        if not (isinstance(order, int) and 2 <= order <= MAX_ORDER):
            raise InputError(
                f"On a specimen, solver.order must be a whole number from 2 to {MAX_ORDER}; got {order}."
            )
        return cls(layout, Nodes(layout, order), layout.points)

    def __len__(self) -> int:
        return len(self.places)

    @cached_property
    def node_places(self) -> np.ndarray:
        """The complex position ``(n / 2,)`` of each node."""
        places = np.empty(self.nodes.count, complex)
        places[self.nodes.table] = self.places
        return places

    @cached_property
    def cells(self) -> list[Assembly]:
        """The angular elements of each cell."""
        return [Assembly(self._cell_mesh(number)) for number in range(len(self.layout.cells))]

    @cached_property
    def owners(self) -> list[Tensor]:
        """The triangle ``(E,)`` beside each element of each cell. It has that element's material."""
        return [torch.from_numpy(self.layout.rim(number)[0]) for number in range(len(self.layout.cells))]

    @cached_property
    def rims(self) -> list[Tensor]:
        """The indices of each cell's boundary unknowns among the mesh's n."""
        return [torch.from_numpy(unknowns_of(nodes)) for nodes in self.nodes.rims]

    def gradients(
        self, slopes: np.ndarray, rows: np.ndarray | slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """∇N ``(K, Q, 2, m)`` and det J ``(K, Q)`` in K triangles, from ``slopes (K or 1, Q, 2, m)``."""
        places, count = as_pairs(self.places - self.places[:, :1])[rows], slopes.shape[1]
        rates = slopes.reshape(len(slopes), 2 * count, len(self.element)) @ places
        a, b, c, d = np.moveaxis(rates.reshape(-1, count, 4), -1, 0)
        determinant = a * d - b * c
        inverse = np.stack([d, -b, -c, a], -1) / determinant[..., None]
        return inverse.reshape(-1, count, 2, 2) @ slopes, determinant

    @cached_property
    def rule(self) -> tuple[Tensor, Tensor]:
        """∇N ``(T, Q, 2, m)`` at the points of the element's rule, and the area ``(T, Q)`` of each."""
        gradients, determinant = self.gradients(self.element.rule_slopes[None])
        if not determinant.min() > 0:
            place = self.places[determinant.min(1).argmin()].mean()
            raise SolverError(f"The mesh folds over at {spot(place)}. Simplify the drawing there.")
        return torch.from_numpy(gradients), torch.from_numpy(determinant * self.element.weights)

    @cached_property
    def products(self) -> Tensor:
        """∫ ∂ⱼNₐ ∂ₗN_b on each triangle, as ``(T, j l, a b)``. Every element matrix follows from it."""
        (gradients, areas), m = self.rule, len(self.element)
        flat = gradients.flatten(2)
        integrals = flat.mT @ (flat * areas[..., None])
        return integrals.view(-1, 2, m, 2, m).transpose(2, 3).reshape(-1, 4, m * m)

    def matrices(self, stiffness: Tensor) -> Tensor:
        """The entries ``(..., 4 T m²)`` of all triangles' matrices, for a stiffness ``(..., T, 6)``."""
        return (_tensors(stiffness).mT @ self.products).flatten(-3)

    @cached_property
    def entries(self) -> np.ndarray:
        """The rows and columns ``(2, M)`` of the triangles' matrix entries, and then of the cells'."""
        table, parts = 2 * self.nodes.table[:, None, None], np.arange(2)
        rows = table[..., None] + parts[:, None, None, None]
        columns = table[..., None, :] + parts[:, None, None]
        blocks = [np.broadcast_arrays(rows, columns)]
        blocks += [np.broadcast_arrays(rim[:, None], rim) for rim in map(as_array, self.rims)]
        return np.hstack([np.reshape(block, (2, -1)) for block in blocks])

    def rule_gradient(self, nodal: Tensor) -> Tensor:
        """∂uᵢ/∂xⱼ ``(T, Q, i, j, R)`` at the points of the element's rule, for R fields ``nodal (n, R)``."""
        local = nodal.reshape(self.nodes.count, -1)[torch.from_numpy(self.nodes.table)]
        return (self.rule[0].flatten(1, 2) @ local).view(len(self), -1, 2, 2, nodal.shape[1]).transpose(2, 3)

    def nodal_forces(self, stress: Tensor) -> Tensor:
        """∫ σᵢⱼ ∂ⱼN ``(n, R)`` of the triangles, for R stresses ``(T, Q, i, j, R)`` at the rule's points."""
        (gradients, areas), table = self.rule, torch.from_numpy(self.nodes.table).flatten()
        weighted = (stress * areas[..., None, None, None]).transpose(2, 3).flatten(1, 2).flatten(2)
        forces = (gradients.flatten(1, 2).mT @ weighted).flatten(0, 1)
        return (
            forces.new_zeros(self.nodes.count, forces.shape[1])
            .index_add_(0, table, forces)
            .view(self.size, -1)
        )

    def _cell_mesh(self, number: int) -> Mesh:
        wedge, (triangles, sides) = self.layout.cells[number], self.layout.rim(number)
        sweeps, corners = -self.layout.sweeps[triangles, sides], self.points[self.layout.corners[triangles]]
        widest = int(sweeps.argmax())
        center = Stroke(
            corners[widest, (sides[widest] + 1) % 3], corners[widest, sides[widest]], sweeps[widest]
        ).center
        radius, start = cmath.polar(corners[0, (sides[0] + 1) % 3] - center)
        start -= math.tau * (start > 1e-9 and wedge.is_tip)  # so that the way ahead lies in (−180°, 180°]
        edges = start + np.r_[0, sweeps.cumsum()]
        span = None if wedge.closed else (math.degrees(start), math.degrees(min(edges[-1], start + math.tau)))
        domain = Domain(radius, center=(center.real, center.imag), span_deg=span)
        return Mesh(domain, edges.tolist(), self.order)


def _tensors(stiffness: Tensor) -> Tensor:
    """Cᵢⱼₖₗ ``(..., j l, i k)`` of a stiffness ``(..., 6)``."""
    units = unit_tensors(stiffness).view(4, 6, 4).transpose(0, 1).flatten(1)
    return (stiffness @ units).unflatten(-1, (4, 4))
