"""Analytic sensitivities of a specimen's field, with the nodal values on the cuts held.

The change u̇ at points that move with the mesh solves K u̇ = −K̇ u, so one factorisation serves all unknowns.
For the geometry, K̇ u is differenced between two close meshes, which involves no solve; and at a fixed point,
δu = u̇ − ∇u V, where V is the speed of the mesh.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.specimen.body_problem import BodyProblem
from torchdmol.inverse.bodies.specimen.space import BodySpace
from torchdmol.model.drawing.strokes import as_pairs


class Rates(NamedTuple):
    """u̇ ``(m, R)``, and the rate ``(R,)`` of the force across the section."""

    fields: Tensor
    force: Tensor


def by_stiffness(body: BodyProblem, field: BodySolution, changes: Tensor) -> Rates:
    """For R ``changes (R, T, 6)`` of the triangles' stiffness."""
    in_cells = [
        space.internal_forces(space.assembly.factors, space.project(cell))
        @ changes[:, owner].permute(1, 2, 0)
        for space, cell, owner in zip(body.space.cells, field.cells, body.mesh.owners, strict=True)
    ]
    return _response(body, body.mesh.internal_forces(changes, field.nodal), in_cells)


def by_geometry(body: BodyProblem, field: BodySolution, step: float, others: Sequence[BodySpace]) -> Rates:
    """For R ``others``, each a ``step`` from the body's own space."""
    own, *moved = (
        each.mesh.internal_forces(body.stiffness[None], field.nodal) for each in (body.space, *others)
    )
    in_cells = []
    for number, (space, cell) in enumerate(zip(body.space.cells, field.cells, strict=True)):
        blocks = torch.stack([other.mesh.cells[number].blocks(cell.stiffness) for other in others], 1)
        change = (blocks - space.assembly.blocks(cell.stiffness)[:, None]) / step
        in_cells.append(space.internal_forces(change, space.project(cell)))
    rates = _response(body, (torch.cat(moved, 1) - own) / step, in_cells)
    turning = torch.stack([other.weights - body.space.weights for other in others]) / step
    return rates._replace(force=rates.force + turning @ own[:, 0])


def speeds(body: BodyProblem, step: float, others: Sequence[BodySpace]) -> Tensor:
    """V ``(m, R)``. A cell moves rigidly, so no force is needed to continue V into it."""
    moves = np.stack([other.mesh.node_places - body.mesh.node_places for other in others]) / step
    return body.fields(torch.from_numpy(as_pairs(moves)).flatten(1).T)


def _response(body: BodyProblem, forces: Tensor, in_cells: Sequence[Tensor]) -> Rates:
    """To K̇ u, given as ``forces (n, R)`` of the triangles and ``(E, d, R)`` of each cell."""
    for shapes, rim, inside in zip(body.cell_shapes, body.mesh.rims, in_cells, strict=True):
        forces = forces.index_add(0, rim, shapes.flatten(0, 1).T @ inside.flatten(0, 1))
    nodal = body.matrix.solve(-forces)
    held = (
        factor.solve(inside).flatten(0, 1) for factor, inside in zip(body.cell_factors, in_cells, strict=True)
    )
    fields = body.fields(nodal) - torch.cat([torch.zeros_like(nodal), *held])
    return Rates(fields, body.force_of_nodes @ nodal + body.space.weights @ forces)
