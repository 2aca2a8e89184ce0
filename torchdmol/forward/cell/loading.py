"""A load as nodal vectors on one mesh."""

import math
from dataclasses import dataclass, replace

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.assembly import EXTRA_GAUSS_POINTS
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.polynomials import gauss
from torchdmol.model.load import Load, Vector
from torchdmol.numerics import REAL, batch_max, broadcast, broadcast_shapes, identity, largest, lu_solve

MAX_FORCE_DEGREE = 6
_BALANCE_TOLERANCE = 1e-4
_JUMP_TOLERANCE = 1e-4
_INSIDE = 1e-13  # radians; an element's end nodes take the values on its own side of a break or a face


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

    @classmethod
    def held(cls, displacement: Tensor, body: Tensor | None = None) -> "NodalLoad":
        """The whole boundary at a displacement ``(..., n)``, as when other elements surround the cell."""
        zeros = torch.zeros(displacement.shape[-1], 1, dtype=REAL, device=displacement.device)
        return cls(
            zeros[:, 0] == 0, displacement, zeros[:, 0], zeros[:, :0] if body is None else body, zeros[:, :0]
        )

    @property
    def batch(self) -> torch.Size:
        """The leading dimensions that the vectors broadcast to."""
        return broadcast_shapes(self.displacement.shape[:-1], self.traction.shape[:-1], self.body.shape[:-2])

    def clamped(self, displacement: Tensor) -> "NodalLoad":
        """A copy of the load with the whole boundary displacement ``(..., n)`` prescribed."""
        fixed = torch.ones_like(self.fixed)
        return replace(self, fixed=fixed, displacement=displacement, floating=self.floating[:, :0])

    def has_forces(self) -> bool:
        """Whether any force acts. Without one, the field does not depend on the scale of the stiffness."""
        return largest(self.traction.abs()) > 0 or (self.body.numel() > 0 and largest(self.body.abs()) > 0)


def discretise(load: Load, mesh: Mesh) -> NodalLoad:
    """Interpolate the displacement at the nodes, and integrate the forces against the shape functions."""
    if load.edges or load.force is not None:
        raise InputError(
            "load.edges and load.force are for a whole specimen. Give specimen.outline, not a domain."
        )
    mesh.require_edges(load.breaks())
    one = torch.ones((), dtype=REAL, device=mesh.device)
    held, traction = [], one.new_zeros(mesh.size)
    remaining = torch.ones(len(mesh), dtype=torch.bool, device=mesh.device)
    for arc in (*load.arcs, load.rest):
        elements = remaining & (arc is load.rest or arc.covers(mesh.middles))
        remaining = remaining & ~elements
        if not elements.any():
            if arc is load.rest:
                continue
            raise InputError(
                f"The arc from {math.degrees(arc.start):g}° lies outside the domain. Check it against "
                "domain.span_deg."
            )
        if arc.displacement:
            held.append(_nodal_values(arc.displacement, mesh, elements))
        if arc.traction:
            traction = torch.add(
                *broadcast([traction, _boundary_force(arc.traction, mesh, elements)], "tractions")
            )
    fixed, displacement = _prescribed(mesh, held)
    body = body_series(load.body_force, mesh) if load.body_force else one.new_zeros(mesh.size, 0)
    floating = one.new_zeros(mesh.size, 0) if fixed.all() else floating_motions(rigid_motions(mesh), fixed)
    nodal = NodalLoad(fixed, displacement, traction, body, floating)
    if floating.shape[1]:
        broadcast([traction, body.sum(-1)], "traction and body force")
        _check_balance(nodal, mesh)
    return nodal


def _nodal_values(displacement: Vector, mesh: Mesh, elements: Tensor) -> tuple[Tensor, Tensor]:
    """The unknowns ``(M,)`` that are prescribed on these elements, shared ones twice, and their values."""
    nodes = mesh.element.nodes
    phi = (mesh.angles(nodes) - _INSIDE * nodes.trunc())[elements].flatten()
    values = displacement(mesh.domain.position(phi.new_ones(()), phi))
    if (
        mesh.domain.closed
        and not displacement.uniform
        and elements[mesh.locate(phi.new_tensor([-1e-9, 1e-9]))[0]].all()
    ):
        ends = displacement(mesh.domain.position(phi.new_ones(()), phi.new_tensor([-_INSIDE, _INSIDE])))
        if largest(_jumps(ends.diff(dim=-2)[..., 0, :], values.flatten(-2), mesh)):
            raise _jump(0.0)
    given = [component for component in (0, 1) if displacement.given[component]]
    return mesh.dofs[elements].view(-1, 2)[:, given].flatten(), values[..., given].flatten(-2)


