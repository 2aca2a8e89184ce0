"""The edges of what is modelled: every stroke, split where it meets another, with what lies on each side."""

import cmath
import math
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from torchdmol.model.drawing.strokes import Stroke, as_pairs, meetings

SNAP = 1e-5  # of the size: points this close are one
SMALLEST = 1e-4  # of the size: the least feature that is meshed
FLATNESS = 0.03 * SNAP  # of the size: how far the chords that stand for an arc in shapely may stray
VOID, UNSEEN = -1, -2  # no material; and material that is left out of the model
NO_CRACK = -1
_STRAIGHT_ON = 1e-6  # radians: two lines that meet with less of a kink are one


class Edge(NamedTuple):
    """A stroke between two vertices. ``left`` is a region's number; ``right`` is one, VOID or UNSEEN."""

    first: int
    last: int
    sweep: float
    left: int
    right: int
    crack: int = NO_CRACK

    @property
    def kind(self) -> str:
        """The kind of edge: ``free``, ``cut``, ``crack`` or ``interface``."""
        if (outside := min(self.left, self.right)) < 0:
            return "free" if outside == VOID else "cut"
        return "interface" if self.crack == NO_CRACK else "crack"

    def reversed(self) -> "Edge":
        """The edge traversed from its other end, with left and right swapped."""
        return Edge(self.last, self.first, -self.sweep, self.right, self.left, self.crack)


@dataclass(frozen=True)
class Plan:
    """A planar graph of edges that meet only at their ends: complex ``vertices (V,)``, and its ``size``."""

    vertices: np.ndarray
    edges: tuple[Edge, ...]
    size: float

    @classmethod
    def of(
        cls, strokes: Sequence[tuple[Stroke, int]], label: Callable[[np.ndarray], np.ndarray], size: float
    ) -> "Plan":
        """Build a plan from strokes with their crack numbers. ``label`` says what lies at each point."""
        snap = SNAP * size
        vertices, pieces = _pieces(strokes, snap)
        parts = [Stroke(vertices[piece.first], vertices[piece.last], piece.sweep) for piece in pieces]
        middles = np.array([part.at(0.5) for part in parts])
        aside = 2j * snap * np.exp(1j * np.array([part.heading(0.5) for part in parts]))
        edges = []
        for piece, left, right in zip(pieces, label(middles + aside), label(middles - aside), strict=True):
            edge = piece._replace(left=int(left), right=int(right))
            edge = edge if left >= right else edge.reversed()
            if edge.left >= 0 and (left != right or edge.crack != NO_CRACK):
                edges.append(edge if edge.right >= 0 else edge._replace(crack=NO_CRACK))
        return cls(vertices, tuple(edges), size)._joined()

    def stroke(self, edge: Edge) -> Stroke:
        """The line or arc of an edge."""
        return Stroke(complex(self.vertices[edge.first]), complex(self.vertices[edge.last]), edge.sweep)

    @cached_property
    def strokes(self) -> list[Stroke]:
        """The line or arc of every edge."""
        return [self.stroke(edge) for edge in self.edges]

    @cached_property
    def lines(self) -> np.ndarray:
        """The edges as shapely's geometries."""
        return np.array([stroke.line(FLATNESS * self.size) for stroke in self.strokes], dtype=object)

    def of_kind(self, *kinds: str) -> list[int]:
        """The numbers of the edges of these kinds."""
        return [number for number, edge in enumerate(self.edges) if edge.kind in kinds]

    def leaving(self) -> dict[int, list[tuple[int, Edge]]]:
        """The edges at each vertex: the number of each, and the edge directed away from the vertex."""
        rays = defaultdict(list)
        for number, edge in enumerate(self.edges):
            rays[edge.first].append((number, edge))
            rays[edge.last].append((number, edge.reversed()))
        return rays

    def split(self, strokes: Sequence[Stroke], among: Collection[int]) -> "Plan":
        """A copy with a vertex wherever ``strokes`` meet the edges ``among``, unless one is close by."""
        vertices, edges = list(self.vertices), []
        for number, (edge, own) in enumerate(zip(self.edges, self.strokes, strict=True)):
            others = strokes if number in among else ()
            points = [point for stroke in others for point in meetings(own, stroke, SNAP * self.size)]
            stops, least = [(0.0, edge.first)], SMALLEST * self.size / own.length
            for t in sorted(own.nearest(np.array(points))):
                if stops[-1][0] + least < t < 1 - least:
                    stops.append((t, len(vertices)))
                    vertices.append(own.at(t))
            edges += [
                edge._replace(first=first, last=last, sweep=edge.sweep * (stop - start))
                for (start, first), (stop, last) in pairwise([*stops, (1.0, edge.last)])
            ]
        return replace(self, vertices=np.array(vertices), edges=tuple(edges))

    def _joined(self) -> "Plan":
        """A copy without vertices that only divide one line or circle, and would force small elements."""
        plan, edges = replace(self, vertices=self.vertices.copy()), dict(enumerate(self.edges))
        numbers = {vertex: [number for number, _ in rays] for vertex, rays in self.leaving().items()}
        for vertex, pair in numbers.items():
            if len(pair) != 2:
                continue
            one, other = (edges[k] if edges[k].first == vertex else edges[k].reversed() for k in pair)
            one = one.reversed()
            if one[3:] != other[3:] or not _continues(plan.stroke(one), plan.stroke(other), SNAP * self.size):
                continue
            sweep = one.sweep + other.sweep
            if abs(sweep) > 1.5 * math.pi:  # a stroke cannot go all the way round: make two equal halves
                start, center = plan.vertices[one.first], plan.stroke(max(one, other, key=_bend)).center
                plan.vertices[vertex] = center + (start - center) * cmath.exp(0.5j * sweep)
                edges[pair[0]], edges[pair[1]] = (edge._replace(sweep=sweep / 2) for edge in (one, other))
            else:
                edges[pair[0]] = one._replace(last=other.last, sweep=sweep)
                del edges[pair[1]]
                numbers[other.last][numbers[other.last].index(pair[1])] = pair[0]
        kept = tuple(edge if edge.left >= edge.right else edge.reversed() for edge in edges.values())
        return replace(plan, edges=kept)


