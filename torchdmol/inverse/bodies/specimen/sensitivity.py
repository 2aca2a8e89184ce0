"""Analytic sensitivities of a specimen's field, with the nodal values on the cuts held.

The change u̇ at points that move with the mesh solves K u̇ = −K̇ u, so one factorisation serves all unknowns.
K̇ u is the divergence of a stress: Ċ : ∇u for a change of the stiffness, and for a velocity V of the mesh

    −C : (∇u ∇V) − σ ∇Vᵀ + σ div V.

A cell moves rigidly, so its matrices change only as it turns. At a fixed point, δu = u̇ − ∇u V.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.space import MeshVelocity
from torchdmol.model.stiffness import to_matrix
from torchdmol.numerics import REAL

# Cₐᵦᵢⱼ for a unit of each coefficient c; and the stress ij above for a unit of c, of ∂uₐ/∂xᵦ and of ∂Vₖ/∂xₗ.
_EYE, _VOIGT = torch.eye(2, dtype=REAL), torch.tensor([[0, 2], [2, 1]])
_UNITS = to_matrix(torch.eye(6, dtype=REAL))[:, _VOIGT][..., _VOIGT]
_VELOCITY_UNITS = (
    torch.einsum("cabij,kl->cabjilk", _UNITS, _EYE)
    - torch.einsum("cabil,jk->cabjilk", _UNITS, _EYE)
    - torch.einsum("calij,bk->cabjilk", _UNITS, _EYE)
).flatten(1)


class Rates(NamedTuple):
    """u̇ ``(m, R)``, and the rates ``(c, R)`` of the resultants."""

    fields: Tensor
    resultants: Tensor


def field_rates(
    body: BodyProblem, field: BodySolution, changes: Tensor, velocity: MeshVelocity | None
) -> Rates:
    """The rates for k ``changes (T, 6, k)`` of the triangles' stiffness, then for the mesh's velocities."""
    mesh, gradient = body.mesh, body.mesh.rule_gradient(field.nodal[:, None])[..., 0]
    per_coefficient = (gradient.flatten(2) @ _UNITS.movedim(0, -1).reshape(4, 24)).view(len(mesh), -1, 6)
    stresses = [(per_coefficient @ changes).view(*gradient.shape, -1)]
    samples = [space.project(cell) for space, cell in zip(body.space.cells, field.cells, strict=True)]
    in_cells = [
        space.internal_forces(space.assembly.factors, own) @ changes[owner]
        for space, own, owner in zip(body.space.cells, samples, mesh.owners, strict=True)
    ]
    if velocity:
        stresses.append(_velocity_stress(body, gradient, velocity.gradient))
        for number, (space, cell) in enumerate(zip(body.space.cells, field.cells, strict=True)):
            turning = torch.einsum("ec,ecij->eij", cell.stiffness, space.assembly.turning)[:, None]
            forces = space.internal_forces(turning, samples[number]) * velocity.turns[number]
            in_cells[number] = torch.cat([in_cells[number], forces], -1)
    rates = _response(body, mesh.nodal_forces(torch.cat(stresses, -1).transpose(2, 3)), in_cells)
    if velocity:
        reactions = body.matrix.times(field.nodal[:, None])[:, 0]
        rates.resultants[:, changes.shape[-1] :] += (reactions @ velocity.weights).T
    return rates


def _velocity_stress(body: BodyProblem, gradient: Tensor, moving: Tensor) -> Tensor:
    """The stress above, ``(T, Q, j, i, R)``, for ∇u ``(T, Q, 2, 2)`` and ∂Vₖ/∂xₗ ``(T, Q, l, k, R)``."""
    per_coefficient = (body.stiffness @ _VELOCITY_UNITS).view(-1, 4, 16)
    per_velocity = (gradient.flatten(2) @ per_coefficient).unflatten(2, (4, 4))
    return torch.from_numpy(per_velocity.numpy() @ moving.flatten(2, 3).numpy()).unflatten(2, (2, 2))


def second_order(body: BodyProblem, field: BodySolution) -> Rates:
    """The responses to the two stresses of second order in ``corrections``. The cells stay linear."""
    gradient, areas = body.mesh.rule_gradient(field.nodal[:, None]), body.mesh.rule[1]
    mean = torch.einsum("tq,tqijr->ijr", areas / areas.sum(), gradient)
    gradient, matrix = gradient - (mean - mean.transpose(0, 1)) / 2, to_matrix(body.stiffness)[:, None]
    strain, stress = (gradient + gradient.transpose(2, 3)) / 2, _tensor(matrix @ _voigt(gradient))

    def of_square(tensor: Tensor) -> Tensor:
        return _tensor(matrix @ _voigt(_product(tensor.transpose(2, 3), tensor))) / 2

    measure = of_square(strain) + (_product(strain, stress) + _product(stress, strain)) / 2
    both = torch.cat([_product(gradient, stress) + of_square(gradient) - measure, measure], -1)
    in_cells = [torch.zeros_like(shapes[..., :2]) for shapes in body.cell_shapes]
    return _response(body, body.mesh.nodal_forces(both), in_cells)


def _response(body: BodyProblem, forces: Tensor, in_cells: Sequence[Tensor]) -> Rates:
    """The response to K̇ u, given as ``forces (n, R)`` of the triangles and ``(E, d, R)`` of each cell."""
    for shapes, rim, inside in zip(body.cell_shapes, body.mesh.rims, in_cells, strict=True):
        forces = forces.index_add(0, rim, shapes.flatten(0, 1).T @ inside.flatten(0, 1))
    nodal = body.matrix.solve(-forces)
    held = (
        factor.solve(inside).flatten(0, 1) for factor, inside in zip(body.cell_factors, in_cells, strict=True)
    )
    fields = body.fields(nodal) - torch.cat([torch.zeros_like(nodal), *held])
    return Rates(fields, body.resultants @ nodal + body.space.weights.T @ forces)


def _product(left: Tensor, right: Tensor) -> Tensor:
    """The matrix product of tensors ``(T, Q, 2, 2, R)``."""
    return left[:, :, :, :1] * right[:, :, None, 0] + left[:, :, :, 1:] * right[:, :, None, 1]


def _voigt(gradient: Tensor) -> Tensor:
    """The strain ``(T, Q, 3, R)`` of a displacement gradient ``(T, Q, 2, 2, R)``."""
    shear = gradient[:, :, 0, 1] + gradient[:, :, 1, 0]
    return torch.stack([gradient[:, :, 0, 0], gradient[:, :, 1, 1], shear], 2)


def _tensor(stress: Tensor) -> Tensor:
    """The stress tensor ``(T, Q, 2, 2, R)`` of a Voigt stress ``(T, Q, 3, R)``."""
    return stress[:, :, [0, 2, 2, 1]].unflatten(2, (2, 2))
