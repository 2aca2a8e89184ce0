"""A load as nodal vectors on one mesh."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.assembly import EXTRA_GAUSS_POINTS
from torchdmol.forward.mesh import Mesh
from torchdmol.forward.polynomials import gauss
from torchdmol.model.load import Load, Vector
from torchdmol.numerics import REAL, identity, largest, lu_solve

MAX_FORCE_DEGREE = 6
_BALANCE_TOLERANCE = 1e-4


@dataclass(frozen=True)
class NodalLoad:
    """Boundary conditions and forces, by unknown.

    Attributes:
        fixed: ``(n,)``, which boundary unknowns are prescribed.
        displacement: ``(..., n)``, their values; zero elsewhere.
        traction: ``(..., n)``, the consistent boundary forces.
        body: ``(..., n, D)``; the body force is Σₖ e^((2 + k) ρ) body[..., k].
        floating: ``(n, R)``, orthonormal rigid motions that no condition prevents.
    """

    fixed: Tensor
    displacement: Tensor
    traction: Tensor
    body: Tensor
    floating: Tensor

    @property
    def batch(self) -> torch.Size:
        """The leading dimensions that the vectors broadcast to."""
        return torch.broadcast_shapes(
            self.displacement.shape[:-1], self.traction.shape[:-1], self.body.shape[:-2]
        )

    def clamped(self, displacement: Tensor) -> "NodalLoad":
        """The same forces, with the whole boundary displacement ``(..., n)`` prescribed."""
        fixed = torch.ones_like(self.fixed)
        return replace(self, fixed=fixed, displacement=displacement, floating=self.floating[:, :0])

    def has_forces(self) -> bool:
        """Whether any force acts. Without one, the field does not depend on the scale of the stiffness."""
        return largest(self.traction.abs()) > 0 or (self.body.numel() > 0 and largest(self.body.abs()) > 0)


def discretise(load: Load, mesh: Mesh) -> NodalLoad:
    """Interpolate the displacement at the nodes, and integrate the forces against the shape functions."""
    mesh.require_edges(load.breaks())
    one = torch.ones((), dtype=REAL, device=mesh.device)
    fixed = torch.zeros(mesh.size, dtype=torch.bool, device=mesh.device)
    displacement = traction = one.new_zeros(mesh.size)
    remaining = torch.ones(len(mesh), dtype=torch.bool, device=mesh.device)
    for arc in (*load.arcs, load.rest):
        elements = remaining & (arc is load.rest or arc.covers(mesh.middles))
        remaining = remaining & ~elements
        if not elements.any():
            continue
        if arc.displacement:
            nodes = (mesh.dofs[elements, ::2] // 2).unique()
            values = arc.displacement(mesh.domain.position(one, mesh.node_angles()[nodes])).flatten(-2)
            dofs = torch.stack([2 * nodes, 2 * nodes + 1], -1).flatten()
            new = torch.tensor(arc.displacement.given, device=mesh.device).repeat(len(nodes)) & ~fixed[dofs]
            displacement = displacement + _scatter(mesh, dofs, values * new)
            fixed = fixed.index_fill(0, dofs[new], True)
        if arc.traction:
            traction = traction + _boundary_force(arc.traction, mesh, elements)
    body = _body_force(load.body_force, mesh) if load.body_force else one.new_zeros(mesh.size, 0)
    floating = one.new_zeros(mesh.size, 0) if fixed.all() else _floating(mesh, fixed)
    nodal = NodalLoad(fixed, displacement, traction, body, floating)
    if floating.shape[1]:
        _check_balance(nodal, mesh)
    return nodal


def rigid_motions(mesh: Mesh) -> Tensor:
    """The two translations and the small rotation at the boundary nodes, ``(n, 3)``, of similar size."""
    phi = mesh.node_angles()
    radius = mesh.domain.radius(phi)
    rotation = torch.stack([-radius * phi.sin(), radius * phi.cos()], -1).reshape(-1, 1) / radius.mean()
    return torch.cat([identity(2, phi).repeat(len(phi), 1), rotation], 1)


def _floating(mesh: Mesh, fixed: Tensor) -> Tensor:
    rigid = rigid_motions(mesh)
    held = rigid * fixed[:, None]
    strength, directions = torch.linalg.eigh(held.T @ held)
    return torch.linalg.qr(rigid @ directions[:, strength < 1e-12]).Q * ~fixed[:, None]


def _check_balance(load: NodalLoad, mesh: Mesh) -> None:
    """The forces must do no work on a free rigid motion. Its rotation grows with s: hence one more power."""
    rigid = rigid_motions(mesh)
    shift = rigid[:, :2] @ lu_solve(rigid.T @ rigid, rigid.T @ load.floating)[:2]
    powers = 2 + torch.arange(load.body.shape[-1], device=mesh.device)
    work = load.traction @ load.floating + (load.body / powers).sum(-1) @ shift
    work = work + (load.body / (powers + 1)).sum(-1) @ (load.floating - shift)
    size = (load.traction.abs().sum(-1) + load.body.abs().sum((-1, -2))) * load.floating.abs().max()
    if largest(work.abs().amax(-1) > _BALANCE_TOLERANCE * size):
        raise InputError(
            "The forces are not in equilibrium, and no displacement condition holds the body. Balance the "
            "net force and moment, or prescribe the displacement on part of the boundary."
        )


def _scatter(mesh: Mesh, dofs: Tensor, values: Tensor) -> Tensor:
    return values.new_zeros(*values.shape[:-1], mesh.size).index_add(-1, dofs, values)


def _integrate(mesh: Mesh, values: Tensor, elements: Tensor | slice) -> Tensor:
    """∫ Nᵀ f dφ ``(..., n)`` from f ``(..., E, Q, 2)`` at the Gauss points of the chosen elements."""
    rule = gauss(values.shape[-2], mesh.device)
    local = (mesh.shapes(rule.nodes) * rule.weights[:, None]).T @ values * mesh.halves[elements, None, None]
    return _scatter(mesh, mesh.dofs[elements].flatten(), local.flatten(-3))


def _gauss_angles(mesh: Mesh) -> Tensor:
    return mesh.angles(gauss(mesh.order + EXTRA_GAUSS_POINTS, mesh.device).nodes)


def _boundary_force(traction: Vector, mesh: Mesh, elements: Tensor) -> Tensor:
    phi = _gauss_angles(mesh)[elements]
    values = traction(mesh.domain.position(phi.new_ones(()), phi.flatten())).unflatten(-2, phi.shape)
    length = torch.hypot(mesh.domain.radius(phi), mesh.domain.slope(phi))
    return _integrate(mesh, values * length[..., None], elements)


def _body_force(force: Vector, mesh: Mesh) -> Tensor:
    """Sample the force along each ray, and take the lowest polynomial in s that reproduces it."""
    phi = _gauss_angles(mesh)
    count = 1 if force.uniform else MAX_FORCE_DEGREE + 4
    scale = (1 - torch.cos((torch.arange(count, dtype=REAL, device=mesh.device) + 0.5) * math.pi / count)) / 2
    at = mesh.domain.position(scale.repeat_interleave(phi.numel()), phi.flatten().repeat(count))
    values = force(at).unflatten(-2, (count, -1)).flatten(-2)
    for terms in range(1, MAX_FORCE_DEGREE + 2):
        q, r = torch.linalg.qr(scale[:, None] ** torch.arange(terms, device=mesh.device))
        if largest((values - q @ (q.T @ values)).abs()) <= 1e-11 * largest(values.abs()):
            series = (lu_solve(r, q.T) @ values).unflatten(-1, (*phi.shape, 2))
            return _integrate(mesh, series * mesh.domain.radius(phi)[..., None] ** 2, slice(None)).mT
    raise InputError(
        f"Along each ray the body force must be a polynomial in r of degree at most {MAX_FORCE_DEGREE}. "
        "It may vary with phi in any way."
    )
