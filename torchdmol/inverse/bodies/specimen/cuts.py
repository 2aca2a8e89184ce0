"""The displacement of a specimen's cuts, which every fit takes as unknown."""

from functools import cached_property

import numpy as np
import torch
from scipy.linalg import eigh
from torch import Tensor

from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.nodes import unknowns_of
from torchdmol.forward.body.sparse import Sparsity

_WAVE_NUMBER = 100.0  # times the size: the shortest wave is a sixteenth of that long
_TRANSLATION = 1e-7  # the penalty on the size of the displacement, beside that on its steps


class Cuts:
    """K unknowns on the cuts of a mesh: the nodal values, or if ``smooth`` the strengths of long waves.

    Attributes:
        sides: The nodes ``(J, p + 1)`` along each side that lies on a cut.
        unknowns: The numbers of the nodal unknowns on the cuts.
    """

    def __init__(self, mesh: BodyMesh, smooth: bool = False) -> None:
        self._mesh, self._smooth = mesh, smooth
        self.sides = mesh.nodes.along(*mesh.layout.sides_on(mesh.layout.plan.of_kind("cut")))
        nodes = np.unique(self.sides)
        self.unknowns = unknowns_of(nodes)
        picks = np.eye(len(nodes))[np.searchsorted(nodes, self.sides)]
        self._steps = np.diff(picks, axis=1).reshape(-1, len(nodes))

    @cached_property
    def sparsity(self) -> Sparsity:
        """The pattern of the stiffness matrix, with the cuts held."""
        return Sparsity(self._mesh.entries, ~np.isin(np.arange(self._mesh.size), self.unknowns))

    @cached_property
    def shapes(self) -> np.ndarray:
        """The values of ``unknowns`` for a unit of each of the K."""
        if not self._smooth:
            return np.eye(len(self.unknowns))
        lengths = np.abs(np.diff(self._mesh.node_places[self.sides])).ravel() / self._mesh.layout.plan.size
        masses = np.abs(self._steps).T @ lengths / 2
        squares, waves = eigh(self._steps.T @ (self._steps / lengths[:, None]), np.diag(masses))
        waves = waves[:, squares < _WAVE_NUMBER**2]
        return np.kron(waves / np.abs(waves).max(0), np.eye(2))

    @cached_property
    def penalty(self) -> Tensor:
        """``(K, K)``: the sum of the squared steps between neighbouring nodes, made positive definite."""
        steps = np.kron(self._steps, np.eye(2)) @ self.shapes
        return torch.from_numpy(steps.T @ steps + _TRANSLATION * np.eye(steps.shape[1]))
