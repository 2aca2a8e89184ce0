"""The energy functional on a whole specimen, for a stiffness in each cell.

J₀ and its gradient ½ (Z − M) are those of a domain, with z = u[a] + e anchored to the model. The cuts are
measured: each renewal moves them by e. A multiple of the stiffness gives the same field, so a user of J₀
holds the overall scale fixed, and finds it afterwards from the force.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy.sparse import eye_array, kron
from torch import Tensor

from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.body.sparse import SparseSolve, factor_definite, multiply
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.readings import matched
from torchdmol.model.measurement import Measurement
from torchdmol.model.stiffness import COLUMNS, ROWS, mean_modulus
from torchdmol.numerics import broadcast_shapes

SMOOTHING = 0.03  # of √area
_BOUNDARY_SWEEPS = 30


class MapEnergy:
    """A map's energy J₀, for ``data`` with a batch ``(...)`` in the triangles, and a ``reference (6,)``.

    Attributes:
        cells: Where each of the T stiffnesses lies.
        noise: After a renewal, a gradient ``(..., T, 6)`` that noise as large as the residual would give.
    """

    def __init__(
        self, geometry: SpecimenGeometry, data: Measurement, reference: Tensor, smoothing: float
    ) -> None:
        self._geometry, self._space, self._data = geometry, geometry.space, data
        mesh, self._sensors = self._space.mesh, self._space.locate(data.points)
        self.cells, uniform = Triangles(mesh), reference.expand(len(mesh), 6)
        body, self._batch = BodyProblem(self._space, uniform), data.values.shape[:-2]
        gram = kron(self._sensors.node_gram, eye_array(2))
        weight = len(data) * smoothing**2 / float(mean_modulus(reference))
        self._smoother = factor_definite((gram + weight * body.matrix.matrix).tocsc())
        self._signs = 2.0 * torch.randint(2, (len(data), 2), generator=torch.Generator().manual_seed(0)) - 1
        self._next = reference.new_zeros(*self._batch, mesh.size)
        for _ in range(_BOUNDARY_SWEEPS):
            for index in np.ndindex(self._batch):
                nodal = self._field(body, self._next[index])
                self._next[index] = nodal + self._smoothed(data.values[index] - self._read(nodal))
        self.evaluate(uniform, renew=True)

    @torch.no_grad()
    def evaluate(self, stiffness: Tensor, renew: bool) -> tuple[Tensor, Tensor]:
        """J₀ ``(...)`` and its gradient ``(..., T, 6)``. Each member of the batch takes one sparse solve."""
        batch, shape = broadcast_shapes(stiffness.shape[:-2], self._batch), stiffness.shape[-2:]
        stiffness, values = stiffness.expand(*batch, *shape), self._data.values.expand(*batch, -1, -1)
        if renew:
            self._batch, self._held = batch, self._next.expand(*batch, -1).clone()
            self._next, self._constant = torch.empty_like(self._held), stiffness.new_empty(batch)
            self._moments, self.noise = torch.empty_like(stiffness), torch.empty_like(stiffness)
        own = torch.empty_like(stiffness)
        for index in np.ndindex(batch):
            body = BodyProblem(self._space, stiffness[index])
            nodal = self._field(body, self._held.expand(*batch, -1)[index])
            own[index] = self._strain_moments(body, nodal)
            if renew:
                residual = values[index] - self._read(nodal)
                gap, chance = self._smoothed(residual), self._smoothed(self._signs * residual)
                self._next[index] = nodal + gap
                self._moments[index] = self._strain_moments(body, nodal + gap)
                self.noise[index] = (self._strain_moments(body, nodal + chance) - own[index]) / 2
                change = self._strain_moments(body, gap) - self._moments[index] + own[index]
                self._constant[index] = (stiffness[index] * change).sum() / 2
        gradient = (self._moments - own) / 2
        return (stiffness * gradient).sum((-1, -2)) + self._constant, gradient

    def potential(self) -> Callable[[Tensor], Tensor]:
        """Π ``(...)`` as a differentiable function of the stiffness, for the present cuts."""
        return partial(self._potential, self._held)

    def solve(self, stiffness: Tensor, index: tuple[int, ...] = ()) -> BodySolution:
        """u[a] for one stiffness ``(T, 6)``, with the cuts of one member of the batch."""
        body = BodyProblem(self._space, stiffness.detach())
        return body.solved(self._geometry.specimen, self._field(body, self._held[index]))

    def lacking(self, stiffness: Tensor, amounts: Sequence[float], index: tuple[int, ...] = ()) -> float:
        """The factor on one stiffness ``(T, 6)`` that meets the readings' ``amounts`` per thickness."""
        body, sections = BodyProblem(self._space, stiffness.detach()), self._space.meshed.sections
        carried = body.resultants @ self._field(body, self._held[index])
        return (
            1 / matched(sections, carried.new_tensor([amounts[each.number] for each in sections]), carried)[0]
        )

    def state_dict(self) -> dict[str, Any]:
        """The current anchor, for a checkpoint."""
        return {name: getattr(self, f"_{name}") for name in ("moments", "constant", "held", "next")}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore an anchor."""
        self._moments, self._constant = state["moments"], state["constant"]
        self._held, self._next, self._batch = state["held"], state["next"], state["constant"].shape

    def _potential(self, given: Tensor, stiffness: Tensor) -> Tensor:
        """½ uᵀK u for a stiffness ``(..., T, 6)``, where u agrees with ``given (..., n)`` on the cuts."""
        batch, pattern = stiffness.shape[:-2], self._space.meshed.cuts.sparsity
        values = torch.stack([BodyProblem(self._space, stiffness[at]).entries for at in np.ndindex(batch)])
        given = given.expand(*batch, -1).reshape(len(values), -1)
        nodal = given - SparseSolve.apply(values, multiply(pattern, values, given)[:, None], pattern)[:, 0]
        return (nodal * multiply(pattern, values, nodal)).sum(-1).reshape(batch) / 2

    def _field(self, body: BodyProblem, given: Tensor) -> Tensor:
        """The nodal displacement ``(n,)`` with no force, that agrees with ``given (n,)`` on the cuts."""
        return given - body.matrix.solve(body.matrix.times(given[:, None]))[:, 0]

    def _read(self, nodal: Tensor) -> Tensor:
        return self._sensors.read_nodes(nodal[:, None])[..., 0]

    def _smoothed(self, residual: Tensor) -> Tensor:
        forces = self._sensors.spread(residual[..., None])[: self._space.mesh.size, 0]
        return torch.from_numpy(self._smoother.solve(forces.numpy()))

    def _strain_moments(self, body: BodyProblem, nodal: Tensor) -> Tensor:
        """∫ εᵢ εⱼ ``(T, 6)``, doubled off the diagonal. A singular cell's go to the triangles at its rim."""
        field, mesh = body.solved(self._geometry.given, nodal), body.mesh
        strain = field.rule_strain()
        moments = (strain.mT @ (strain * mesh.rule[1][..., None]))[:, ROWS, COLUMNS] * strain.new_tensor(
            [1, 1, 1, 2, 2, 2]
        )
        for owner, cell in zip(mesh.owners, field.cells, strict=True):
            moments.index_add_(0, owner, cell.strain_moments)
        return moments
