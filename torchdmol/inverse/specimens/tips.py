"""Crack tips as unknowns: the ways that each may move, and how the drawing and its mesh follow."""

from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import SuperLU, splu

from torchdmol.forward.body.fence import NONE
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.model.drawing.plan import SMALLEST
from torchdmol.model.specimen import Specimen

_STRAIGHT_ON = 1e-6  # radians


def tip_directions(specimen: Specimen) -> np.ndarray:
    """Complex ``(S, k)``: the move of each of S tips for a unit of each unknown.

    A tip in one material has two. One on a straight interface slides along it, and any other stays.
    """
    columns = []
    for row, tip in zip(np.eye(len(specimen.tips)), specimen.tips, strict=True):
        first, *between, _ = tip.wedge.rays
        ahead = -np.exp(1j * first.angle) * row
        if not between:
            columns += [ahead, 1j * ahead]
        elif len(between) == 1 and not between[0].edge.sweep:
            columns += [ahead] if abs(between[0].angle - first.angle - np.pi) < _STRAIGHT_ON else []
    return np.array(columns, dtype=complex).reshape(len(columns), len(specimen.tips)).T


def with_tips_moved(specimen: Specimen, moves: np.ndarray) -> Specimen:
    """For complex ``moves (S,)``. A crack turns about its mouth, or about its last kink."""
    if not moves.any():
        return specimen
    cracks = list(specimen.cracks)
    for tip, move in zip(specimen.tips, moves, strict=True):
        points = cracks[tip.crack][:: 1 if tip.end else -1]
        given = specimen.cracks[tip.crack][:: 1 if tip.end else -1]
        pivot = specimen.plan.vertices[tip.wedge.rays[0].edge.last]
        inserted = [pivot] if abs(pivot - given[-2]) > SMALLEST * specimen.size else []
        cracks[tip.crack] = np.r_[points[:-1], inserted, points[-1] + move][:: 1 if tip.end else -1]
    return specimen.revised(cracks=cracks)


class TipMorph:
    """Each tip's cell moves rigidly, and turns with its crack. The inner points follow as if on springs."""

    def __init__(self, specimen: Specimen, layout: Triangulation) -> None:
        self._layout, self._vertices = layout, layout.plan.vertices
        places = specimen.plan.vertices[[tip.wedge.vertex for tip in specimen.tips]]
        own = [k for k, wedge in enumerate(layout.cells) if wedge.is_tip]
        centers = self._vertices[[layout.cells[k].vertex for k in own]]
        self.cells = [own[np.abs(centers - place).argmin()] for place in places]  # that of each tip

    @cached_property
    def radii(self) -> np.ndarray:
        """Of each tip's cell, ``(S,)``."""
        centers = self._vertices[[self._layout.cells[cell].vertex for cell in self.cells]]
        return np.abs(self._layout.points[[self._rim(cell)[0] for cell in self.cells]] - centers)

    def points(self, moves: np.ndarray) -> np.ndarray:
        """The layout's points after complex ``moves (S,)`` of the tips."""
        layout, fence = self._layout, self._layout.fence
        if not moves.any():
            return layout.points
        wedges, after = [layout.cells[cell] for cell in self.cells], self._vertices.copy()
        after[[wedge.vertex for wedge in wedges]] += moves
        shifts = np.zeros(len(layout.points), complex)
        for cell, wedge in zip(self.cells, wedges, strict=True):
            tip, pivot, rim = wedge.vertex, wedge.rays[0].edge.last, self._rim(cell)
            turn = (after[tip] - after[pivot]) / (self._vertices[tip] - self._vertices[pivot])
            offsets = layout.points[rim] - self._vertices[tip]
            shifts[rim] = after[tip] + offsets * turn / abs(turn) - layout.points[rim]
        on_rims = np.unique(fence.ends[fence.cell != NONE])
        for ray in (ray for wedge in wedges for ray in wedge.rays[:-1] if not ray.edge.sweep):
            own = np.unique(fence.ends[fence.edge == ray.number])
            distance = np.abs(layout.points[own] - self._vertices[ray.edge.first])
            own, distance = own[distance.argsort()], np.sort(distance)
            held = np.isin(own, on_rims) | (own == own[-1])
            shifts[own] = np.interp(distance, distance[held], shifts[own[held]])
        if len(shifts) > (count := len(fence.points)):
            inner, coupling = self._springs
            shifts[count:] = -inner.solve(coupling @ shifts[:count])
        return layout.points + shifts

    def _rim(self, cell: int) -> np.ndarray:
        fence = self._layout.fence
        return np.unique(fence.ends[fence.cell == cell])

    @cached_property
    def _springs(self) -> tuple[SuperLU, coo_array]:
        """Short sides are stiff, so that small triangles keep their shape."""
        layout, count = self._layout, len(self._layout.fence.points)
        one, other = layout.corners.ravel(), np.roll(layout.corners, 1, 1).ravel()
        weights = np.abs(layout.points[one] - layout.points[other]) ** -2
        links = coo_array((weights, (one, other)), shape=(len(layout.points),) * 2)
        matrix = laplacian(links + links.T).tocsc().astype(complex)
        return splu(matrix[count:, count:]), matrix[count:, :count]
