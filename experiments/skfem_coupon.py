"""A coupon in plane stress by scikit-fem, on curved cubic triangles. It uses nothing of torchdmol.

The geometry is a shapely polygon whose arcs are very fine chords. Its boundary is divided by length and by
curvature, the inside is a refined Delaunay triangulation, and the boundary's nodes are moved onto the arcs.
"""

import cmath
import math
from itertools import pairwise

import numpy as np
import pythoncdt as cdt
import scipy.sparse
import scipy.sparse.linalg
import shapely
import skfem
from matplotlib.tri import Triangulation

CHORD_ANGLE = 2e-3  # a chord lies within 5e-7 radii of its arc
LONGEST_CHORD = 0.1  # mm: a longer side of the polygon is a straight edge
SIDE_ANGLE = 0.1  # of an arc, along one side of a triangle
CORNER_HALVINGS = 7
VOIGT_INDEX = np.array([[0, 2], [2, 1]])
COEFFICIENT_INDEX = np.array([[0, 3, 4], [3, 1, 5], [4, 5, 2]])
IDENTITY = np.eye(2)[:, :, None, None]


def polygon_of(shape: dict) -> shapely.Polygon:
    """The inside of ``{"center", "radius"}``, or of a ``{"polygon"}`` of ``[x, y]`` and ``[x, y, r]``."""
    if "radius" in shape:
        return shapely.Point(shape["center"]).buffer(shape["radius"], round(math.pi / 2 / CHORD_ANGLE))
    corners, ring = [complex(*vertex[:2]) for vertex in shape["polygon"]], []
    for k, (corner, vertex) in enumerate(zip(corners, shape["polygon"], strict=True)):
        before, after = corner - corners[k - 1], corners[(k + 1) % len(corners)] - corner
        heading, turn, radius = before / abs(before), cmath.phase(after / before), sum(vertex[2:])
        start = corner - radius * math.tan(abs(turn) / 2) * heading
        to_center = 1j * heading * math.copysign(radius, turn)
        angles = np.linspace(0, turn, math.ceil(abs(turn) / CHORD_ANGLE) if radius else 1)
        ring.extend(start + to_center * (1 - np.exp(1j * angles)))
    return shapely.Polygon(np.c_[np.real(ring), np.imag(ring)])


def build_mesh(sheet: shapely.Polygon, length: float, *, inner=(), fineness: float = 1) -> skfem.MeshTri2:
    """Triangles with sides up to about ``length / fineness``, and with vertices at the ``inner`` points."""
    rings = [_divided(ring, length / fineness, SIDE_ANGLE / fineness) for ring in shapely.get_rings(sheet)]
    loops = np.split(np.arange(sum(map(len, rings))), np.cumsum([len(ring) for ring in rings])[:-1])
    mesh = cdt.Triangulation(cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED, 0.0)
    mesh.insert_vertices(np.vstack([*rings, np.reshape(inner, (-1, 2))]))
    mesh.insert_edges(np.vstack([np.c_[loop, np.roll(loop, -1)] for loop in loops]).astype(np.uintc))
    for criterion, limit in (
        (cdt.RefinementCriterion.LARGEST_AREA, (length / fineness) ** 2 / 2),
        (cdt.RefinementCriterion.SMALLEST_ANGLE, math.radians(29)),
    ):
        mesh.refine_triangles(50_000, criterion, limit, mesh.collect_outer_triangles_and_holes(), 1e-3)
    mesh.erase_outer_triangles_and_holes()
    vertices, triangles = mesh.vertices_array(), mesh.triangles_array()["vertices"]
    straight = skfem.MeshTri(np.stack([vertices["x"], vertices["y"]]), triangles.T.astype(int, order="C"))
    straight = straight.remove_unused_nodes()
    places, nodes, facets = straight.p.copy(), straight.boundary_nodes(), straight.boundary_facets()
    places[:, nodes] = _nearest(sheet.boundary, places[:, nodes])
    middles = places[:, straight.facets].mean(1)
    middles[:, facets] = _nearest(sheet.boundary, middles[:, facets])
    return skfem.MeshTri2(np.hstack([places, middles]), straight.t)


