"""The sensitivity of the data to every cell, as an operator that is never formed.

J θ = −P H K⁻¹ B θ. The column of B for a cell holds the forces that a change of it leaves unbalanced, and P
projects out what the cuts, the common stiffness and the camera can explain.
"""

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchdmol.forward.body.nodes import unknowns_of
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.model.stiffness import to_matrix


class MapJacobian:
    """The Jacobian J of a map at one fit. Changes of the map are ``(T, m, R)``, and values ``(N, 2, R)``.

    Attributes:
        strains: ``(T,)``, the root mean square of each cell's strain, from its energy.
    """

    def __init__(self, misfit: Misfit[MapModel]) -> None:
        (self._term,), model = misfit.terms, misfit.model
        fitted = field_of(self._term)
        mesh = fitted.body.mesh
        self._body, self._sensors, self._shape = fitted.body, fitted.sensors, model.values.shape
        (variance,) = misfit.fitting_variances
        self._gain = posterior(model, misfit.information([variance])) / variance
        field, changes = fitted.solution, model.rates @ model.directions.T
        (gradients, areas), strain = mesh.rule, field.rule_strain()
        stress = strain[:, None] @ to_matrix(changes.mT)
        tensor = stress[..., [0, 2, 2, 1]].unflatten(-1, (2, 2)) * areas[:, None, :, None, None]
        forces = torch.einsum("tqja,tmqji->tmai", gradients, tensor).flatten(-2)
        numbers = np.arange(model.values.numel()).reshape(self._shape)
        parts = [(forces.numpy(), unknowns_of(mesh.nodes.table)[:, None], numbers[..., None])]
        for number, (space, cell) in enumerate(zip(self._body.space.cells, field.cells, strict=True)):
            inside = (
                space.internal_forces(space.assembly.factors, space.project(cell))
                @ changes[mesh.owners[number]]
            )
            on_rim = inside.mT @ self._body.cell_shapes[number]
            parts.append(
                (on_rim.numpy(), mesh.rims[number].numpy(), numbers[mesh.owners[number].numpy(), :, None])
            )
        values, rows, columns = np.hstack([np.reshape(np.broadcast_arrays(*part), (3, -1)) for part in parts])
        self._forces = csr_array(
            (values, (rows.astype(int), columns.astype(int))), shape=(mesh.size, numbers.size)
        )
        energy = ((strain * stress[:, 0]).sum(-1) * areas).sum(1) / areas.sum(1)
        self.strains = (energy / changes[:, :2, 0].mean(1)).sqrt()

    def apply(self, changes: Tensor) -> Tensor:
        """Apply J: the projected change ``(N, 2, R)`` of the data, for ``changes (T, m, R)`` of the map."""
        return self.unexplained(self.raw(changes))

    def raw(self, changes: Tensor) -> Tensor:
        """Apply J without the projection P."""
        forces = torch.from_numpy(self._forces @ changes.flatten(0, 1).numpy())
        nodal = self._body.matrix.solve(forces)
        in_cells = len(self._body.shape_fields) - len(nodal)  # no point lies there
        return -self._sensors.read(torch.nn.functional.pad(nodal, (0, 0, 0, in_cells)))

    def unexplained(self, values: Tensor) -> Tensor:
        """Apply P: ``values (N, 2, R)`` less their fit by the model's other unknowns."""
        values, columns = self._term.linear.unexplained(values), self._term.jacobian.columns
        return values - columns.apply(self._gain @ columns.adjoint(values))

    def compensation(self, unknowns: slice) -> Tensor:
        """``(T, m, k)``: how far each of k of the model's unknowns would move to mimic a change of a cell."""
        return self.adjoint(self._term.jacobian.columns.apply(self._gain[:, unknowns]))

    def adjoint(self, values: Tensor) -> Tensor:
        """Apply Jᵀ to ``values (N, 2, R)`` that P has been applied to. Returns ``(T, m, R)``."""
        fields = self._body.matrix.solve(self._sensors.spread(values)[: self._body.mesh.size])
        return -torch.from_numpy(self._forces.T @ fields.numpy()).unflatten(0, self._shape)
