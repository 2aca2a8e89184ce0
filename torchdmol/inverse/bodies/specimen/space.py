"""A specimen's mesh where a fit has moved it: its located points, and its velocity."""

from collections.abc import Sequence
from functools import cached_property
from hashlib import sha1

import numpy as np
import torch
from torch import Tensor

from torchdmol.forward.body.locating import Located
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace
from torchdmol.inverse.bodies.specimen.meshed import Meshed
from torchdmol.inverse.bodies.specimen.sensors import Elements, PointSet
from torchdmol.model.drawing.strokes import as_pairs


def fingerprint(values: Tensor) -> bytes:
    """A key that stands for a tensor's content."""
    return sha1(np.ascontiguousarray(values.numpy()).data, usedforsecurity=False).digest()


class BodySpace:
    """A ``meshed`` drawing, stretched to ``mesh``. ``weights (n, c)`` sum reactions to resultants."""

    def __init__(self, meshed: Meshed, mesh: BodyMesh, weights: Tensor) -> None:
        self.meshed, self.mesh, self.weights, self.key = meshed, mesh, weights, object()

    @cached_property
    def cells(self) -> list[GalerkinSpace]:
        """The space of each cell."""
        return [GalerkinSpace(assembly) for assembly in self.mesh.cells]

    def locate(self, points: Tensor) -> PointSet:
        """Find ``points (N, 2)``: once, and on a stretched mesh starting from where they were before."""
        shared, key = self.meshed.shared, fingerprint(points)
        before: PointSet | None = shared.get(("points", key))
        found = shared.get(("points", key, self.key))
        if found is None:
            located = Located.of(self.mesh, points, before.located if before else None)
            found = PointSet(Elements(self.mesh, self.cells), located)
        shared["points", key] = shared["points", key, self.key] = found
        return found


class MeshVelocity:
    """How a space's mesh moves with R unknowns, from the ``meshes`` and ``weights`` a ``step`` along each.

    Attributes:
        nodal, gradient: V ``(n, R)``, and ∂Vᵢ/∂xⱼ ``(T, Q, j, i, R)`` at the points of the element's rule.
        weights: ``(R, n, c)``, the rate of the space's ``weights``.
        turns, centers: The angular velocity ``(S, R)`` of each cell, and that of its centre ``(S, 2, R)``.
    """

    def __init__(
        self, space: BodySpace, step: float, meshes: Sequence[BodyMesh], weights: Sequence[Tensor]
    ) -> None:
        mesh, places = space.mesh, space.mesh.node_places
        moves = np.stack([each.node_places - places for each in meshes], 1) / step
        self.nodal = torch.from_numpy(as_pairs(moves)).mT.flatten(0, 1)
        self.gradient = mesh.rule_gradient(self.nodal).transpose(2, 3)
        self.weights = (torch.stack(list(weights)) - space.weights) / step
        one, other = (np.array([rim[k * len(rim) // 2] for rim in mesh.nodes.rims], int) for k in (0, 1))
        turns = ((moves[one] - moves[other]) / (places[one] - places[other])[:, None]).imag
        arms = np.array([complex(*cell.mesh.domain.center) for cell in mesh.cells]) - places[one]
        self.turns = torch.from_numpy(turns)
        self.centers = torch.from_numpy(as_pairs(moves[one] + 1j * turns * arms[:, None])).mT
