"""The matrix H that reads a specimen's fields at the measured points, and its products.

A field is ``(m, R)``: the n unknowns of the nodes, and then those of each cell's ``GalerkinSpace``.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property, partial
from itertools import accumulate
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy.sparse import csr_array
from torch import Tensor

from torchdmol.forward.body.locating import CHUNK, Located
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace
from torchdmol.model.drawing.strokes import as_complex


class Elements(NamedTuple):
    """The triangles of a ``mesh``, and the space of each of its ``cells``."""

    mesh: BodyMesh
    cells: Sequence[GalerkinSpace]

    @property
    def first_elements(self) -> list[int]:
        """The number of each cell's first element, where the triangles are counted before them all."""
        return list(accumulate((len(cell.mesh) for cell in self.cells), initial=len(self.mesh)))[:-1]


class BodySensors:
    """The ``Sensors`` of a specimen. H is sparse, and its ``matrix`` is stored for one component.

    Args:
        build: Makes that matrix.
        elements: ``(N,)``, the element of each row: the triangles are numbered first, then each cell's.
    """

    def __init__(self, space: Elements, build: Callable[[], csr_array], elements: np.ndarray) -> None:
        self._space, self._build, self._elements = space, build, elements

    @cached_property
    def matrix(self) -> csr_array:
        """H for one component, ``(N, m / 2)``."""
        return self._build()

    def release(self) -> None:
        """Free the ``matrix``, until it is next needed."""
        vars(self).pop("matrix", None)

    def select(self, rows: Tensor, factors: Tensor | None = None) -> "BodySensors":
        """The K rows of H in the mask ``(N,)``, each times one of the ``factors (K,)``."""

        def build() -> csr_array:
            matrix = self.matrix[rows.numpy()]
            if factors is not None:
                matrix.data *= factors.numpy().repeat(np.diff(matrix.indptr))
            return matrix

        return BodySensors(self._space, build, self._elements[rows.numpy()])

    def read(self, fields: Tensor) -> Tensor:
        """Apply H: the values ``(N, 2, R)`` of ``fields (m, R)`` at the points."""
        return _times(self.matrix, fields).view(self.matrix.shape[0], 2, -1)

    def read_nodes(self, nodal: Tensor) -> Tensor:
        """H times nodal values ``(n, R)``, where no point lies in a cell."""
        return self.read(torch.nn.functional.pad(nodal, (0, 0, 0, 2 * self.matrix.shape[1] - len(nodal))))

    def spread(self, values: Tensor) -> Tensor:
        """Apply Hᵀ: ``values (N, 2, R)`` at the points as forces ``(m, R)``."""
        return _times(self.matrix.T, values).view(2 * self.matrix.shape[1], -1)

    def weigh(self, fields: Tensor) -> Tensor:
        """HᵀH fields. In the cells, HᵀH is one dense block for each element."""
        sizes = (2 * gram.shape[:2].numel() for gram in self._cell_grams)
        nodal, *inside = fields.split([self._space.mesh.size, *sizes])
        parts = [_times(self.node_gram, nodal).view(nodal.shape)]
        for gram, own in zip(self._cell_grams, inside, strict=True):
            parts.append((gram @ own.reshape(*gram.shape[:2], -1)).view(own.shape))
        return torch.cat(parts) if inside else parts[0]

    @cached_property
    def node_gram(self) -> csr_array:
        """The block of HᵀH on the nodes, for one component."""
        nodes = self._space.mesh.nodes
        return nodes.summed(self._element_grams(0, *nodes.table.shape))

    @cached_property
    def _cell_grams(self) -> list[Tensor]:
        pairs = zip(self._space.cells, self._space.first_elements, strict=True)
        return [torch.from_numpy(self._element_grams(k, len(cell.mesh), cell.size // 2)) for cell, k in pairs]

    def _element_grams(self, first: int, count: int, width: int) -> np.ndarray:
        """Σ h hᵀ ``(count, width, width)`` over the rows h of each element, in stacks of equal height."""
        rows = np.flatnonzero((self._elements >= first) & (self._elements < first + count))
        grams, height = np.zeros((count, width**2)), min(max(len(rows) // count, 4), 256)
        rows = rows[self._elements[rows].argsort()]
        for part in (rows[k : k + CHUNK] for k in range(0, len(rows), CHUNK)):
            entries = sliding_window_view(self.matrix.data, width)
            own, sizes = np.unique(self._elements[part] - first, return_counts=True)
            stacks = -(-sizes // height)
            starts, padded = stacks.cumsum() - stacks, np.zeros((stacks.sum(), height, width))
            slots = (height * starts - sizes.cumsum() + sizes).repeat(sizes) + np.arange(len(part))
            padded.reshape(-1, width)[slots] = entries[self.matrix.indptr[part]]
            sums = csr_array((np.ones(len(padded)), np.arange(len(padded)), np.r_[starts, len(padded)]))
            grams[own] += sums @ (padded.swapaxes(1, 2) @ padded).reshape(len(padded), -1)
        return grams.reshape(count, width, width)


class PointSet(BodySensors):
    """The sensors of N points that are ``located`` on a space."""

    def __init__(self, space: Elements, located: Located) -> None:
        self.located, elements = located, np.empty(located.count, np.int32)
        elements[located.rows] = located.triangles
        for cell, first, rows, inside in zip(
            space.cells, space.first_elements, located.cell_rows, located.cell_points, strict=True
        ):
            elements[rows] = first + cell.mesh.locate(cell.mesh.domain.locate(inside)[1])[0].numpy()
        self._masked = WeakValueDictionary[bytes, BodySensors]()
        super().__init__(space, partial(_sensor_matrix, space, located), elements)

    def masked(self, used: Tensor, root_weights: Tensor | None) -> BodySensors:
        """The sensors of the points in the mask ``used (N,)``, each row times the root of its weight."""
        if root_weights is not None:
            return self.select(used, root_weights)
        if used.all():
            return self
        return self._masked.setdefault(used.numpy().tobytes(), self.select(used))

    def gradient(self, nodal: Tensor) -> Tensor:
        """∂uᵢ/∂xⱼ ``(N, i, j)`` of ``nodal (n,)``. It is zero at the points that lie in a cell.

        The derivatives of u and x by the local coordinates are polynomials in each triangle, so the rows of H
        interpolate them exactly.
        """
        mesh, found, width = self._space.mesh, self.located, len(self._space.mesh.element)
        both = np.stack([as_complex(nodal.view(-1, 2).numpy())[mesh.nodes.table], mesh.places], -1)
        slopes = mesh.element.slopes(mesh.element.nodes).reshape(-1, width)
        rates = (slopes @ (both - both[:, :1])).reshape(-1, 4).view(float)
        values = np.zeros((found.count, 2), complex)
        for part in (slice(k, k + CHUNK) for k in range(0, len(found.rows), CHUNK)):
            rows = found.rows[part]
            shapes = sliding_window_view(self.matrix.data, width)[self.matrix.indptr[rows]]
            columns = (width * found.triangles[part, None] + np.arange(width)).ravel()
            entries = shapes.ravel(), columns, width * np.arange(len(rows) + 1)
            u_a, x_a, u_b, x_b = (csr_array(entries, (len(rows), len(rates))) @ rates).view(complex).T
            along_axes = np.array([u_a * x_b.imag - u_b * x_a.imag, u_b * x_a.real - u_a * x_b.real])
            values[rows] = (along_axes / (x_a.conj() * x_b).imag).T
        return torch.view_as_real(torch.from_numpy(values)).mT


def _sensor_matrix(space: Elements, located: Located) -> csr_array:
    """H for one component: the values of each point's element's basis functions there."""
    widths = np.full(located.count, len(space.mesh.element))
    for cell, rows in zip(space.cells, located.cell_rows, strict=True):
        widths[rows] = cell.size // 2
    starts = np.r_[0, widths.cumsum()].astype(np.int32)
    values, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
    for rows, shapes, unknowns in _rows(space, located):
        for whole, part in ((values, shapes), (columns, unknowns)):
            sliding_window_view(whole, part.shape[1], writeable=True)[starts[rows]] = part
    size = space.mesh.nodes.count + sum(cell.size // 2 * len(cell.mesh) for cell in space.cells)
    return csr_array((values, columns, starts), shape=(located.count, size))


def _rows(space: Elements, found: Located) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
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
