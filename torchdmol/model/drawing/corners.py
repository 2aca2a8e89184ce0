"""The wedges of material round each vertex, and which of them have a singular field."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from torchdmol.errors import InputError
from torchdmol.model.drawing.plan import SMALLEST, SNAP, Edge, Plan
from torchdmol.model.drawing.strokes import as_complex, as_pairs, spot

SHARP = math.radians(20)  # a gentler kink is too weak a singularity to need a cell
_NARROWEST = math.radians(0.5)


class Ray(NamedTuple):
    """An edge as it leaves a vertex: its number in the plan, and its direction there in radians."""

    number: int
    edge: Edge
    angle: float


class Wedge(NamedTuple):
    """Bonded material round a vertex. Its ``rays`` run anticlockwise, from one face to the other.

    A wedge with no faces goes all the way round, and ends on its first ray again.
    """

    vertex: int
    rays: tuple[Ray, ...]

    @property
    def closed(self) -> bool:
        """Whether the wedge goes all the way round its vertex, and so has no faces."""
        return self.rays[0].edge.kind == "interface"

    @property
    def is_tip(self) -> bool:
        """Whether the wedge's faces are the two sides of one crack."""
        return not self.closed and self.rays[0].number == self.rays[-1].number

    @property
    def is_singular(self) -> bool:
        """Whether the field is singular at the vertex. Never on a cut, which only bounds the model."""
        first, last = self.rays[0], self.rays[-1]
        if "cut" in (first.edge.kind, last.edge.kind):
            return False
        if self.closed:
            return len(self.rays) > 3 or abs(self.rays[1].angle - first.angle - math.pi) > SHARP
        return len(self.rays) > 2 or last.angle - first.angle > math.pi + SHARP


def wedges(plan: Plan) -> list[Wedge]:
    """All wedges of a plan. Refuses a vertex at which edges meet too finely to be told apart."""
    found = []
    for vertex, leaving in plan.leaving().items():
        rays = [Ray(number, edge, plan.stroke(edge).heading(0) % math.tau) for number, edge in leaving]
        rays.sort(key=lambda ray: ray.angle)
        start = next((k for k, ray in enumerate(rays) if ray.edge.kind != "interface"), 0)
        rays = rays[start:] + [ray._replace(angle=ray.angle + math.tau) for ray in rays[: start + 1]]
        group = rays[:1]
        for ray in rays[1:]:
            before = group[-1]
            apart = before.edge.left != ray.edge.right and max(before.edge.left, ray.edge.right) >= 0
            if apart or ray.angle - before.angle < _NARROWEST:
                raise too_small(plan, plan.vertices[vertex], "Edges touch, or meet at under half a degree,")
            group.append(ray)
            if ray is rays[-1] or ray.edge.kind != "interface":
                found += [Wedge(vertex, tuple(group))] if before.edge.left >= 0 else []
                group = [ray]
    return found


def require_room(plan: Plan, tips: list[int]) -> None:
    """Refuse edges that are too short, or that pass too close to each other, for the mesh."""
    least = SMALLEST * plan.size
    for one, other in shapely.STRtree(plan.lines).query(plan.lines, "dwithin", least).T:
        ends = [set(plan.edges[number][:2]) for number in (one, other)]
        if ends[0] & ends[1]:
            continue
        place = complex(*shapely.shortest_line(plan.lines[one], plan.lines[other]).coords[0])
        for vertex in (ends[0] | ends[1]) & set(tips):
            if abs(plan.vertices[vertex] - place) <= least:
                raise InputError(
                    f"The crack's tip at {spot(plan.vertices[vertex])} lies on an edge, or within "
                    f"{least:.2g} of it. Move it into the material; or, to make it a mouth, beyond the edge."
                )
        raise too_small(plan, place, "Two edges nearly touch")
    for stroke in plan.strokes:
        if stroke.length < least:
            raise too_small(plan, stroke.start, f"An edge is only {stroke.length:.2g} long")


def require_kept(plan: Plan, sheet: shapely.Geometry) -> None:
    """Refuse a hole or a slit in ``sheet`` that is so fine that the plan has closed it.

    A sliver of material may be lost: shapes that are meant to be flush leave one.
    """
    rings = [
        as_complex(shapely.get_coordinates(ring)) for ring in shapely.get_rings(shapely.get_parts(sheet))
    ]
    lost = np.concatenate([(ring[1:] + ring[:-1]) / 2 for ring in rings])
    for stroke in plan.strokes:
        lost = lost[stroke.distance(lost) > SMALLEST * plan.size]
    if len(lost):
        core = sheet.buffer(-SNAP * plan.size)
        for place in lost[shapely.dwithin(core, shapely.points(as_pairs(lost)), 2 * SNAP * plan.size)]:
            raise too_small(plan, place, "A hole or a slit has next to no width")


def too_small(plan: Plan, place: complex, what: str) -> InputError:
    """The error for a feature that is too small to mesh."""
    return InputError(
        f"{what} at {spot(place)}, which is too small a feature to mesh. Features must measure at least "
        f"{SMALLEST * plan.size:.2g}. Move the shapes apart or let them overlap; draw a thin slit as a crack."
    )
