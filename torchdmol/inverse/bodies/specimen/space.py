"""The fields of a whole specimen in which its sensitivities are sought, and how the points see them.

A field is ``(m, R)``: the n unknowns of the nodes, and then those of each cell's ``GalerkinSpace``.
"""

from collections.abc import Iterator, Sequence
from functools import cached_property
from hashlib import blake2b

import numpy as np
import torch
from scipy.sparse import csr_array, diags_array
from torch import Tensor

from torchdmol.forward.body.locating import CHUNK, Located
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace
from torchdmol.inverse.bodies.specimen.meshed import Meshed
from torchdmol.model.drawing.strokes import as_pairs

_BLOCK = 4 * CHUNK  # points


def fingerprint(values: Tensor) -> bytes:
    """A key that stands for a tensor's content."""
    return blake2b(np.ascontiguousarray(values.numpy()).data, digest_size=16).digest()


class BodySpace:
    """A ``meshed`` drawing, stretched to ``mesh``. ``weights (n, c)`` sum reactions to resultants."""

    def __init__(self, meshed: Meshed, mesh: BodyMesh, weights: Tensor) -> None:
        self.meshed, self.mesh, self.weights, self.key = meshed, mesh, weights, object()

    @cached_property
    def cells(self) -> list[GalerkinSpace]:
        """The space of each cell."""
        return [GalerkinSpace(assembly) for assembly in self.mesh.cells]

    def locate(self, points: Tensor) -> "PointSet":
        """Find ``points (N, 2)``: once, and on a stretched mesh starting from where they were before."""
        shared, key = self.meshed.shared, fingerprint(points)
        before: PointSet | None = shared.get(("points", key))
        found = shared.get(("points", key, self.key))
        found = found or PointSet(self, Located.of(self.mesh, points, before.located if before else None))
        shared["points", key] = shared["points", key, self.key] = found
        return found


class MeshVelocity:
    """How a space's mesh moves with R unknowns, from the ``meshes`` and ``weights`` a ``step`` along each.

    Attributes:
        nodal, gradient: V ``(n, R)``, and ∇V ``(T, Q, 2, 2, R)`` at the points of the element's rule.
        weights: ``(R, n, c)``, the rate of the space's.
    """

    def __init__(
        self, space: BodySpace, step: float, meshes: Sequence[BodyMesh], weights: Sequence[Tensor]
    ) -> None:
        self.step, self.meshes = step, meshes
        moves = np.stack([mesh.node_places - space.mesh.node_places for mesh in meshes]) / step
        self.nodal = torch.from_numpy(as_pairs(moves)).flatten(1).T
        self.gradient = space.mesh.rule_gradient(self.nodal)
        self.weights = (torch.stack(list(weights)) - space.weights) / step


class BodySensors:
    """The ``Sensors`` of a specimen. H is sparse, and its ``matrix`` is stored for one component."""

    def __init__(self, matrix: csr_array) -> None:
        self.matrix = matrix

    @cached_property
    def gram(self) -> csr_array:
        """HᵀH for one component."""
        parts = (self.matrix[k : k + _BLOCK] for k in range(0, max(self.matrix.shape[0], 1), _BLOCK))
        return csr_array(sum(part.T.tocsr() @ part for part in parts))

    def select(self, rows: Tensor) -> "BodySensors":
        """The rows of H in the mask ``(N,)``."""
        return BodySensors(self.matrix[rows.numpy()])

    def read(self, fields: Tensor) -> Tensor:
        """H fields, ``(N, 2, R)``."""
        return _times(self.matrix, fields).view(self.matrix.shape[0], 2, -1)

    def read_nodes(self, nodal: Tensor) -> Tensor:
        """H times nodal values ``(n, R)``, where no point lies in a cell."""
        return self.read(torch.nn.functional.pad(nodal, (0, 0, 0, 2 * self.matrix.shape[1] - len(nodal))))

    def spread(self, values: Tensor) -> Tensor:
        """Hᵀ values, ``(m, R)``."""
        return _times(self.matrix.T, values).view(2 * self.matrix.shape[1], -1)

    def weigh(self, fields: Tensor) -> Tensor:
        """HᵀH fields."""
        return _times(self.gram, fields).view(fields.shape)