def _bend(edge: Edge) -> float:
    return abs(edge.sweep)


def _continues(one: Stroke, other: Stroke, snap: float) -> bool:
    """Whether ``other`` continues the line or the circle of ``one``."""
    if one.sweep and other.sweep:
        return one.sweep * other.sweep > 0 and abs(one.center - other.center) < snap
    kink = abs(math.remainder(one.heading(1) - other.heading(0), math.tau))
    return not (one.sweep or other.sweep) and kink < _STRAIGHT_ON


def _pieces(strokes: Sequence[tuple[Stroke, int]], snap: float) -> tuple[np.ndarray, list[Edge]]:
    """The vertices, and the parts of the strokes between them, with no sides yet. Overlaps count once."""
    boxes = shapely.envelope([stroke.line(10 * snap) for stroke, _ in strokes])
    points = [end for stroke, _ in strokes for end in (stroke.start, stroke.end)]
    owned = [[2 * index, 2 * index + 1] for index in range(len(strokes))]
    for one, other in shapely.STRtree(boxes).query(boxes, "dwithin", 25 * snap).T:
        for point in meetings(strokes[one][0], strokes[other][0], snap) if one < other else ():
            owned[one].append(len(points))
            owned[other].append(len(points))
            points.append(point)
    vertices = np.array(points)
    same = np.array(
        [min(near) for near in KDTree(as_pairs(vertices)).query_ball_point(as_pairs(vertices), snap)]
    )
    while (same[same] != same).any():
        same = same[same]
    found: dict[tuple[int, int], list[Edge]] = defaultdict(list)
    for (stroke, crack), own in zip(strokes, owned, strict=True):
        own = np.unique(same[own]).tolist()
        for (start, first), (stop, last) in pairwise(
            sorted(zip(stroke.nearest(vertices[own]), own, strict=True))
        ):
            piece = Edge(first, last, stroke.sweep * float(stop - start), 0, 0, crack)
            piece = piece if first < last else piece.reversed()
            twins, chord = found[piece.first, piece.last], abs(vertices[first] - vertices[last])
            twin = next((t for t in twins if abs(t.sweep - piece.sweep) * chord / 8 < snap), None)
            if twin is not None:
                twins.remove(twin)
            twins.append(piece if twin is None or crack != NO_CRACK else twin)
    return vertices, [piece for twins in found.values() for piece in twins]