def _divided(ring: shapely.LinearRing, length: float, angle: float) -> np.ndarray:
    """Points ``(N, 2)`` round a ring: even on each arc and straight edge, and crowded at sharp corners."""
    z = shapely.get_coordinates(ring) @ [1, 1j]
    chords = np.diff(z)
    travelled, turns = np.r_[0, abs(chords).cumsum()], abs(np.angle(chords / np.roll(chords, 1)))
    straight, sharp = abs(chords) > LONGEST_CHORD, turns > 0.1
    breaks = np.flatnonzero(sharp | straight | np.roll(straight, 1)).tolist() or [0]
    stations = []
    for first, last in pairwise([*breaks, breaks[0] + len(chords)]):
        pieces = np.arange(first, last) % len(chords)
        size = abs(chords[pieces]).sum()
        count = math.ceil(max(size / length, turns[pieces[1:]].sum() / angle))
        halves = 0.5 ** np.arange(1, 1 + CORNER_HALVINGS * straight[first])
        steps = np.r_[np.arange(count), halves * sharp[first], (count - halves) * sharp[last % len(chords)]]
        stations.extend(travelled[first] + size / count * np.unique(steps))
    z = np.interp(np.mod(stations, travelled[-1]), travelled, z)
    return np.c_[z.real, z.imag]


def _nearest(boundary: shapely.Geometry, places: np.ndarray) -> np.ndarray:
    return shapely.get_coordinates(shapely.shortest_line(boundary, shapely.points(places.T)))[::2].T


class Plate:
    """The finite elements of a mesh.

    A stiffness is a11, a22, a33, a12, a13, a23, for engineering shear strain. A nodal field is ``(2, N)``.

    Attributes:
        places: The quadrature points ``(2, E, Q)``.
    """

    def __init__(self, mesh: skfem.MeshTri2) -> None:
        self.basis = skfem.Basis(mesh, skfem.ElementTriP3(), intorder=6)
        self.places = np.asarray(self.basis.global_coordinates())

    def equilibrium(self, stiffness, forces, held, imposed) -> tuple[np.ndarray, np.ndarray]:
        """The nodal displacements and reactions ``(L, 2, N)`` in L load cases.

        The mask ``held (2, N)`` takes its ``imposed (L, 2, N)`` displacements, which are zero elsewhere. The
        rest takes its ``forces (L, 2, N)``.
        """
        matrix, free = self._matrix(_tensor(stiffness)), ~held.ravel()
        loads, nodal = (np.reshape(each, (len(each), -1)).T.copy() for each in (forces, imposed))
        nodal[free] = _factorised(matrix, free).solve((loads - matrix @ nodal)[free])
        return nodal.T.reshape(forces.shape), (matrix @ nodal - loads).T.reshape(forces.shape)

    def stress(self, stiffness, nodal: np.ndarray) -> np.ndarray:
        """The linear stress ``(2, 2, E, Q)`` at the quadrature points."""
        return np.einsum("ijkm...,km...->ij...", _tensor(stiffness), self._gradient(nodal))

    def sampling(self, points: np.ndarray) -> scipy.sparse.csr_array:
        """The matrix H that gives the field ``H @ nodal.T`` at ``points (P, 2)``."""
        basis, mesh = self.basis, self.basis.mesh
        cells = Triangulation(*mesh.p[:, : mesh.nvertices], mesh.t.T).get_trifinder()(*points.T)
        if (cells < 0).any():
            raise ValueError(f"The point {points[cells.argmin()]} lies outside the mesh.")
        local = basis.mapping.invF(points.T[:, :, None], tind=cells, newton_tol=1e-9)[:, :, 0]
        shapes = np.array([basis.elem.lbasis(local, k)[0] for k in range(basis.Nbfun)])
        where = np.tile(np.arange(len(points)), len(shapes)), basis.element_dofs[:, cells].ravel()
        return scipy.sparse.csr_array((shapes.ravel(), where), shape=(len(points), basis.N))

    def _gradient(self, nodal: np.ndarray) -> np.ndarray:
        return np.stack([self.basis.interpolate(part).grad for part in nodal])

    def _internal(self, stress: np.ndarray) -> np.ndarray:
        """The nodal forces ∫ σ_ij ∂_j v."""
        form = skfem.LinearForm(lambda v, w: (w.row * v.grad).sum(0))
        return np.stack([form.assemble(self.basis, row=row) for row in stress])

    def _matrix(self, moduli: np.ndarray) -> scipy.sparse.csc_matrix:
        """The matrix ∫ ∂_j v_i A_ijkm ∂_m u_k."""

        def block(a):
            form = skfem.BilinearForm(
                lambda u, v, _: (v.grad * (a[:, 0] * u.grad[0] + a[:, 1] * u.grad[1])).sum(0)
            )
            return form.assemble(self.basis)

        xx, xy, yy = (block(moduli[i, :, k]) for i, k in ((0, 0), (0, 1), (1, 1)))
        return scipy.sparse.bmat([[xx, xy], [xy.T, yy]], "csc")


