"""The fields of a whole specimen in which its sensitivities are sought, and how the points see them.

A field is ``(m, R)``: the n unknowns of the nodes, and then those of each cell's ``GalerkinSpace``.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np
import torch
from scipy.linalg import eigh
from scipy.sparse import csr_array
from torch import Tensor

from torchdmol.forward.body.locating import CHUNK, Located
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.nodes import unknowns_of
from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace
from torchdmol.threads import LARGE_FIELD

_BLOCK = 4 * CHUNK  # points
_WAVE_NUMBER = 100.0  # times the size: the shortest wave is a sixteenth of that long


class BodySpace:
    """On one mesh. The force across the section is ``weights (n,)`` times the nodes' reactions.

    Args:
        smooth: Give the cuts only long waves, however fine the mesh is.
    """

    def __init__(self, mesh: BodyMesh, weights: Tensor, smooth: bool = False) -> None:
        self.mesh, self.weights, self._smooth = mesh, weights, smooth
        self._recent: list[BodySensors] = []

    @cached_property
    def cells(self) -> list[GalerkinSpace]:
        """That of each cell."""
        return [GalerkinSpace(assembly) for assembly in self.mesh.cells]

    @cached_property
    def cut_sides(self) -> np.ndarray:
        """The nodes ``(J, p + 1)`` along each side that lies on a cut."""
        layout = self.mesh.layout
        return self.mesh.nodes.along(*layout.sides_on(layout.plan.of_kind("cut")))

    @cached_property
    def cuts(self) -> np.ndarray:
        """The nodal unknowns on the cuts."""
        return unknowns_of(np.unique(self.cut_sides))

    @cached_property
    def cut_shapes(self) -> np.ndarray:
        """Their values for a unit of each of the K unknowns of a fit: the nodal values, or the waves."""
        if not self._smooth:
            return np.eye(len(self.cuts))
        places = self.mesh.node_places[self.cut_sides]
        lengths = np.abs(np.diff(places)).ravel() / self.mesh.layout.plan.size
        masses = np.abs(self._steps).T @ lengths / 2
        squares, waves = eigh(self._steps.T @ (self._steps / lengths[:, None]), np.diag(masses))
        waves = waves[:, squares < _WAVE_NUMBER**2]
        return np.kron(waves / np.abs(waves).max(0), np.eye(2))

    @cached_property
    def roughness(self) -> Tensor:
        """``(K, K)``: the sum of the squared steps between neighbouring nodes on the cuts."""
        steps = np.kron(self._steps, np.eye(2)) @ self.cut_shapes
        return torch.from_numpy(steps.T @ steps)

    @cached_property
    def _steps(self) -> np.ndarray:
        nodes = np.unique(self.cut_sides)
        return np.diff(np.eye(len(nodes))[np.searchsorted(nodes, self.cut_sides)], axis=1).reshape(
            -1, len(nodes)
        )

    def sensors(self, points: Tensor) -> "BodySensors":
        """For ``points (N, 2)``. A fit turns between those in use and those covered, so both are kept."""
        recent = self._recent
        found = next((s for s in recent if s.points is points or torch.equal(s.points, points)), None)
        others = [each for each in recent if each is not found][-1:] if len(points) < LARGE_FIELD else []
        recent.clear()  # their memory is freed first
        recent += [*others, found or BodySensors(self, points)]
        return recent[-1]


class BodySensors:
    """See ``Sensors``. H is sparse, and is stored for one component."""

    def __init__(self, space: BodySpace, points: Tensor) -> None:
        self.points, self.located = points, Located.of(space.mesh, points)
        found, widths = self.located, np.full(len(points), len(space.mesh.element))
        for cell, rows in zip(space.cells, found.cell_rows, strict=True):
            widths[rows] = cell.size // 2
        starts = np.r_[0, widths.cumsum()].astype(np.int32)
        values, columns = np.empty(starts[-1]), np.empty(starts[-1], np.int32)
        for rows, shapes, numbers in _rows(space, found):
            slots = starts[rows, None] + np.arange(shapes.shape[1])
            values[slots], columns[slots] = shapes, numbers
        size = space.mesh.nodes.count + sum(cell.size // 2 * len(cell.mesh) for cell in space.cells)
        self._matrix = csr_array((values, columns, starts), shape=(len(points), size))

    @cached_property
    def gram(self) -> csr_array:
        """HᵀH for one component."""
        parts = (self._matrix[k : k + _BLOCK] for k in range(0, len(self.points), _BLOCK))
        return csr_array(sum(part.T @ part for part in parts))

    def read(self, fields: Tensor) -> Tensor:
        """H fields, ``(N, 2, R)``."""
        return _times(self._matrix, fields).view(len(self.points), 2, -1)

    def read_nodes(self, nodal: Tensor) -> Tensor:
        """The same for nodal values ``(n, R)``, where no point lies in a cell."""
        return self.read(torch.nn.functional.pad(nodal, (0, 0, 0, 2 * self._matrix.shape[1] - len(nodal))))

    def spread(self, values: Tensor) -> Tensor:
        """Hᵀ values, ``(m, R)``."""
        return _times(self._matrix.T, values).view(2 * self._matrix.shape[1], -1)

    def weigh(self, fields: Tensor) -> Tensor:
        """HᵀH fields."""
        return _times(self.gram, fields).view(fields.shape)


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
