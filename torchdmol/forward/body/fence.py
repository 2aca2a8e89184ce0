"""The segments of the constrained triangulation: the plan's edges, and the rim of each cell."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from torchdmol.model.drawing.corners import Wedge
from torchdmol.model.drawing.plan import VOID, Plan
from torchdmol.model.drawing.strokes import along, as_pairs

NONE = -1
_REACH = 0.36  # a cell's radius, over the distance to the nearest other feature
_CURVED_REACH = 0.01  # the same over a curved ray's radius: inside a cell, its tangent stands for it


@dataclass(frozen=True)
class Fence:
    """The constraints of a triangulation: S segments between complex ``points``.

    Attributes:
        ends, sides: ``(S, 2)``: the first and last point; the region on the left and on the right, which is
            negative where there are to be no triangles.
        sweeps, edge, cell: ``(S,)``: the turn; the plan's edge, or else the cell, that each is part of.
    """

    points: np.ndarray
    ends: np.ndarray
    sweeps: np.ndarray
    sides: np.ndarray
    edge: np.ndarray
    cell: np.ndarray

    @classmethod
    def round(cls, plan: Plan, cells: Sequence[Wedge], largest: float) -> "Fence":
        """The plan's fence, with a disc or sector of radius at most ``largest`` clear for each cell."""
        radii = {wedge.vertex: min(largest, _room(plan, wedge.vertex)) for wedge in cells}
        points, rows = list(plan.vertices), []
        stops: dict[tuple[int, int], int] = {}  # where an edge, coming from a vertex, meets the rim
        hollow = set()  # the edge, the vertex, and the side on which the cell lies as seen from there
        for number, wedge in enumerate(cells):
            center, radius = plan.vertices[wedge.vertex], radii[wedge.vertex]
            for ray in wedge.rays:
                if stops.setdefault((ray.number, wedge.vertex), len(points)) == len(points):
                    points.append(center + cmath.rect(radius, ray.angle))
            for one, other in pairwise(wedge.rays):
                hollow |= {(one.number, wedge.vertex, 0), (other.number, wedge.vertex, 1)}
                first, last = (stops[ray.number, wedge.vertex] for ray in (one, other))
                sweep, sides = (other.angle - one.angle) / 2, (VOID, one.edge.left, NONE, number)
                if sweep > math.pi / 2:  # a stroke cannot go all the way round
                    rows += [(first, len(points), sweep, *sides), (len(points), last, sweep, *sides)]
                    points.append(center + cmath.rect(radius, one.angle + sweep))
                else:
                    rows.append((first, last, 2 * sweep, *sides))
        for number, (edge, stroke) in enumerate(zip(plan.edges, plan.strokes, strict=True)):
            first, last = (stops.get((number, vertex), vertex) for vertex in edge[:2])
            kept = 1 - sum(radii[vertex] for vertex in edge[:2] if (number, vertex) in stops) / stroke.length
            rows.append((first, last, edge.sweep * kept, edge.left, edge.right, number, NONE))
            for stub, stop in ((edge, first), (edge.reversed(), last)):
                left = VOID if (number, stub.first, 0) in hollow else stub.left
                right = VOID if (number, stub.first, 1) in hollow else stub.right
                if stop != stub.first and max(left, right) >= 0:
                    rows.append((stub.first, stop, 0.0, left, right, number, NONE))
        table = np.array(rows)
        used, ends = np.unique(table[:, :2].astype(int), return_inverse=True)
        labels = table[:, 3:].astype(int)
        return cls(np.array(points)[used], ends.reshape(-1, 2), table[:, 2], labels[:, :2], *labels[:, 2:].T)

    @property
    def chords(self) -> np.ndarray:
        """The complex chord ``(S,)`` of each segment, from its first point to its last."""
        return np.diff(self.points[self.ends])[:, 0]

    def split(self, rows: np.ndarray, shares: np.ndarray | float = 0.5) -> "Fence":
        """A copy with the segments ``rows`` split at the fractions ``shares``. A row may repeat."""
        count = len(self.ends)
        start, end = self.points[self.ends[rows]].T
        added = along(start, end, self.sweeps[rows], shares)
        parent, begin = np.r_[:count, rows], np.r_[np.zeros(count), np.broadcast_to(shares, len(rows))]
        order = np.lexsort((begin, parent))
        parent, begin = parent[order], begin[order]
        first = np.r_[self.ends[:, 0], len(self.points) + np.arange(len(rows))][order]
        goes_on = np.r_[parent[1:] == parent[:-1], False]
        last = np.where(goes_on, np.roll(first, -1), self.ends[parent, 1])
        sweeps = self.sweeps[parent] * (np.where(goes_on, np.roll(begin, -1), 1) - begin)
        kept = {name: getattr(self, name)[parent] for name in ("sides", "edge", "cell")}
        return replace(self, points=np.r_[self.points, added], ends=np.c_[first, last], sweeps=sweeps, **kept)

    def divided(self, length: float, sweep: float) -> "Fence":
        """A copy with each segment cut into equal parts of at most that ``length`` and ``sweep``."""
        lengths = np.abs(self.chords) / np.sinc(self.sweeps / math.tau)
        counts = np.ceil(np.maximum(lengths / length, np.abs(self.sweeps) / sweep) - 1e-6).astype(int).clip(1)
        shares = np.concatenate([np.arange(1, count) / count for count in counts])
        return self.split(np.repeat(np.arange(len(counts)), counts - 1), shares)

    def crowded(self) -> np.ndarray:
        """The arcs that have another segment between their chord and their tangents."""
        start, chords = self.points[self.ends[:, 0]], self.chords
        apex = 0.5 - 0.5j * np.tan(self.sweeps / 2)
        corners = start[:, None] + chords[:, None] * np.c_[0 * apex + 1e-6, apex, 0 * apex + 1 - 1e-6]
        hulls = shapely.convex_hull(shapely.multipoints(as_pairs(corners)))
        one, other = shapely.STRtree(hulls).query(hulls, "intersects")
        bulge = np.abs(chords * self.sweeps)
        return np.unique(one[(one != other) & (bulge[one] > 0.5 * bulge[other])])


def _room(plan: Plan, vertex: int) -> float:
    """The radius that a cell at this vertex may have."""
    place = plan.vertices[vertex]
    own = np.array([vertex in edge[:2] for edge in plan.edges])
    others = shapely.distance(plan.lines[~own], shapely.Point(as_pairs(place)))
    rays = [plan.strokes[number] for number in np.flatnonzero(own)]
    nearest = min(others.min(initial=math.inf), *(abs(ray.end - ray.start) for ray in rays))
    return min(_REACH * nearest, *(_CURVED_REACH * ray.radius for ray in rays))