class Strip(Plate):
    """A strip along x (``axis`` 0) or y (1), clamped at its lower end, and pulled evenly at the other."""

    def __init__(self, mesh: skfem.MeshTri2, axis: int) -> None:
        super().__init__(mesh)
        along = mesh.p[axis]
        low, high = (
            np.flatnonzero((abs(along[mesh.facets] - end) < 1e-9).all(0))
            for end in (along.min(), along.max())
        )
        self._free = np.tile(~np.isin(np.arange(self.basis.N), self.basis.get_dofs(low).all()), 2)
        # Simpson's 3/8 rule, since a FacetBasis cannot invert the mapping of the corners' tiny triangles.
        lengths, shares = np.ptp(mesh.p[1 - axis][mesh.facets[:, high]], axis=0), np.zeros(self.basis.N)
        nodes = np.vstack([self.basis.nodal_dofs[0][mesh.facets[:, high]], self.basis.facet_dofs[:, high]])
        np.add.at(shares, nodes, np.outer([1, 1, 3, 3], lengths))
        self._shares = shares / shares.sum()

    def solve(self, stiffness, force, *, factor=1.0, finite: bool = False) -> np.ndarray:
        """The nodal displacement under a dead ``force (2,)`` per unit thickness.

        ``factor (E, Q)`` multiplies the stiffness C. With ``finite``, the solid is St Venant–Kirchhoff's:
        S = C : (FᵀF − I)/2, and Newton's method balances P = F S, with ∂P_ij/∂F_km = δ_ik S_jm +
        F_ia C_ajbm F_kb.
        """
        moduli, external = _tensor(stiffness) * factor, np.outer(force, self._shares)
        nodal = self._solver(moduli)(external)
        if not finite:
            return nodal
        for _ in range(12):
            F = IDENTITY + self._gradient(nodal)
            S = (
                np.einsum("ijkm...,km...->ij...", moduli, np.einsum("ak...,am...->km...", F, F) - IDENTITY)
                / 2
            )
            tangent = np.einsum("ia...,ajbm...,kb...->ijkm...", F, moduli, F)
            tangent += np.einsum("ik,jm...->ijkm...", np.eye(2), S)
            step = self._solver(tangent)(external - self._internal(np.einsum("ia...,aj...->ij...", F, S)))
            nodal = nodal + step
            if abs(step).max() < 1e-4 * abs(nodal).max():  # the error left is about its square
                return nodal
        raise RuntimeError("Newton's method did not converge. Lower the force.")

    def sensitivities(self, stiffness, nodal: np.ndarray, changes, body_forces) -> list[np.ndarray]:
        """The nodal δu for each change of stiffness, by K δu = −δK u, and each body force ``(2, E, Q)``."""
        work = skfem.LinearForm(lambda v, w: w.f * v)
        loads = [-self._internal(self.stress(change, nodal)) for change in changes]
        loads += [np.stack([work.assemble(self.basis, f=part) for part in force]) for force in body_forces]
        return list(map(self._solver(_tensor(stiffness)), loads))

    def _solver(self, moduli: np.ndarray):
        """The function from nodal forces to displacements."""
        factors = _factorised(self._matrix(moduli), self._free)

        def displacement(forces):
            nodal = np.zeros(forces.size)
            nodal[self._free] = factors.solve(forces.ravel()[self._free])
            return nodal.reshape(2, -1)

        return displacement


def _factorised(matrix: scipy.sparse.csc_matrix, free: np.ndarray) -> scipy.sparse.linalg.SuperLU:
    options = {"SymmetricMode": True}
    return scipy.sparse.linalg.splu(matrix[free][:, free], "MMD_AT_PLUS_A", 0, options=options)


def _tensor(stiffness) -> np.ndarray:
    """C_ijkm ``(2, 2, 2, 2, 1, 1)`` of six coefficients."""
    return np.asarray(stiffness)[COEFFICIENT_INDEX][VOIGT_INDEX[:, :, None, None], VOIGT_INDEX, None, None]
