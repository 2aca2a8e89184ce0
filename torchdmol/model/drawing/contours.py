"""From the loose strokes of a CAD drawing to the closed contours of a part."""

import math
from typing import Literal, NamedTuple

import numpy as np
import shapely
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from torchdmol.errors import InputError
from torchdmol.model.drawing.strokes import Stroke, as_pairs, spot

Loop = list[Stroke]
Role = Literal["outline", "hole", "other"]

_JOIN = 1e-5  # of the drawing's size: ends this close are one point
_HEAL = 2e-4  # of the drawing's size: loose ends this close are joined too
_BREAK_GAP = 0.25  # of an open chain's length: a shorter gap is a break in a contour
_SHEETS = (  # ISO A4 to A0 and ANSI A to E, in mm
    (210, 297), (297, 420), (420, 594), (594, 841), (841, 1189),
    (216, 279), (279, 432), (432, 559), (559, 864), (864, 1118),
)  # fmt: skip


class Contours(NamedTuple):
    """The closed ``loops`` of a part, and the strokes that are ``left_out``, by what they were taken for."""

    loops: list[Loop]
    left_out: dict[str, list[Stroke]]


def contours(strokes: list[Stroke], role: Role, metres: float | None) -> Contours:
    """Join strokes end to end, and set aside what is no edge of the part.

    Args:
        role: What the shape is for. Only an outline has a sheet's border; a hole may have a chamfer too.
        metres: The length of the drawing's unit, if that is known.
    """
    points = np.array([[stroke.start, stroke.end, stroke.at(0.5)] for stroke in strokes])
    size = np.abs(points - points[0, 0]).max()
    snap = _JOIN * size
    strokes = _without_overlaps([stroke for stroke in strokes if abs(stroke.end - stroke.start) > snap], snap)
    if not strokes:
        raise InputError("it has no closed contour.")
    strokes, nodes = _joined(strokes, snap, _HEAL * size)
    is_closed = _on_loops(nodes)
    loops = _chained([strokes[k] for k in np.flatnonzero(is_closed)], nodes[is_closed])
    strays = [strokes[k] for k in np.flatnonzero(~is_closed)]
    loops, chamfers = _without_chamfers(loops, role, metres, snap)
    loops, border = _without_border(loops, metres, snap) if role == "outline" else (loops, [])
    if strays:
        _require_stray(strays, nodes[~is_closed], loops, snap, has_border=bool(border))
    if not loops:
        raise InputError("it has no closed contour.")
    left_out = {
        "the sheet's border": border,
        "the outer circle of a chamfer or counterbore": chamfers,
        "lines that close no contour": strays,
    }
    return Contours(loops, {kind: group for kind, group in left_out.items() if group})


def _without_overlaps(strokes: list[Stroke], snap: float) -> list[Stroke]:
    """Where strokes lie on one another, the longer one is kept, and the shorter trimmed or dropped."""
    strokes, kept = list(strokes), np.ones(len(strokes), bool)
    lines = [stroke.line(snap) for stroke in strokes]
    if not lines:
        return strokes
    rank = np.argsort(np.argsort([-round(stroke.length / snap) for stroke in strokes], kind="stable"))
    pairs = shapely.STRtree(lines).query(shapely.buffer(shapely.envelope(lines), 2 * snap, quad_segs=1)).T
    for short, long in sorted(
        pairs[rank[pairs[:, 0]] > rank[pairs[:, 1]]].tolist(), key=lambda p: rank[p[0]]
    ):
        stroke, cover = strokes[short], strokes[long]
        if not (kept[short] and kept[long]):
            continue
        t = np.unique(np.r_[0, 1, stroke.nearest(np.array([cover.start, cover.end]))])
        samples = stroke.at(np.stack([t[:-1], (t[:-1] + t[1:]) / 2, t[1:]]))
        bare = np.flatnonzero(cover.distance(samples).max(0) > snap)
        if not len(bare):
            kept[short] = False
        elif (1 - (share := t[bare[-1] + 1] - t[bare[0]])) * stroke.length > 2 * snap:
            strokes[short] = Stroke(samples[0, bare[0]], samples[2, bare[-1]], stroke.sweep * share)
    return [strokes[k] for k in np.flatnonzero(kept)]


