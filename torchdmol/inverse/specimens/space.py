"""The fields of a whole specimen in which its sensitivities are sought, and how the points see them.

A field is ``(m, R)``: the n unknowns of the nodes, and then those of each cell's ``GalerkinSpace``.
"""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchdmol.forward.body.locating import CHUNK, Located
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.nodes import unknowns_of
from torchdmol.inverse.galerkin.space import GalerkinSpace


class BodySpace:
    """On one mesh. The force across the section is ``weights (n,)`` times the nodes' reactions."""

    def __init__(self, mesh: BodyMesh, weights: Tensor) -> None:
        self.mesh, self.weights = mesh, weights
        self._last: BodySensors | None = None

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
        """The K unknowns on the cuts."""
        return unknowns_of(np.unique(self.cut_sides))

    @cached_property
    def roughness(self) -> Tensor:
        """``(K, K)``: the sum of the squared steps between neighbouring nodes on the cuts."""
        nodes = np.unique(self.cut_sides)
        steps = np.diff(np.eye(len(nodes))[np.searchsorted(nodes, self.cut_sides)], axis=1)
        steps = steps.reshape(-1, len(nodes))
        return torch.from_numpy(np.kron(steps.T @ steps, np.eye(2)))

    def sensors(self, points: Tensor) -> "BodySensors":
        """For ``points (N, 2)``. The last are kept, since a fit asks for them again and again."""
        if self._last is None or not (self._last.points is points or torch.equal(self._last.points, points)):
            self._last = None  # its memory is freed first
            self._last = BodySensors(self, points)
        return self._last


class BodySensors:
    """See ``Sensors``. H is sparse, and is stored for one component."""

    def __init__(self, space: BodySpace, points: Tensor) -> None:
        self.points, self.located = points, Located.of(space.mesh, points)
        mesh, found, start = space.mesh, self.located, space.mesh.nodes.count
        parts = np.split(found.local, range(CHUNK, len(found.local), CHUNK))
        values, columns = (
            [np.concatenate([mesh.element.shapes(part) for part in parts])],
            [mesh.nodes.table[found.triangles]],
        )
        for cell, inside in zip(space.cells, found.cell_points, strict=True):
            (scale, phi), width = cell.mesh.domain.locate(inside), cell.size // 2
            element, xi = cell.mesh.locate(phi)
            values.append(
                cell.functions(-scale.clamp(max=1).log(), xi).numpy() if len(inside) else np.zeros((0, width))
            )
            columns.append(start + width * element.numpy()[:, None] + np.arange(width))
            start += width * len(cell.mesh)
        widths = np.concatenate([np.full(len(part), part.shape[1]) for part in values])
        flat = (np.concatenate([part.ravel() for part in parts]) for parts in (values, columns))
        matrix = csr_array((*flat, np.r_[0, widths.cumsum()]), shape=(len(points), start))
        self._matrix = matrix[np.concatenate([found.rows, *found.cell_rows]).argsort()]

    @cached_property
    def _gram(self) -> csr_array:
        return (self._matrix.T @ self._matrix).tocsr()

    def read(self, fields: Tensor) -> Tensor:
        """H fields, ``(N, 2, R)``."""
        return _times(self._matrix, fields).view(len(self.points), 2, -1)

    def spread(self, values: Tensor) -> Tensor:
        """Hᵀ values, ``(m, R)``."""
        return _times(self._matrix.T, values).view(2 * self._matrix.shape[1], -1)

    def weigh(self, fields: Tensor) -> Tensor:
        """HᵀH fields."""
        return _times(self._gram, fields).view(fields.shape)


def _times(matrix: csr_array, right: Tensor) -> Tensor:
    return torch.from_numpy(matrix @ right.reshape(matrix.shape[1], -1).numpy())
