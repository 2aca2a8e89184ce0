"""Analytic sensitivities of the field, with the boundary's nodal values held.

For a coefficient, δu solves a(δu, v) = −δa(u, v) in the Galerkin space: one factorisation serves all of
them. When an interface or a face turns, the element edges move with it at speed V(φ); the same equation
gives the change u̇ at points that move along, and δu = u̇ − V ∂u/∂φ.
"""

import torch
from torch import Tensor

from torchdmol.forward.cell.assembly import Assembly, Samples
from torchdmol.forward.cell.loading import discretise
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.sectors.candidate import INTERFACES
from torchdmol.inverse.bodies.sectors.cell_problem import CellProblem
from torchdmol.inverse.bodies.sectors.geometry import FACES
from torchdmol.inverse.bodies.sectors.moving_mesh import FIRST_FACE, LAST_FACE
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.stiffness import coordinates


def field_jacobian(cell: CellProblem, field: Solution, faces: int) -> dict[str, Tensor]:
    """δu ``(E, d, k)`` of a ``field`` on the cell's mesh, by the phases, the rays and so many faces."""
    candidate, space, fields = cell.candidate, cell.space, {}
    samples = space.project(field)
    if candidate.tangent.numel():
        chain = coordinates.exp_jacobian(candidate.x) @ candidate.tangent.unflatten(0, (-1, 6))
        forces = -space.internal_forces(space.assembly.factors, samples) @ chain[cell.owner]
        fields[STIFFNESS] = cell.stiffness.solve(forces)
    groups: list[tuple[int, ...]] = [(ray,) for ray in candidate.movable_rays]
    groups += [(FIRST_FACE, LAST_FACE)] if faces == 1 else [(FIRST_FACE,), (LAST_FACE,)][:faces]
    if groups:
        turning = _turning(cell, samples, [cell.moving.speeds(*group) for group in groups])
        fields[INTERFACES], fields[FACES] = turning.split([len(groups) - faces, faces], -1)
    return fields


def _turning(cell: CellProblem, samples: Samples, speeds: list[list[float]]) -> Tensor:
    """δu ``(E, d, len(speeds))`` per radian, for each way that the edges move.

    The element matrices and loads, which involve no solve, are differenced between two close meshes.
    """
    space, load, mesh, stiffness = cell.space, cell.nodal, cell.mesh, cell.solution.stiffness
    blocks, forces, lifts, drifts = space.assembly.blocks(stiffness), [], [], []
    for speed in stiffness.new_tensor(speeds):
        step = 1e-6 / max(1.0, 1e-2 * float((speed.diff() / mesh.halves).abs().max()))
        edges = (speed.new_tensor(mesh.edges) + step * speed).tolist()
        domain = mesh.domain if mesh.domain.closed else mesh.domain.turned(edges[0], edges[-1])
        other = Mesh(domain, edges, mesh.order, mesh.device)
        moved = discretise(cell.load, other)
        inside = space.internal_forces((Assembly(other).blocks(stiffness) - blocks)[:, None], samples)
        outside = space.external_forces(moved.traction - load.traction, moved.body - load.body)
        forces.append((outside - inside) / step)
        lifts.append((moved.displacement - load.displacement) / step)
        drifts.append(space.advection(samples, speed))
    return (
        cell.stiffness.solve(torch.cat(forces, -1))
        + cell.stiffness.extend(space.lift(torch.stack(lifts, -1)))
        - torch.cat(drifts, -1)
    )