def _prescribed(mesh: Mesh, held: list[tuple[Tensor, Tensor]]) -> tuple[Tensor, Tensor]:
    """Which unknowns ``(n,)`` are prescribed, and their values ``(..., n)``. The elements must agree."""
    count = mesh.halves.new_zeros(mesh.size)
    if not sum(len(dofs) for dofs, _ in held):
        return count > 0, count
    dofs = torch.cat([dofs for dofs, _ in held])
    count = count.index_add(0, dofs, count.new_ones(len(dofs)))
    totals = broadcast([_scatter(mesh, *part) for part in held], "boundary displacements")
    displacement = torch.stack(totals).sum(0) / count.clamp(min=1)
    for part, values in held:
        apart = _jumps(2 * (displacement[..., part] - values), displacement, mesh)
        if apart.numel() and largest(apart):
            node = part[batch_max(apart).reshape(-1, len(part)).any(0)][0] // 2
            raise _jump(float(mesh.domain.wrap(mesh.node_angles()[node])))
    return count > 0, displacement


def _jumps(steps: Tensor, values: Tensor, mesh: Mesh) -> Tensor:
    """Which ``steps (..., M)`` are large beside ``values (..., N)``, and beside rounding of x and y."""
    large = steps.abs() > _JUMP_TOLERANCE * values.abs().amax(-1, keepdim=True)
    if large.numel() and largest(large):
        size = float(mesh.domain.radius(mesh.middles).max()) + math.hypot(*mesh.domain.center)
        return large & (steps.abs() > 100 * _INSIDE * size)
    return large


def _jump(angle: float) -> InputError:
    return InputError(
        f"The boundary displacement jumps at {math.degrees(angle):g}°, which takes infinite energy. Make it "
        "continuous, leave a free arc in between, or give domain.span_deg if there is a crack."
    )


def rigid_motions(mesh: Mesh) -> Tensor:
    """The two translations and the small rotation at the boundary nodes, ``(n, 3)``, of similar size."""
    phi = mesh.node_angles()
    radius = mesh.domain.radius(phi)
    rotation = torch.stack([-radius * phi.sin(), radius * phi.cos()], -1).reshape(-1, 1) / radius.mean()
    return torch.cat([identity(2, phi).repeat(len(phi), 1), rotation], 1)


def floating_motions(rigid: Tensor, fixed: Tensor) -> Tensor:
    """The orthonormal combinations ``(n, R)`` of ``rigid (n, 3)`` that move no ``fixed (n,)`` unknown."""
    held = rigid * fixed[:, None]
    strength, directions = torch.linalg.eigh(held.T @ held)
    return torch.linalg.qr(rigid @ directions[:, strength < 1e-12]).Q * ~fixed[:, None]


def pinned(fixed: Tensor, floating: Tensor) -> Tensor:
    """``fixed (n,)``, with one more unknown held for each rigid motion of ``floating (n, R)``."""
    fixed = fixed.clone()
    for _ in range(floating.shape[1]):
        row = int(floating.norm(dim=1).argmax())
        fixed[row] = True
        floating = (
            floating - torch.outer(floating @ floating[row], floating[row]) / floating[row].square().sum()
        )
    return fixed


def _check_balance(load: NodalLoad, mesh: Mesh) -> None:
    """The forces must do no work on a free rigid motion. Its rotation grows with s: hence one more power."""
    rigid = rigid_motions(mesh)
    shift = rigid[:, :2] @ lu_solve(rigid.T @ rigid, rigid.T @ load.floating)[:2]
    powers = 2 + torch.arange(load.body.shape[-1], device=mesh.device)
    work = load.traction @ load.floating + (load.body / powers).sum(-1) @ shift
    work = work + (load.body / (powers + 1)).sum(-1) @ (load.floating - shift)
    size = (load.traction.abs().sum(-1) + load.body.abs().sum((-1, -2))) * load.floating.abs().max()
    require_balance(work, size)


def require_balance(work: Tensor, size: Tensor) -> None:
    """Refuse forces whose ``work (..., R)`` on the free rigid motions is not small beside ``size (...)``."""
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


def body_series(force: Vector, mesh: Mesh, tolerance: float = 1e-11) -> Tensor:
    """``NodalLoad.body``: along each ray, the lowest polynomial in s that reproduces samples of the force."""
    phi = _gauss_angles(mesh)
    count = 1 if force.uniform else MAX_FORCE_DEGREE + 4
    scale = (1 - torch.cos((torch.arange(count, dtype=REAL, device=mesh.device) + 0.5) * math.pi / count)) / 2
    at = mesh.domain.position(scale.repeat_interleave(phi.numel()), phi.flatten().repeat(count))
    values = force(at).unflatten(-2, (count, -1)).flatten(-2)
    # A derivative may be of higher degree than the force, as when its coefficient is zero for now.
    least = MAX_FORCE_DEGREE + 1 if values.requires_grad and not force.uniform else 1
    for terms in range(least, MAX_FORCE_DEGREE + 2):
        q, r = torch.linalg.qr(scale[:, None] ** torch.arange(terms, device=mesh.device))
        if largest((values - q @ (q.T @ values)).abs()) <= tolerance * largest(values.abs()):
            series = (lu_solve(r, q.T) @ values).unflatten(-1, (*phi.shape, 2))
            return _integrate(mesh, series * mesh.domain.radius(phi)[..., None] ** 2, slice(None)).mT
    raise InputError(
        f"Along each ray the body force must be a polynomial in r of degree at most {MAX_FORCE_DEGREE}. "
        "It may vary with phi in any way."
    )
