"""Triangles and condensed cells as one sparse system, batched, within a memory budget."""

import math
from functools import partial

import torch
from torch import Tensor

from torchdmol.forward.body.loading import BodyLoad
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.body.sparse import SparseSolve, Sparsity, multiply
from torchdmol.forward.cell.condensation import condense
from torchdmol.forward.cell.loading import NodalLoad, pinned, require_balance
from torchdmol.forward.cell.solver import MEMORY_MB, batch_of, flattened, solve_on
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.specimen import Specimen

_COPIES = 4  # arrays as long as the list of entries that are alive at once for one batch entry


def solve_body(
    specimen: Specimen,
    mesh: BodyMesh,
    stiffness: Tensor,
    load: BodyLoad,
    backend: str = "auto",
    memory_mb: float = MEMORY_MB,
) -> BodySolution:
    """Solve for a stiffness ``(..., T, 6)``. Its batch and the load's broadcast against each other."""
    batch = batch_of(stiffness, load.batch, backend, memory_mb)
    flat = partial(flattened, batch)
    shared = math.prod(stiffness.shape[:-2]) == 1  # many loads on one material need one factorisation
    inputs = (
        flat(stiffness, 2),
        flat(load.displacement, 1),
        flat(load.force, 1),
        *(flat(b, 2) for b in load.bodies),
    )
    step = max(1, int(memory_mb * 2**20 / (8 * _COPIES * mesh.entries.shape[1])))
    parts = [
        _solve(mesh, load, material[:1] if shared else material, displacement, force, bodies, backend)
        for material, displacement, force, *bodies in zip(*(part.split(step) for part in inputs), strict=True)
    ]
    nodal, residual = (
        torch.cat(column).reshape((*batch, *column[0].shape[1:])) for column in zip(*parts, strict=True)
    )
    cells = tuple(
        solve_on(
            assembly, stiffness[..., owner, :], NodalLoad.held(nodal[..., rim], body), backend, memory_mb
        )
        for assembly, owner, rim, body in zip(mesh.cells, mesh.owners, mesh.rims, load.bodies, strict=True)
    )
    residual = torch.stack([residual, *(cell.residual for cell in cells)]).amax(0)
    return BodySolution(specimen, mesh, stiffness, nodal, cells, residual)


def _solve(
    mesh: BodyMesh,
    load: BodyLoad,
    stiffness: Tensor,
    displacement: Tensor,
    force: Tensor,
    bodies: list[Tensor],
    backend: str,
) -> tuple[Tensor, Tensor]:
    """The nodal displacements ``(B, n)``, with no share of a floating rigid motion, and their residuals."""
    values = [mesh.matrices(stiffness)]
    for assembly, owner, rim, body in zip(mesh.cells, mesh.owners, mesh.rims, bodies, strict=True):
        cell = condense(assembly.pencil(stiffness[:, owner]), body, backend)
        values.append(cell.boundary_stiffness[: len(stiffness)].flatten(1))
        force = force.index_add(1, rim, cell.boundary_force)
    matrix, floating = torch.cat(values, 1), load.floating
    if floating.shape[1]:
        require_balance(force @ floating, force.abs().sum(1) * floating.abs().max())
        force = force - force @ floating @ floating.T
    free = ~pinned(load.fixed, floating)
    pattern = Sparsity(mesh.entries, as_array(free))
    right = (force - multiply(pattern, matrix, displacement)) * free
    change = SparseSolve.apply(matrix, right.view(len(matrix), -1, mesh.size), pattern).flatten(0, 1)
    left = (right.detach() - multiply(pattern, matrix.detach(), change.detach()) * free).norm(dim=1)
    residual = left / right.detach().norm(dim=1).clamp(min=1e-300)
    return displacement + change - change @ floating @ floating.T, residual
