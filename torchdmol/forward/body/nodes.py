"""The numbers of the nodes. Triangles share those of a common side, unless it lies on a crack."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components

from torchdmol.errors import InputError
from torchdmol.forward.body.triangle import triangle
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.model.drawing.strokes import spot

MAX_UNKNOWNS = 600_000


class Nodes:
    """The node numbering. Unknown ``2 j + c`` is component ``c`` of the displacement at node ``j``.

    Attributes:
        table: ``(T, m)``, the nodes of each triangle.
        rims: For each cell, its rim's nodes, anticlockwise.
        pairs: ``(2, J)``, the sides that are bonded to each other, each as 3 × triangle + side.
    """

    def __init__(self, mesh: Triangulation, order: int) -> None:
        self.element = element = triangle(order)
        self.pairs = one, other = _bonded(mesh)
        slots = np.arange(len(mesh.corners) * len(element)).reshape(-1, len(element))
        along = slots[:, element.sides].reshape(-1, order + 1)
        self.count, labels = _groups(slots.size, along[one].ravel(), along[other, ::-1].ravel())
        if 2 * self.count > MAX_UNKNOWNS:
            raise InputError(
                f"{len(slots):,} triangles of order {order} make {2 * self.count:,} unknowns, and the limit "
                f"is {MAX_UNKNOWNS:,}. Widen the narrowest gaps, choose a smaller specimen.window, or raise "
                "solver.tolerance."
            )
        self.table, self.rims = labels.reshape(slots.shape), []
        for number, wedge in enumerate(mesh.cells):
            rim = self.along(*mesh.rim(number))[:, ::-1]
            self.rims.append(rim[:, :-1].ravel() if wedge.closed else np.r_[rim[:, :-1].ravel(), rim[-1, -1]])
        self._require_one_piece(mesh)

    def along(self, triangles: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """The nodes ``(K, p + 1)`` along K sides."""
        return self.table[triangles[:, None], self.element.sides[sides]]

    @cached_property
    def pattern(self) -> tuple[np.ndarray, csr_array]:
        """Where each pair ``(T m m,)`` of a triangle's nodes is stored; and the matrix of all pairs."""
        pairs = (self.table[:, :, None] * self.count + self.table[:, None]).ravel()
        stored, slots = np.unique(pairs, return_inverse=True)
        return slots, csr_array((np.ones(len(stored)), np.divmod(stored, self.count)))

    def summed(self, matrices: np.ndarray) -> csr_array:
        """The matrix on all nodes, from one ``(T, m, m)`` on each triangle."""
        slots, pattern = self.pattern
        return csr_array(
            (np.bincount(slots, matrices.ravel()), pattern.indices, pattern.indptr), pattern.shape
        )

    def _require_one_piece(self, mesh: Triangulation) -> None:
        count, piece = _groups(len(self.table), *self.pairs // 3)
        if count > 1:
            place = mesh.points[mesh.corners[piece == np.bincount(piece).argmin()][0]].mean()
            raise InputError(
                f"The modelled material falls into {count} separate pieces; the smallest is at "
                f"{spot(place)}. Check the cracks and holes, or choose a specimen.window that holds one "
                "piece."
            )


def unknowns_of(nodes: np.ndarray) -> np.ndarray:
    """Both components of ``nodes (..., k)``, as ``(..., 2 k)``."""
    return (2 * nodes[..., None] + np.arange(2)).reshape(*nodes.shape[:-1], 2 * nodes.shape[-1])


def _bonded(mesh: Triangulation) -> np.ndarray:
    ends = np.sort(np.stack([mesh.corners, np.roll(mesh.corners, -1, 1)], -1)).reshape(-1, 2)
    keys = ends @ [len(mesh.points), 1]
    triangles, sides = mesh.sides_on(mesh.plan.of_kind("crack"))
    keys[3 * triangles + sides] = -1 - np.arange(len(sides))
    order = keys.argsort()
    same = np.flatnonzero(np.diff(keys[order]) == 0)
    return order[np.stack([same, same + 1])]


def _groups(count: int, one: np.ndarray, other: np.ndarray) -> tuple[int, np.ndarray]:
    links = coo_array((np.ones(len(one)), (one, other)), shape=(count, count))
    found, labels = connected_components(links, directed=False)
    return found, labels.astype(int)
