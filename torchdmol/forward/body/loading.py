"""A load on a specimen: the edges that each condition takes, and the nodal vectors that it gives."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.nodes import unknowns_of
from torchdmol.forward.cell.loading import body_series, floating_motions
from torchdmol.forward.polynomials import element as line_element
from torchdmol.forward.polynomials import gauss, legendre
from torchdmol.model.domain import Position
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.corners import Wedge, wedges
from torchdmol.model.drawing.plan import FLATNESS, SNAP, Plan
from torchdmol.model.drawing.strokes import as_pairs, spot
from torchdmol.model.load import Conditions, EdgeLoad, Load, Vector
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import REAL, batch_max, broadcast, broadcast_shapes, largest

_CPU = torch.device("cpu")
_INSIDE = 1e-11  # of a side: its end nodes take the values on their own face of a crack
_JUMP_TOLERANCE = 1e-4
_SERIES_TOLERANCE = 1e-6  # of a body force, inside a cell


class Applied(NamedTuple):
    """Conditions, the numbers of their edges, and the factor that turns a total force into a traction."""

    conditions: Conditions
    edges: list[int]
    factor: float = 1.0


def apply_load(specimen: Specimen, load: Load) -> tuple[Plan, list[Applied]]:
    """The plan, split where a condition ends, and what acts on which of its edges."""
    if load.arcs:
        raise InputError("load.arcs is for a domain. On a specimen, give load.edges.")
    if load.body_force and (specimen.zone_thicknesses != 1).any():
        raise InputError("load.body_force cannot be given where a region has a thickness of its own.")
    plan = specimen.plan
    plan = plan.split(
        [stroke for entry in load.edges for stroke in entry.strokes], plan.of_kind("free", "cut")
    )
    applied: list[Applied] = []
    for number, entry in enumerate(load.edges, 1):
        edges = _edges_of(entry, plan)
        if not edges:
            raise InputError(
                f"Entry {number} of load.edges, near {spot(entry.strokes[0].start)}, holds no edge of the "
                "modelled part. A line must run along an edge, and a shape must cover some."
            )
        if shared := [edge for earlier in applied for edge in earlier.edges if edge in edges]:
            raise InputError(f"Two entries of load.edges overlap at {spot(plan.strokes[shared[0]].at(0.5))}.")
        factor = 1.0
        if entry.is_total:
            widths = (specimen.zone_thicknesses[plan.edges[k].left] * plan.strokes[k].length for k in edges)
            factor = 1 / (require_thickness(specimen) * sum(widths))
        applied.append(Applied(entry, edges, factor))
    rest = [cut for cut in plan.of_kind("cut") if not any(cut in each.edges for each in applied)]
    if load.rest.displacement or load.rest.traction:
        if not rest:
            raise InputError(
                "load.boundary and load.traction act on the cuts of specimen.window and specimen.loaded, and "
                "there is none for them. To load an edge of the outline, give load.edges."
            )
        applied.append(Applied(load.rest, rest))
    return plan, applied


def require_thickness(specimen: Specimen) -> float:
    """The thickness that a force is spread over."""
    if specimen.thickness is None:
        raise InputError("A force needs specimen.thickness, in the data's unit of length.")
    return specimen.thickness


def _edges_of(entry: EdgeLoad, plan: Plan) -> list[int]:
    numbers = np.array(plan.of_kind("free", "cut"))
    points = np.array([plan.strokes[number].at(np.array([0.25, 0.5, 0.75])) for number in numbers])
    held = np.min([stroke.distance(points) for stroke in entry.strokes], 0) < 2 * SNAP * plan.size
    if entry.shape:
        held |= shapely.contains_xy(entry.shape.area(FLATNESS * plan.size), points.real, points.imag)
    return numbers[held.all(1)].tolist()


def singular_wedges(plan: Plan, applied: Sequence[Applied] = ()) -> list[Wedge]:
    """The singular wedges that get a cell. A cell's faces are free, so loaded corners get triangles."""
    loaded = {edge for each in applied for edge in each.edges}
    found = [w for w in wedges(plan) if w.is_singular and not loaded & {ray.number for ray in w.rays}]
    return sorted(found, key=lambda wedge: (not wedge.is_tip, wedge.rays[0].edge.crack, wedge.vertex))


@dataclass(frozen=True)
class BodyLoad:
    """A specimen's ``NodalLoad``. ``force (..., n)`` omits the cells' body force, which is in ``bodies``."""

    fixed: Tensor
    displacement: Tensor
    force: Tensor
    bodies: list[Tensor]
    floating: Tensor

    @classmethod
    def of(
        cls,
        mesh: BodyMesh,
        applied: Sequence[Applied],
        body_force: Vector | None = None,
        ratios: Tensor | None = None,
    ) -> "BodyLoad":
        """Interpolate displacements at the nodes, and integrate forces over the ``thickness_ratios (T,)``."""
        forces = [torch.zeros(mesh.size, dtype=REAL)]
        ratios = torch.ones(len(mesh), dtype=REAL) if ratios is None else ratios
        forces += [
            a.factor * _edge_force(mesh, a.edges, a.conditions.traction, ratios)
            for a in applied
            if a.conditions.traction
        ]
        bodies = [forces[0].new_zeros(cell.mesh.size, 0) for cell in mesh.cells]
        if body_force:
            forces.append(_area_force(mesh, body_force))
            about_origin = Vector(
                lambda at: body_force(position(as_array(at.x) + 1j * as_array(at.y))), "The body force"
            )
            bodies = [
                body_series(body_force if body_force.uniform else about_origin, cell.mesh, _SERIES_TOLERANCE)
                for cell in mesh.cells
            ]
        fixed, displacement = _prescribed(mesh, applied)
        force = torch.stack(broadcast(forces, "forces")).sum(0)
        return cls(fixed, displacement, force, bodies, floating_motions(rigid_motions(mesh), fixed))

    @property
    def batch(self) -> torch.Size:
        """The leading dimensions that the vectors broadcast to."""
        return broadcast_shapes(
            self.displacement.shape[:-1], self.force.shape[:-1], *(b.shape[:-2] for b in self.bodies)
        )