class PointSet(BodySensors):
    """The sensors of N points that are ``located`` on a space."""

    def __init__(self, space: BodySpace, located: Located) -> None:
        self.located, self._space = located, space
        widths = np.full(located.count, len(space.mesh.element))
        for cell, rows in zip(space.cells, located.cell_rows, strict=True):
            widths[rows] = cell.size // 2
        starts = np.r_[0, widths.cumsum()].astype(np.int32)
        values, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
        for rows, shapes, numbers in _rows(space, located):
            slots = starts[rows, None] + np.arange(shapes.shape[1])
            values[slots], columns[slots] = shapes, numbers
        size = space.mesh.nodes.count + sum(cell.size // 2 * len(cell.mesh) for cell in space.cells)
        super().__init__(csr_array((values, columns, starts), shape=(located.count, size)))

    def masked(self, used: Tensor, root_weights: Tensor | None) -> BodySensors:
        """The sensors of the points in the mask ``used (N,)``, each row times the root of its weight."""
        if root_weights is not None:
            return BodySensors(csr_array(diags_array(root_weights.numpy()) @ self.select(used).matrix))
        if used.all():
            return self
        shared, key = self._space.meshed.shared, ("masked", id(self), fingerprint(used))
        return shared.get(key) or shared.setdefault(key, _Masked(self, used))

    @cached_property
    def derivatives(self) -> BodySensors:
        """``2 N`` rows that read ∂/∂x and ∂/∂y of nodal values. Those of points in a cell are zero."""
        mesh, found, parts = self._space.mesh, self.located, []
        for part in (slice(k, k + CHUNK) for k in range(0, max(len(found.rows), 1), CHUNK)):
            slopes = mesh.element.slopes(found.local[part])[:, None]
            parts.append(mesh.gradients(slopes, found.triangles[part])[0].ravel())
        widths = np.zeros((found.count, 2), int)
        widths[found.rows] = len(mesh.element)
        columns = mesh.nodes.table[found.triangles].repeat(2, 0).ravel()
        entries = np.concatenate(parts), columns, np.r_[0, widths.cumsum()]
        return BodySensors(csr_array(entries, shape=(2 * found.count, mesh.nodes.count)))


class _Masked(BodySensors):
    """Most of a point set. Its HᵀH is that of the whole, less the rows that are left out."""

    def __init__(self, whole: PointSet, used: Tensor) -> None:
        super().__init__(whole.select(used).matrix)
        self._whole, self._rest = whole, whole.select(~used)

    @cached_property
    def gram(self) -> csr_array:
        """HᵀH for one component."""
        return csr_array(self._whole.gram - self._rest.gram)


def _rows(space: BodySpace, found: Located) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Some K rows of H at a time: their numbers, and their entries and columns ``(K, w)``."""
    mesh, start = space.mesh, space.mesh.nodes.count
    for part in (slice(k, k + CHUNK) for k in range(0, len(found.rows), CHUNK)):
        yield (
            found.rows[part],
            mesh.element.shapes(found.local[part]),
            mesh.nodes.table[found.triangles[part]],
        )
    for cell, rows, inside in zip(space.cells, found.cell_rows, found.cell_points, strict=True):
        width = cell.size // 2
        for part in (slice(k, k + CHUNK) for k in range(0, len(rows), CHUNK)):
            scale, phi = cell.mesh.domain.locate(inside[part])
            element, xi = cell.mesh.locate(phi)
            shapes = cell.functions(-scale.clamp(max=1).log(), xi).numpy()
            yield rows[part], shapes, start + width * element.numpy()[:, None] + np.arange(width)
        start += width * len(cell.mesh)


def _times(matrix: csr_array, right: Tensor) -> Tensor:
    return torch.from_numpy(matrix @ right.reshape(matrix.shape[1], -1).numpy())