def _joined(strokes: list[Stroke], snap: float, heal: float) -> tuple[list[Stroke], np.ndarray]:
    """The strokes with their ends made to meet, and the numbers ``(S, 2)`` of the nodes where they do."""
    ends = np.array([[stroke.start, stroke.end] for stroke in strokes]).ravel()
    pairs = KDTree(as_pairs(ends)).query_pairs(snap, output_type="ndarray")
    loose = np.setdiff1d(np.arange(len(ends)), pairs)
    gaps = loose[KDTree(as_pairs(ends[loose])).query_pairs(heal, output_type="ndarray")]
    nodes = _components(np.r_[pairs, gaps[gaps[:, 0] // 2 != gaps[:, 1] // 2]], len(ends))
    places, nodes = ends[np.unique(nodes, return_index=True)[1]], nodes.reshape(-1, 2)
    long = np.flatnonzero(nodes[:, 0] != nodes[:, 1])
    moved = zip(long, places[nodes[long]].tolist(), strict=True)
    return [Stroke(start, end, strokes[k].sweep) for k, (start, end) in moved], nodes[long]


def _components(pairs: np.ndarray, count: int) -> np.ndarray:
    """For each of ``count`` nodes, the number of the connected part of the graph that it is in."""
    return connected_components(coo_array((np.ones(len(pairs)), pairs.T), (count, count)), directed=False)[1]


def _on_loops(nodes: np.ndarray) -> np.ndarray:
    """Which edges ``(S, 2)`` of a graph are left when those with a loose end are taken away, in turn."""
    kept = np.ones(len(nodes), bool)
    while True:
        degrees = np.bincount(nodes[kept].ravel(), minlength=nodes.max(initial=0) + 1)
        if not (loose := kept & (degrees[nodes] == 1).any(1)).any():
            return kept
        kept &= ~loose


def _chained(strokes: list[Stroke], nodes: np.ndarray) -> list[Loop]:
    """The loops of strokes that have no loose ends."""
    at_node: dict[int, list[int]] = {}
    for end, node in enumerate(nodes.ravel().tolist()):
        at_node.setdefault(node, []).append(end)
    loops, waiting = [], np.ones(len(strokes), bool)
    for first in range(len(strokes)):
        if not waiting[first]:
            continue
        loop, node, waiting[first] = [strokes[first]], nodes[first, 1], False
        while node != nodes[first, 0]:
            if len(onward := [end for end in at_node[node] if waiting[end // 2]]) != 1:
                raise InputError(f"its contour branches at {spot(loop[-1].end)}.")
            index, backwards = divmod(onward[0], 2)
            loop.append(strokes[index].reversed() if backwards else strokes[index])
            node, waiting[index] = nodes[index, 1 - backwards], False
        loops.append(loop)
    return loops


def _polygons(loops: list[Loop], snap: float) -> np.ndarray:
    rings = (np.concatenate([stroke.flattened(snap) for stroke in loop]) for loop in loops)
    return np.array([shapely.Polygon(as_pairs(ring)) for ring in rings], dtype=object)


def _nesting(loops: list[Loop], snap: float) -> np.ndarray:
    """Each pair ``(outer, inner)`` of loops of which one lies in the other, as ``(P, 2)``."""
    polygons = shapely.make_valid(_polygons(loops, snap))
    return shapely.STRtree(polygons).query(polygons, "contains_properly").T


def _without_chamfers(
    loops: list[Loop], role: Role, metres: float | None, snap: float
) -> tuple[list[Loop], list[Stroke]]:
    """Of concentric circles that would leave a loose disc in a hole, the innermost is the hole."""
    if role == "other" or len(loops) < 2:
        return loops, []
    nesting, rims = _nesting(loops, snap).tolist(), set[int]()
    holes = {inner for outer, inner in nesting if not _is_sheet(loops[outer], metres)}
    for outer, inner in nesting:
        strokes = loops[outer] + loops[inner]
        is_hole = role == "hole" or outer in holes
        if is_hole and all(each.sweep and abs(each.center - strokes[0].center) < snap for each in strokes):
            rims.add(outer)
    return [loop for k, loop in enumerate(loops) if k not in rims], [
        s for k in sorted(rims) for s in loops[k]
    ]


def _sides(loop: Loop) -> list[float]:
    """The two sides of an upright rectangle, shorter first; nothing for any other loop."""
    chords = np.array([stroke.end - stroke.start for stroke in loop])
    sides = np.ptp(as_pairs([stroke.start for stroke in loop]), axis=0)
    is_upright = np.abs((chords**2).imag).max() < 1e-6 * sides.max() ** 2 and not any(s.sweep for s in loop)
    return sorted(sides.tolist()) if is_upright and len(loop) == 4 else []


def _is_sheet(loop: Loop, metres: float | None) -> bool:
    """Whether the loop is a standard sheet of paper, to a millimetre."""
    sides, units = _sides(loop), (1.0, 1e3 * (metres or 1e-3))
    return bool(sides) and any(
        math.dist([unit * side for side in sides], sheet) < 1.5 for sheet in _SHEETS for unit in units
    )


def _without_border(loops: list[Loop], metres: float | None, snap: float) -> tuple[list[Loop], list[Stroke]]:
    """A rectangle round all else is a border if it is a sheet of paper, or if what it holds has holes."""
    border: list[Stroke] = []
    while len(loops) > 1:
        polygons, nesting = _polygons(loops, snap), _nesting(loops, snap)
        outer = int(shapely.area(polygons).argmax())
        inside = nesting[nesting[:, 0] == outer, 1]
        has_islands = np.isin(nesting[:, 0], inside).any()
        is_frame = _is_sheet(loops[outer], metres) or (_sides(loops[outer]) and has_islands)
        if not (len(inside) and is_frame and shapely.covers(polygons[outer].buffer(snap), polygons).all()):
            break
        border += [stroke for k, loop in enumerate(loops) if k not in inside for stroke in loop]
        loops = [loops[k] for k in sorted(inside)]
    return loops, border


def _require_stray(
    strays: list[Stroke], nodes: np.ndarray, loops: list[Loop], snap: float, *, has_border: bool
) -> None:
    """Refuse open chains that may be edges: a broken contour, an untrimmed notch, or all round the part."""
    ends = np.array([[stroke.start, stroke.end] for stroke in strays]).ravel()
    loose = np.flatnonzero(np.bincount(nodes.ravel())[nodes.ravel()] == 1)[::-1]
    chains = _components(nodes, nodes.max() + 1)[nodes[:, 0]]
    lengths, own = np.bincount(chains, [stroke.length for stroke in strays]), chains[loose // 2]
    gaps, nearest = (each[:, 1] for each in KDTree(as_pairs(ends[loose])).query(as_pairs(ends[loose]), 2))
    near = np.flatnonzero(gaps < _BREAK_GAP * np.minimum(lengths[own], lengths[own[nearest]]))
    bridges = np.unique(np.sort(loose[np.c_[near, nearest[near]]], 1), axis=0)
    broken = bridges[_on_loops(np.r_[nodes, nodes.ravel()[bridges]])[len(nodes) :], 1]
    part = shapely.GeometryCollection(list(_polygons(loops, snap)))
    hull = shapely.MultiPoint(as_pairs(np.r_[ends, [stroke.at(0.5) for stroke in strays]])).convex_hull
    surrounds = not has_border and hull.area > 4 * part.area and hull.contains(part.convex_hull)
    if len(broken) or surrounds or not loops:
        raise InputError(f"its contour is not closed at {spot(ends[np.r_[broken, loose][0]])}.")
    edges = shapely.MultiLineString([polygon.exterior.coords for polygon in part.geoms])
    for chain in np.unique(own):
        tips = ends[loose[own == chain]]
        is_bent = lengths[chain] > 1.001 * abs(tips[0] - tips[-1])
        if is_bent and (shapely.distance(edges, shapely.points(as_pairs(tips))) < 3 * snap).all():
            raise InputError(f"its contour branches at {spot(tips[0])}. If that is a notch, trim the edge.")