def position(places: np.ndarray, normals: np.ndarray | complex = 0j) -> Position:
    """The ``Position`` of complex places with outward normals. ``r`` and ``phi`` are about the origin."""
    normals = np.broadcast_to(normals, places.shape)
    fields = places.real, places.imag, np.abs(places), np.angle(places), normals.real, normals.imag
    return Position(*(torch.tensor(field.ravel()) for field in fields))


def rigid_motions(mesh: BodyMesh) -> Tensor:
    """The two translations and the small rotation, ``(n, 3)``, of similar size."""
    offsets = mesh.node_places - mesh.node_places.mean()
    motions = np.stack(
        [np.ones_like(offsets), np.full_like(offsets, 1j), 1j * offsets / np.abs(offsets).mean()]
    )
    return torch.from_numpy(as_pairs(motions).reshape(3, -1).T.copy())


def _on_edges(
    mesh: BodyMesh, edges: Sequence[int], xi: Tensor
) -> tuple[np.ndarray, Position, Tensor, Tensor]:
    """Nodes of the K sides on ``edges``; and position, |dz/dξ| and shape functions at each ``xi (Q,)``."""
    nodes, line = mesh.nodes.along(*mesh.layout.sides_on(edges)), line_element(mesh.order, _CPU)
    shapes, slopes = (legendre(xi, mesh.order + 1) @ table for table in (line.shapes, line.slopes))
    places, rates = (mesh.node_places[nodes] @ as_array(table).T for table in (shapes, slopes))
    return nodes, position(places, -1j * rates / np.abs(rates)), torch.from_numpy(np.abs(rates)), shapes


def _scatter(mesh: BodyMesh, nodes: np.ndarray, values: Tensor) -> Tensor:
    """Sum ``values (..., K, k, 2)`` at ``nodes (K, k)`` into ``(..., n)``."""
    flat, unknowns = values.flatten(-3), torch.from_numpy(unknowns_of(nodes).ravel())
    return flat.new_zeros(*flat.shape[:-1], mesh.size).index_add(-1, unknowns, flat)


def _edge_force(mesh: BodyMesh, edges: Sequence[int], traction: Vector, ratios: Tensor) -> Tensor:
    rule = gauss(mesh.order + 3, _CPU)
    nodes, at, speed, shapes = _on_edges(mesh, edges, rule.nodes)
    speed = speed * ratios[mesh.layout.sides_on(edges)[0], None]
    forces = traction(at).unflatten(-2, speed.shape) * (speed * rule.weights)[..., None]
    return _scatter(mesh, nodes, shapes.T @ forces)


def _area_force(mesh: BodyMesh, force: Vector) -> Tensor:
    shapes, areas = mesh.element.rule_shapes, mesh.rule[1]
    values = force(position(mesh.places @ shapes.T)).unflatten(-2, areas.shape)
    return _scatter(mesh, mesh.nodes.table, torch.from_numpy(shapes).T @ (values * areas[..., None]))


def _prescribed(mesh: BodyMesh, applied: Sequence[Applied]) -> tuple[Tensor, Tensor]:
    """Which unknowns ``(n,)`` are prescribed, and their values ``(..., n)``. Sides that meet must agree."""
    stops, count, held = line_element(mesh.order, _CPU).nodes, torch.zeros(mesh.size, dtype=REAL), []
    for conditions, edges, _ in applied:
        if vector := conditions.displacement:
            nodes, at, speed, _ = _on_edges(mesh, edges, stops - _INSIDE * stops.trunc())
            given = count.new_tensor(vector.given).expand(*speed.shape, 2)
            held.append((nodes, vector(at).unflatten(-2, speed.shape) * given, given))
            count = count + _scatter(mesh, nodes, given)
    totals = [0 * count, *(_scatter(mesh, nodes, values) for nodes, values, _ in held)]
    displacement = torch.stack(broadcast(totals, "boundary displacements")).sum(0) / count.clamp(min=1)
    limit = _JUMP_TOLERANCE * displacement.abs().amax(-1, keepdim=True) + _INSIDE * mesh.layout.plan.size
    for nodes, values, given in held:
        shared = displacement[..., unknowns_of(nodes).ravel()] * given.flatten()
        apart = (shared - values.flatten(-3)).abs() > limit
        if largest(apart):
            node = nodes.ravel()[int(batch_max(apart).reshape(-1, 2 * nodes.size).any(0).nonzero()[0]) // 2]
            raise InputError(
                f"The boundary displacement jumps at {spot(mesh.node_places[node])}, which takes infinite "
                "energy. Make it continuous, or leave a free edge in between."
            )
    return count > 0, displacement
