"""Which element holds each point, and where in it."""

from dataclasses import dataclass

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.triangle import barycentric, lattice
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.strokes import as_complex, as_pairs

CHUNK = 32768  # points at a time, so that work arrays do not grow with their number
_NEAREST = (1, 4, 16, 64)  # seeds whose triangles are tried, in rounds
_SEEDS = 0.05 + 0.85 * lattice(3)[0]
_ON_EDGE = 1e-7  # in local coordinates
_ROUNDING = 1e-12  # the same; a point any further out may belong to the other face of a crack
_NEWTON_STEPS = 8


@dataclass(frozen=True)
class Located:
    """N points on a mesh. One just outside it belongs to the nearest element, whose field is continued.

    Attributes:
        rows, triangles, local: The K points that lie in triangles, each one's triangle, and ``(K, 2)``.
        cell_rows, cell_points: For each cell, the points in it, and ``(K, 2)`` brought within its faces.
    """

    count: int
    rows: np.ndarray
    triangles: np.ndarray
    local: np.ndarray
    cell_rows: list[np.ndarray]
    cell_points: list[Tensor]

    @classmethod
    def of(cls, mesh: BodyMesh, points: Tensor, before: "Located | None" = None) -> "Located":
        """Find ``points (N, 2)``, trying first where they were ``before`` the mesh was stretched."""
        places, domains = as_complex(as_array(points)), [cell.mesh.domain for cell in mesh.cells]
        near = np.full(len(places), -1)
        for number, domain in enumerate(domains):
            radius = float(domain.radius(points.new_zeros(())))
            near[np.abs(places - complex(*domain.center)) < radius] = number
        cell = np.full(len(places), -1)
        for number, domain in enumerate(domains):  # two cells may share a vertex, on the two faces of a crack
            rows = np.flatnonzero((near >= 0) & (cell < 0))
            cell[rows[as_array(domain.contains(points[rows]))]] = number
        rows = np.flatnonzero(cell < 0)
        seeds = as_pairs(mesh.places @ mesh.element.shapes(_SEEDS).T).reshape(-1, 2)
        tree = KDTree(seeds, balanced_tree=False)
        guesses = np.full(len(places), -1)
        if before:
            guesses[before.rows] = before.triangles
        parts = np.split(rows, range(CHUNK, len(rows), CHUNK))
        found = [_search(mesh, tree, places[part], guesses[part]) for part in parts]
        triangles, local, depth = map(np.concatenate, zip(*found, strict=True))
        beyond_face = (depth < -_ON_EDGE) & (near[rows] >= 0)
        cell[rows[beyond_face]] = near[rows[beyond_face]]
        cell_rows = [np.flatnonzero(cell == number) for number in range(len(domains))]
        inside = []
        for domain, own in zip(domains, cell_rows, strict=True):
            distance = (points[own] - points.new_tensor(domain.center)).norm(dim=1)
            phi = domain.locate(points[own])[1]
            phi = phi if domain.closed else phi.clamp(domain.start + 1e-9, domain.stop - 1e-9)
            inside.append(domain.point((distance / domain.radius(phi)).clamp(max=1), phi))
        kept = ~beyond_face
        return cls(len(places), rows[kept], triangles[kept], local[kept], cell_rows, inside)

    def gathered(self, in_triangles: Tensor, in_cells: list[Tensor]) -> Tensor:
        """Values ``(..., K, C)`` for each group of points, as ``(..., N, C)`` in the points' own order."""
        order = torch.from_numpy(np.concatenate([self.rows, *self.cell_rows]).argsort(kind="stable"))
        return torch.cat([in_triangles, *in_cells], -2)[..., order, :]


def _search(mesh: BodyMesh, tree: KDTree, places: np.ndarray, guesses: np.ndarray) -> tuple[np.ndarray, ...]:
    """The best triangle for each place, the local coordinates, and the least weight of a corner."""
    best, local, depth = np.zeros(len(places), int), np.zeros((len(places), 2)), np.full(len(places), -np.inf)
    rows = np.flatnonzero(guesses >= 0)
    best[rows], (local[rows], depth[rows]) = guesses[rows], _invert(mesh, guesses[rows], places[rows])
    for count in _NEAREST:
        if not len(waiting := np.flatnonzero(depth < -_ROUNDING)):
            break
        seeds = tree.query(as_pairs(places[waiting]), list(range(1, min(count, tree.n) + 1)))[1]
        tried = np.sort(seeds // len(_SEEDS), 1)
        is_new = np.diff(tried, axis=1, prepend=-1) > 0
        triangles, rows = tried[is_new], waiting[is_new.nonzero()[0]]
        found, scores = _invert(mesh, triangles, places[rows])
        table = np.full(tried.shape, -np.inf)
        table[is_new] = scores
        top = (is_new.cumsum() - 1).reshape(tried.shape)[np.arange(len(tried)), table.argmax(1)]
        best[rows[top]], local[rows[top]], depth[rows[top]] = triangles[top], found[top], scores[top]
    return best, local, depth


def _invert(mesh: BodyMesh, triangles: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Local coordinates: at once in a straight triangle, and then by Newton's method in a curved one."""
    offsets = mesh.places - mesh.places[:, :1]
    goals = places - mesh.places[triangles, 0]
    local = _solve(offsets[triangles, 1], offsets[triangles, 2], goals)
    rows = np.flatnonzero(
        (np.count_nonzero(mesh.layout.sweeps, 1) > 0)[triangles] & (barycentric(local).min(1) > -0.7)
    )
    nodes, goal, guess = offsets[triangles[rows]], goals[rows], local[rows]
    for _ in range(_NEWTON_STEPS):
        if not len(rows):
            break
        first, second = np.einsum("kjm,km->jk", mesh.element.slopes(guess), nodes)
        step = _solve(first, second, goal - np.einsum("km,km->k", mesh.element.shapes(guess), nodes))
        guess = (guess + step).clip(-1, 2)
        done = np.abs(step).max(1) < 1e-6
        local[rows[done]] = guess[done]
        rows, nodes, goal, guess = rows[~done], nodes[~done], goal[~done], guess[~done]
    depth = barycentric(local).min(1)
    depth[rows] -= 1
    return local, depth


def _solve(first: np.ndarray, second: np.ndarray, goal: np.ndarray) -> np.ndarray:
    """The real pairs (a, b) with a first + b second = goal."""
    determinant = (first.conj() * second).imag
    return (np.array([(goal.conj() * second).imag, (first.conj() * goal).imag]) / determinant).T
