"""Crack tips as unknowns: the ways that each may move, and how the drawing and its mesh follow."""

import math
from functools import cached_property

import numpy as np

from torchdmol.forward.body.fence import NONE
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.inverse.bodies.specimen.morph import Springs
from torchdmol.model.drawing.plan import SMALLEST, Plan
from torchdmol.model.drawing.strokes import Stroke, unit
from torchdmol.model.specimen import Specimen

_SAME = 1e-4  # radians
_OVERRUN = 10 * SMALLEST  # of the size: how far a crack is drawn beyond a mouth that has slid


class TipFreedom:
    """The k unknowns of a specimen's S tips, all lengths.

    A tip in one material has two, and its crack's mouth may slide along a smooth edge. A tip on a straight
    interface slides along that, and any other stays.

    Attributes:
        directions: Complex ``(2 S, k)``: how each unknown starts to move each tip, and then each mouth.
    """

    def __init__(self, specimen: Specimen) -> None:
        columns, count = [], len(specimen.tips)
        tips, mouths = np.eye(2 * count).reshape(2, count, 2 * count)
        for tip, at_tip, at_mouth in zip(specimen.tips, tips, mouths, strict=True):
            first, *between, _ = tip.wedge.rays
            ahead = -np.exp(1j * first.angle) * at_tip
            if not between:
                columns += [(ahead, 0.0), (1j * ahead, 0.0)]
                if edge := _smooth_edge(specimen.plan, first.edge.last):
                    columns.append((np.exp(1j * edge.heading(0)) * at_mouth, edge.sweep / edge.length))
            elif len(between) == 1 and not between[0].edge.sweep:
                columns += [(ahead, 0.0)] if abs(between[0].angle - first.angle - np.pi) < _SAME else []
        self.directions = np.array([each for each, _ in columns], complex).reshape(len(columns), 2 * count).T
        self._curvatures = np.array([curvature for _, curvature in columns])

    def moves(self, values: np.ndarray) -> np.ndarray:
        """The tips' and mouths' complex moves ``(2 S,)``, for ``values (k,)``. A mouth follows its edge."""
        turns = self._curvatures * values
        return self.directions @ (values * np.sinc(turns / math.tau) * np.exp(0.5j * turns))


def _smooth_edge(plan: Plan, vertex: int) -> Stroke | None:
    """The edge on one side of a crack's mouth, if the mouth lies on one smooth free edge or cut."""
    others = [edge for _, edge in plan.leaving()[vertex] if edge.kind != "crack"]
    if len(others) != 2 or not others[0].kind == others[1].kind != "interface":
        return None
    one, other = map(plan.stroke, others)
    kink = abs(np.exp(1j * one.heading(0)) + np.exp(1j * other.heading(0)))
    bend = abs(one.sweep / one.length + other.sweep / other.length) * min(one.length, other.length)
    return one if max(kink, bend) < _SAME else None


def with_tips_moved(specimen: Specimen, moves: np.ndarray) -> Specimen:
    """The specimen after complex ``moves (2 S,)``. A crack stays straight from tip to mouth or last kink."""
    if not moves.any():
        return specimen
    cracks, vertices = list(specimen.cracks), specimen.plan.vertices
    for tip, move, slide in zip(specimen.tips, *moves.reshape(2, -1), strict=True):
        order = 1 if tip.end else -1
        *before, end = cracks[tip.crack][::order]
        pivot = vertices[tip.wedge.rays[0].edge.last]
        is_drawn = abs(pivot - specimen.cracks[tip.crack][::order][-2]) < SMALLEST * specimen.size
        if slide:
            outward = unit(pivot + slide - end - move)
            before = before[:-1] if is_drawn else before
            before.append(pivot + slide + (abs(slide) + _OVERRUN * specimen.size) * outward)
        elif not is_drawn:
            before.append(pivot)
        cracks[tip.crack] = np.array([*before, end + move])[::order]
    return specimen.revised(cracks=cracks)


class TipMorph:
    """How a mesh follows the tips. Each tip's cell moves rigidly, and the inner points as if on springs."""

    def __init__(self, specimen: Specimen, layout: Triangulation) -> None:
        self._layout, self._vertices = layout, layout.plan.vertices
        places = specimen.plan.vertices[[tip.wedge.vertex for tip in specimen.tips]]
        own = [k for k, wedge in enumerate(layout.cells) if wedge.is_tip]
        centers = self._vertices[[layout.cells[k].vertex for k in own]]
        self.cells = [own[np.abs(centers - place).argmin()] for place in places]  # that of each tip

    @cached_property
    def rooms(self) -> np.ndarray:
        """``(2 S,)``: the radius of each tip's cell, and the shortest side at each mouth."""
        fence, wedges = self._layout.fence, [self._layout.cells[cell] for cell in self.cells]
        radii = (
            fence.points[[self._rim(cell)[0] for cell in self.cells]]
            - self._vertices[[w.vertex for w in wedges]]
        )
        sides = [np.abs(fence.chords[(fence.ends == point).any(1)]).min() for point in self._pivots]
        return np.r_[np.abs(radii), sides]

    def points(self, moves: np.ndarray) -> np.ndarray:
        """The layout's points after complex ``moves (2 S,)`` of the tips and the mouths."""
        layout, fence = self._layout, self._layout.fence
        if not moves.any():
            return layout.points
        wedges, after = [layout.cells[cell] for cell in self.cells], self._vertices.copy()
        np.add.at(after, [*(w.vertex for w in wedges), *(w.rays[0].edge.last for w in wedges)], moves)
        shifts = np.zeros(len(fence.points), complex)
        shifts[self._pivots] = moves[len(wedges) :]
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
        return layout.points + self._springs.followed(shifts)

    @cached_property
    def _pivots(self) -> list[int]:
        """The fence's nearest point to the far end of each tip's straight piece of crack."""
        ends = self._vertices[[self._layout.cells[cell].rays[0].edge.last for cell in self.cells]]
        return [int(np.abs(self._layout.fence.points - end).argmin()) for end in ends]

    def _rim(self, cell: int) -> np.ndarray:
        fence = self._layout.fence
        return np.unique(fence.ends[fence.cell == cell])

    @cached_property
    def _springs(self) -> Springs:
        return Springs(self._layout)
