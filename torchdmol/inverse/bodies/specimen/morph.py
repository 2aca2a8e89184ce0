"""How a mesh follows the sizes of its drawing, so that the misfit is smooth in them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import laplacian
from scipy.sparse.linalg import splu

from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.inverse.bodies.specimen.sizes import Size, drawn_strokes, normal_at, owners
from torchdmol.model.drawing.strokes import Stroke, as_pairs
from torchdmol.model.specimen import Specimen

_TANGENT = 0.08  # edges whose normals differ by less than about twice this do not fix their vertex along them


class Springs:
    """Laplacian mesh morphing: inner points follow the fence. Short sides are stiff, so keep their shape."""

    def __init__(self, layout: Triangulation) -> None:
        count = len(layout.fence.points)
        one, other = layout.corners.ravel(), np.roll(layout.corners, 1, 1).ravel()
        weights = np.abs(layout.points[one] - layout.points[other]) ** -2
        links = coo_array((weights, (one, other)), shape=(len(layout.points),) * 2)
        matrix = laplacian(links + links.T).tocsc().astype(complex)
        self._inner = splu(matrix[count:, count:]) if len(layout.points) > count else None
        self._coupling = matrix[count:, :count]

    def followed(self, shifts: np.ndarray) -> np.ndarray:
        """The complex shifts of all points, from those of the fence's. Both may have columns."""
        return np.r_[shifts, -self._inner.solve(self._coupling @ shifts)] if self._inner else shifts


class SizeMorph(NamedTuple):
    """The rates, by each of k sizes, of a layout's complex ``points (P, k)`` and ln ``radii (T, 3, k)``.

    A vertex stays on all its edges, and its cell moves with it rigidly. Between vertices the points of an
    edge slide along it.
    """

    points: np.ndarray
    radii: np.ndarray

    @classmethod
    def of(cls, specimen: Specimen, layout: Triangulation, sizes: Sequence[Size]) -> "SizeMorph":
        """The rates for a layout of the specimen's plan, which sections may have divided."""
        plan, fence = layout.plan, layout.fence
        rates = np.zeros((len(fence.points), len(sizes)), complex)
        radii = np.zeros((len(fence.ends) + 1, len(sizes)))  # the last row is for the sides not on the fence
        if not sizes:
            return cls(np.zeros((len(layout.points), 0)), radii[layout.segment])
        edges = [
            _MovingEdge.of(specimen, sizes, e.kind, s) for e, s in zip(plan.edges, plan.strokes, strict=True)
        ]
        at_vertices = {
            vertex: _vertex_rates([edges[number] for number, _ in rays], plan.vertices[vertex])
            for vertex, rays in plan.leaving().items()
        }
        held = np.zeros(len(fence.points), bool)
        for number, wedge in enumerate(layout.cells):
            rim = np.unique(fence.ends[fence.cell == number])
            rates[rim], held[rim] = at_vertices[wedge.vertex], True
        for number, (edge, moving) in enumerate(zip(plan.edges, edges, strict=True)):
            rows = np.unique(fence.ends[fence.edge == number])
            rims, rows = rows[held[rows]], rows[~held[rows]]
            knots = np.r_[moving.stroke.start, moving.stroke.end, fence.points[rims]]
            given = np.array([at_vertices[edge.first], at_vertices[edge.last], *rates[rims]])
            rates[rows] = moving.between(knots, given, fence.points[rows])
            radii[:-1][fence.edge == number] = -moving.offsets * moving.stroke.sweep / moving.stroke.length
        return cls(Springs(layout).followed(rates), radii[layout.segment])


class _MovingEdge(NamedTuple):
    """An edge of a plan, with its rates ``(k,)`` of translation and of motion along its left normal."""

    stroke: Stroke
    shifts: np.ndarray
    offsets: np.ndarray

    @classmethod
    def of(cls, specimen: Specimen, sizes: Sequence[Size], kind: str, stroke: Stroke) -> "_MovingEdge":
        if not (drawn := drawn_strokes(specimen, kind)):
            return cls(stroke, np.zeros(len(sizes), complex), np.zeros(len(sizes)))
        point = stroke.at(0.45)
        (owner,) = owners(drawn, np.array([point]))
        shifts, offsets = np.array([size.motions.get(owner, (0j, 0.0)) for size in sizes]).T
        sense = np.sign((normal_at(owner, point) / normal_at(stroke, point)).real)
        return cls(stroke, shifts, sense * offsets.real)

    def normals(self, points: np.ndarray) -> np.ndarray:
        return np.array([normal_at(self.stroke, point) for point in points], complex)[:, None]

    def rates(self, points: np.ndarray) -> np.ndarray:
        """The rates ``(N, k)`` of ``points (N,)`` on the edge, were it on its own."""
        return self.shifts + self.offsets * self.normals(points)

    def between(self, knots: np.ndarray, given: np.ndarray, points: np.ndarray) -> np.ndarray:
        """The rates at ``points``, with what the ``given`` rates at the ``knots`` add interpolated."""
        places, extra = self.stroke.nearest(knots), (given - self.rates(knots)) / self.normals(knots)
        order, wanted = places.argsort(), self.stroke.nearest(points)
        slides = np.stack([np.interp(wanted, places[order], column[order]) for column in extra.T], 1)
        return self.rates(points) + slides * self.normals(points)


def _vertex_rates(edges: list[_MovingEdge], place: complex) -> np.ndarray:
    """The rates ``(k,)`` of a vertex. Where its edges are tangent, it goes with the most curved one."""
    at = np.array([place])
    normals, own = (
        np.concatenate(rows) for rows in zip(*((e.normals(at), e.rates(at)) for e in edges), strict=True)
    )
    leader = own[np.argmin([edge.stroke.radius for edge in edges])]
    x, y = np.linalg.lstsq(as_pairs(normals[:, 0]), ((own - leader) / normals).real, rcond=_TANGENT)[0]
    return leader + x + 1j * y


def stretched(mesh: BodyMesh, points: np.ndarray, swell: np.ndarray) -> BodyMesh:
    """The mesh with its vertices at other ``points``, and each arc's radius times 1 + ``swell (T, 3)``."""
    layout = mesh.layout
    old, new = (
        np.abs(each[layout.corners] - each[np.roll(layout.corners, -1, 1)]) for each in (mesh.points, points)
    )
    sweeps = 2 * np.arcsin((np.sin(layout.sweeps / 2) * new / old / (1 + swell)).clip(-1, 1))
    return BodyMesh(replace(layout, sweeps=sweeps), mesh.nodes, points)
