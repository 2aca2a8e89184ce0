"""The observation operator H: from a field of the Galerkin space to its values at the points."""

from collections.abc import Iterator
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace

_BLOCK = 8192  # points
_KEPT = 2**24  # numbers; a larger H is rebuilt block by block, so that memory stays bounded


class Sensors:
    """The observation operator H at ``points (N, 2)``. Fields are ``(E, d, R)``, values ``(N, 2, R)``."""

    def __init__(self, space: GalerkinSpace, points: Tensor, root_weights: Tensor | None = None) -> None:
        self._space, self._points, self._roots, self.count = space, points, root_weights, len(points)
        scale, phi = space.mesh.domain.locate(points)
        self._depth = -scale.log()
        element, self._xi = space.mesh.locate(phi)
        groups = element.argsort(stable=True).split(torch.bincount(element).tolist())
        self._groups = [(index, block) for index, group in enumerate(groups) for block in group.split(_BLOCK)]
        self._kept = None
        if self.count * space.size // 2 <= _KEPT:
            self._kept = list(self._blocks())

    def _blocks(self) -> Iterator[tuple[int, Tensor, Tensor]]:
        if self._kept is not None:
            yield from self._kept
            return
        for element, rows in self._groups:
            basis = self._space.functions(self._depth[rows], self._xi[rows])
            yield element, rows, basis if self._roots is None else basis * self._roots[rows, None]

    def select(self, rows: Tensor) -> "Sensors":
        """The rows of H in the mask ``(N,)``."""
        return Sensors(self._space, self._points[rows], None if self._roots is None else self._roots[rows])

    @cached_property
    def gram(self) -> Tensor:
        """HᵀH for one component, ``(E, d / 2, d / 2)``."""
        half = self._space.size // 2
        gram = self._depth.new_zeros(len(self._space.mesh), half, half)
        for element, _, basis in self._blocks():
            gram[element].addmm_(basis.T, basis)
        return gram

    def weigh(self, fields: Tensor) -> Tensor:
        """Apply the Gram matrix HᵀH to ``fields (E, d, R)``."""
        return (self.gram @ fields.reshape(*self.gram.shape[:2], -1)).view(fields.shape)

    def read(self, fields: Tensor) -> Tensor:
        """Apply H: the values ``(N, 2, R)`` of ``fields (E, d, R)`` at the points."""
        flat = fields.reshape(len(fields), self._space.size // 2, -1)
        values = fields.new_empty(self.count, flat.shape[-1])
        for element, rows, basis in self._blocks():
            values[rows] = basis @ flat[element]
        return values.view(self.count, 2, -1)

    def spread(self, values: Tensor) -> Tensor:
        """Apply Hᵀ: ``values (N, 2, R)`` at the points as forces ``(E, d, R)``."""
        flat = values.flatten(1)
        forces = values.new_zeros(len(self._space.mesh), self._space.size // 2, flat.shape[1])
        for element, rows, basis in self._blocks():
            forces[element].addmm_(basis.T, flat[rows])
        return forces.view(len(forces), self._space.size, -1)
