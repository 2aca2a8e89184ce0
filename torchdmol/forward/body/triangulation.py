"""Well-shaped triangles inside a fence, by Delaunay refinement.

The refinement sees chords. Where it splits that of an arc, the new point is put on the arc itself, and the
work begins again. So arcs stay exact, and become as fine as their neighbours need.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pythoncdt as cdt
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from torchdmol.errors import InputError
from torchdmol.forward.body.fence import NONE, Fence
from torchdmol.model.drawing.corners import Wedge, too_small
from torchdmol.model.drawing.plan import VOID, Plan
from torchdmol.model.drawing.strokes import as_pairs, spot

MAX_TRIANGLES, MAX_CELLS = 60_000, 200
LONGEST_SWEEP = math.pi / 4
_LEAST_ANGLE, _FLATTEST = math.radians(24), math.radians(160)
_SHORTEST = 1e-8  # of the size
_ROUNDS = 60
_FRAME = 3  # the points of the triangle that the library puts round everything


@dataclass(frozen=True)
class Triangulation:
    """T anticlockwise triangles. Side s of one runs from its corner s to the next.

    Attributes:
        points: The vertices x + iy: the fence's, then the inner ones. Both faces of a crack share theirs.
        corners, segment, sweeps: ``(T, 3)``: the points; each side's segment of the fence, or NONE; its turn.
        region: ``(T,)``, each triangle's region.
    """

    plan: Plan
    cells: tuple[Wedge, ...]
    fence: Fence
    points: np.ndarray
    corners: np.ndarray
    segment: np.ndarray
    sweeps: np.ndarray
    region: np.ndarray

    @classmethod
    def of(cls, plan: Plan, cells: Sequence[Wedge], length: float) -> "Triangulation":
        """Triangulate a plan with sides of at most about ``length``, leaving room for the ``cells``."""
        if len(cells) > MAX_CELLS:
            raise InputError(
                f"The drawing has {len(cells)} tips, sharp notches and junctions, and the limit is "
                f"{MAX_CELLS}. Draw curves as arcs, not as coarse polygons, or choose a smaller "
                "specimen.window."
            )
        fence = Fence.round(plan, cells, 1.3 * length).divided(length, LONGEST_SWEEP)
        return _triangulate(plan, tuple(cells), fence, np.zeros(0, complex), 0.5 * length**2)

    def refined(self, marked: np.ndarray) -> "Triangulation":
        """A finer triangulation, with the sides of the ``marked (T,)`` triangles halved."""
        segments = self.segment[marked]
        ends = np.stack([self.corners, np.roll(self.corners, -1, 1)], -1)[marked]
        middles = self.points[np.unique(np.sort(ends[segments == NONE]), axis=0)].mean(1)
        inner = np.r_[self.points[len(self.fence.points) :], middles]
        fence = self.fence.split(np.unique(segments[segments != NONE]))
        return _triangulate(self.plan, self.cells, fence, inner, math.inf)

    def sides_on(self, edges: Sequence[int]) -> tuple[np.ndarray, ...]:
        """The triangle and side indices of every side that lies on one of these ``edges`` of the plan."""
        return np.nonzero((self.segment != NONE) & np.isin(self.fence.edge[self.segment], edges))

    def rim(self, cell: int) -> tuple[np.ndarray, np.ndarray]:
        """Triangle and side indices round a cell, anticlockwise from its first ray. Sides run clockwise."""
        triangles, sides = np.nonzero((self.segment != NONE) & (self.fence.cell[self.segment] == cell))
        order = self.segment[triangles, sides].argsort()
        return triangles[order], sides[order]


def _triangulate(
    plan: Plan, cells: tuple[Wedge, ...], fence: Fence, inner: np.ndarray, area: float
) -> Triangulation:
    for _ in range(_ROUNDS):
        if len(faulty := fence.crowded()):
            fence = fence.split(faulty)
            continue
        rows, shares, added = _refinement(plan, fence, inner, area)
        curved, fence = fence.sweeps[rows].any(), fence.split(rows, shares)
        if curved:
            continue
        points = np.r_[fence.points, inner, added]
        corners, segment, sweeps, region = _labelled(_delaunay(plan, fence, points), fence, len(points))
        inside = region >= 0
        kept = np.union1d(np.arange(len(fence.points)), corners[inside])
        corners = np.searchsorted(kept, corners[inside])
        found = Triangulation(
            plan, cells, fence, points[kept], corners, segment[inside], sweeps[inside], region[inside]
        )
        if not (spoiled := _too_curved(found)).any():
            return found
        if len(apexes := _apexes(found, spoiled)):
            inner = np.r_[inner, apexes]
        else:
            fence = fence.split(np.unique(found.segment[spoiled]))
    raise too_small(plan, fence.points[fence.ends[np.abs(fence.chords).argmin(), 0]], "Edges crowd together")


def _delaunay(plan: Plan, fence: Fence, points: np.ndarray) -> cdt.Triangulation:
    mesh = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    vertices: Any = np.ascontiguousarray(as_pairs(points))
    edges: Any = np.ascontiguousarray(fence.ends, dtype=np.uintc)
    try:
        mesh.insert_vertices(vertices)
        mesh.insert_edges(edges)
    except RuntimeError:
        place = fence.points[fence.ends[np.abs(fence.chords).argmin(), 0]]
        raise too_small(plan, place, "Edges cannot be told apart") from None
    return mesh


def _refinement(plan: Plan, fence: Fence, inner: np.ndarray, area: float) -> tuple[np.ndarray, ...]:
    """The points that the library would add: the rows and shares of those on the fence, and the others."""
    given = np.r_[fence.points, inner]
    mesh = _delaunay(plan, fence, given)
    empty = set(np.flatnonzero(_labelled(mesh, fence, len(given))[3] < 0).tolist())
    goals = [(cdt.RefinementCriterion.LARGEST_AREA, area)] if area < math.inf else []
    for criterion, limit in [*goals, (cdt.RefinementCriterion.SMALLEST_ANGLE, _LEAST_ANGLE)]:
        mesh.refine_triangles(MAX_TRIANGLES, criterion, limit, empty, _SHORTEST * plan.size)
        if mesh.triangles_count() - len(empty) > MAX_TRIANGLES:
            raise _too_many(_points_of(mesh))
    points = _points_of(mesh)
    row_of = {tuple(sorted(ends)): row for row, ends in enumerate((fence.ends + _FRAME).tolist())}
    on_fence = {
        vertex - _FRAME: row_of[whole.v1, whole.v2]
        for piece, (whole, *_) in mesh.piece_to_originals_iter()
        for vertex in (piece.v1, piece.v2)
        if vertex - _FRAME >= len(given)
    }
    vertex, rows = np.array(sorted(on_fence.items()), dtype=int).reshape(-1, 2).T
    shares = ((points[vertex] - fence.points[fence.ends[rows, 0]]) / fence.chords[rows]).real
    return rows, shares, np.delete(points, vertex)[len(given) :]


def _points_of(mesh: cdt.Triangulation) -> np.ndarray:
    vertices = mesh.vertices_array()
    return (vertices["x"] + 1j * vertices["y"])[_FRAME:]


def _too_many(points: np.ndarray) -> InputError:
    """The refusal of a mesh, with the place where its points lie closest."""
    gaps = KDTree(as_pairs(points)).query(as_pairs(points), 2)[0][:, 1]
    return InputError(
        f"The mesh needs more than the limit of {MAX_TRIANGLES:,} triangles, and is finest at "
        f"{spot(points[gaps.argmin()])}. Widen the narrowest gaps, choose a smaller specimen.window, or ask "
        "for a coarser mesh."
    )


def _labelled(mesh: cdt.Triangulation, fence: Fence, count: int) -> tuple[np.ndarray, ...]:
    """The corners, segments, sweeps and region of every triangle. Regions spread as far as the fence."""
    table = mesh.triangles_array()
    corners, neighbours = table["vertices"].astype(int) - _FRAME, table["neighbors"].astype(int)
    weights = np.array([count + _FRAME, 1])
    keys = np.r_[fence.ends + _FRAME, fence.ends[:, ::-1] + _FRAME] @ weights
    wanted = (np.stack([corners, np.roll(corners, -1, 1)], -1) + _FRAME) @ weights
    order = keys.argsort()
    match = order[np.searchsorted(keys[order], wanted).clip(max=len(keys) - 1)]
    fenced, (backwards, segment) = keys[match] == wanted, np.divmod(match, len(fence.ends))
    rows, sides = np.nonzero(~fenced & (neighbours < len(corners)))
    links = coo_array((np.ones(len(rows)), (rows, neighbours[rows, sides])), shape=(len(corners),) * 2)
    parts, part = connected_components(links, directed=False)
    region = np.full(parts, VOID)
    region[part[np.nonzero(fenced)[0]]] = fence.sides[segment, backwards][fenced]
    sweeps = np.where(fenced, fence.sweeps[segment] * (1 - 2 * backwards), 0.0)
    return corners, np.where(fenced, segment, NONE), sweeps, region[part]


def _too_curved(mesh: Triangulation) -> np.ndarray:
    """Which sides ``(T, 3)`` are arcs that pinch or flatten a corner of their triangle."""
    straight = _angles(mesh.points[mesh.corners])
    curved = straight + (mesh.sweeps + np.roll(mesh.sweeps, 1, 1)) / 2
    spoiled = (curved < 0.45 * straight) | (curved > np.maximum(_FLATTEST, (straight + math.pi) / 2))
    return (spoiled | np.roll(spoiled, -1, 1)) & (mesh.sweeps != 0)


def _apexes(mesh: Triangulation, spoiled: np.ndarray) -> np.ndarray:
    """A point in front of each ``spoiled`` side of a thin triangle, where there is room for one.

    Triangles with all corners on one arc share its centre as their circumcentre. Where the library cannot put
    a point there it leaves them thin, and halving the arc would only make more of them.
    """
    places = mesh.points[mesh.corners]
    sides = spoiled & (_angles(places).min(1, keepdims=True) < 0.95 * _LEAST_ANGLE)
    chords = (np.roll(places, -1, 1) - places)[sides]
    fence = shapely.multilinestrings(as_pairs(mesh.fence.points[mesh.fence.ends]))
    apexes: list[complex] = []
    for start, chord in zip(places[sides], chords, strict=True):
        foot, apex = start + chord * (0.5 + 1e-3j), start + chord * (0.5 + 0.8j)
        to_fence = fence.distance(shapely.Point(as_pairs(apex)))
        room = min(to_fence, np.abs(np.r_[mesh.points, apexes] - apex).min())
        if room > 0.5 * abs(chord) and not fence.intersects(shapely.LineString(as_pairs([foot, apex]))):
            apexes.append(apex)
    return np.array(apexes, complex)


def _angles(places: np.ndarray) -> np.ndarray:
    """The angle ``(T, 3)`` between the chords at each corner of each triangle."""
    return np.angle((np.roll(places, 1, 1) - places) / (np.roll(places, -1, 1) - places))
