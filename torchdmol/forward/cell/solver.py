"""One cell under its own boundary conditions, batched, within a memory budget."""

import math
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.assembly import Assembly
from torchdmol.forward.cell.condensation import condense
from torchdmol.forward.cell.loading import NodalLoad
from torchdmol.forward.cell.profile import concatenate
from torchdmol.forward.cell.riccati import check_backend
from torchdmol.forward.cell.solution import Solution
from torchdmol.numerics import broadcast_shapes, identity
from torchdmol.threads import LARGE_MATRIX, threads

MEMORY_MB = 1024.0
_MATRICES = 32  # n × n arrays alive at once for one batch entry


def solve_on(
    assembly: Assembly,
    stiffness: Tensor,
    load: NodalLoad,
    backend: str = "auto",
    memory_mb: float = MEMORY_MB,
) -> Solution:
    """Solve for a stiffness ``(..., E, 6)``. Its batch and the load's broadcast against each other."""
    batch = batch_of(stiffness, load.batch, backend, memory_mb)
    n = assembly.mesh.size
    flat = partial(flattened, batch)
    shared = math.prod(stiffness.shape[:-2]) == 1  # many loads on one material need K only once
    inputs = (flat(stiffness, 2), flat(load.displacement, 1), flat(load.traction, 1), flat(load.body, 2))
    step = max(1, int(memory_mb * 2**20 / (8 * _MATRICES * n * n)))
    profiles, parts = [], []
    for material, displacement, traction, body in zip(*(part.split(step) for part in inputs), strict=True):
        with threads(large=n >= LARGE_MATRIX):
            cell = condense(assembly.pencil(material[:1] if shared else material), body, backend)
            force, backend = traction + cell.boundary_force, cell.backend
            boundary = _boundary_displacement(cell.boundary_stiffness, load, displacement, force)
            profiles.append(cell.field(boundary))
        parts.append((boundary, cell.boundary_stiffness, cell.residual))

    def shaped(tensor: Tensor) -> Tensor:
        return tensor.reshape((*batch, *tensor.shape[1:]))

    profile = concatenate(profiles)
    profile = replace(profile, states=shaped(profile.states), rates=shaped(profile.rates))
    boundary, matrix, residual = (shaped(torch.cat(column)) for column in zip(*parts, strict=True))
    return Solution(assembly, stiffness, load, profile, boundary, matrix, residual, backend)


def batch_of(stiffness: Tensor, loads: torch.Size, backend: str, memory_mb: float) -> torch.Size:
    """The batch that a stiffness ``(..., E, 6)`` and that of the loads make. Checks the settings too."""
    check_backend(backend)
    if not memory_mb > 0:
        raise InputError(f"solver.memory_mb must be positive; got {memory_mb}.")
    try:
        return broadcast_shapes(stiffness.shape[:-2], loads)
    except InputError:
        raise InputError("The batch shapes of the stiffness and the loads do not broadcast.") from None


def flattened(batch: torch.Size, tensor: Tensor, dims: int) -> Tensor:
    """Broadcast a tensor with ``dims`` dimensions of its own to ``batch``, flattened: ``(B, ...)``."""
    return tensor.expand(*batch, *tensor.shape[-dims:]).reshape(math.prod(batch), *tensor.shape[-dims:])


def _boundary_displacement(stiffness: Tensor, load: NodalLoad, displacement: Tensor, force: Tensor) -> Tensor:
    """U(0) ``(B, n)`` from K U = force on the free unknowns, with no share of a floating rigid motion."""
    if load.fixed.all():
        return displacement
    free = torch.diag((~load.fixed).to(force.dtype)) - load.floating @ load.floating.T
    size = stiffness.diagonal(0, -2, -1).mean(-1)[..., None, None]
    matrix = free @ stiffness @ free + size * (identity(len(free), free) - free)
    right = free @ (force[..., None] - stiffness @ displacement[..., None])
    return displacement + torch.cholesky_solve(right, torch.linalg.cholesky(matrix))[..., 0]
