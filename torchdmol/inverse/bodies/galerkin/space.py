"""A small space of fields in which corrections to the exact solution are sought.

Smoothed residuals and sensitivities are not sums of modes, so they get a radial basis of their own: the span
of s^λ for λ in geometric progression, times the angular shape functions. It follows singular powers at the
centre and thin layers at the boundary alike.

With ψₖ orthonormal in ρ and only ψ₀ non-zero at the boundary, a field is
Σ ψₖ(ρ) Nⱼ(φ) Uⱼₖ + c (1 − ψ₀(ρ)/ψ₀(0)). It is stored element by element as ``(E, d, R)``: the Uⱼₖ in the
order (node, k, component), then c. R counts fields.
"""

import math
from functools import cache

import numpy as np
import torch
from torch import Tensor

from torchdmol.forward.cell.assembly import Assembly, Samples
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.galerkin.chain import SHARED, ChainSolver
from torchdmol.numerics import REAL, identity

TERMS = 14
_LOWEST_POWER, _RATIO = 0.3, 1.58


@cache
def _radial_basis(terms: int) -> tuple[np.ndarray, ...]:
    """The powers λ, the mixing C of ψ = s^λ C, and the matrix A of ψ′ = A ψ."""
    powers = _LOWEST_POWER * _RATIO ** np.arange(terms)
    ends = np.sqrt(2 * powers)
    rates = np.tril(np.outer(ends, ends), -1) + np.diag(powers)
    mixing = np.zeros((terms, terms))
    for k in range(terms):  # Müntz's orthonormal functions, in closed form
        for j in range(k + 1):
            others = np.delete(powers[: k + 1], j)
            mixing[j, k] = ends[k] * np.prod(powers[j] + powers[:k]) / np.prod(powers[j] - others)
    turn = np.linalg.qr(ends[:, None], mode="complete").Q
    turn *= np.sign(turn[0, 0])
    return powers, mixing @ turn, turn.T @ rates @ turn


class GalerkinSpace:
    """The Galerkin space on one angular mesh, with K = ``terms`` radial functions."""

    def __init__(self, assembly: Assembly, terms: int = TERMS) -> None:
        self.assembly, self.mesh, self._terms = assembly, assembly.mesh, terms
        arrays = (
            torch.as_tensor(array, dtype=REAL, device=self.mesh.device) for array in _radial_basis(terms)
        )
        self._powers, self._mixing, self._rates = arrays
        self._peak = math.sqrt(2 * _radial_basis(terms)[0].sum())  # ψ₀ at the boundary
        self._nodes = self.mesh.order + 1
        self.size = 2 * self._nodes * self._terms + SHARED

    def radial(self, depth: Tensor) -> Tensor:
        """The radial basis ψ ``(N, K)`` at depths τ = −ln s."""
        return torch.exp(-depth[:, None] * self._powers) @ self._mixing

    def functions(self, depth: Tensor, xi: Tensor) -> Tensor:
        """The scalar basis ``(N, d / 2)`` of one element, at its points."""
        radial = self.radial(depth)
        products = (self.mesh.shapes(xi)[:, :, None] * radial[:, None, :]).flatten(1)
        return torch.cat([products, 1 - radial[:, :1] / self._peak], 1)

    def matrices(self, stiffness: Tensor) -> Tensor:
        """The element matrices ``(E, d, d)`` of the energy, for a stiffness ``(E, 6)``."""
        blocks = self.assembly.blocks(stiffness).view(len(self.mesh), 2, self._nodes, 2, 2, self._nodes, 2)
        maps = torch.stack([self._rates, identity(self._terms, self._rates)])
        inner = torch.einsum("esiatjb,stkl->eikajlb", blocks, maps[:, None] @ maps.mT)
        inner = inner.reshape(len(self.mesh), self.size - SHARED, -1)
        return self._with_centre(self._with_centre(inner).mT)

    def factor(self, matrices: Tensor, fixed: Tensor) -> "FactoredStiffness":
        """Factor element matrices, with the boundary unknowns ``fixed (n,)`` prescribed."""
        return FactoredStiffness(
            matrices, self.lift(fixed[:, None].to(REAL)) == 0, 2 * self._terms, self.mesh.domain.closed
        )

    def lift(self, boundary: Tensor) -> Tensor:
        """The fields ``(E, d, R)`` that have nodal boundary values ``(n, R)``, and no other coefficient."""
        values = boundary[self.mesh.dofs][:, :, None] / self._peak
        return self._pack(torch.nn.functional.pad(values, (0, 0, 0, self._terms - 1)), SHARED)

    def boundary(self, fields: Tensor) -> Tensor:
        """The nodal boundary values ``(n, R)`` of fields ``(E, d, R)``."""
        values = self._peak * self._unpack(fields)[:, :, 0]
        return torch.cat([values[:, :-2].flatten(0, 1), values[-1, -2:]])[: self.mesh.size]

    def samples(self, fields: Tensor) -> Samples:
        """Fields ``(E, d, R)`` as ``Assembly.moments`` takes them, ``(R, E, m, K)``."""
        values = self._unpack(fields).clone()
        values[:, :, 0] -= fields[:, -SHARED:].repeat(1, self._nodes, 1) / self._peak
        values = values.movedim(-1, 0)
        return Samples(values, values @ self._rates)

    def project(self, solution: Solution) -> Samples:
        """∫ ψₖ U dρ and ∫ ψₖ U′ dρ, ``(..., E, m, K)``: all that an energy product with this space can see.

        U is taken relative to each element's first node, which leaves its angular strain as it is.
        """
        profile = solution.profile
        depth, weights = profile.quadrature()
        tests = weights[:, None] * self.radial(depth)
        tables = (profile.deformation(), profile.rates)
        values, rates = ((profile.at_quadrature(t).mT @ tests)[..., self.mesh.dofs, :] for t in tables)
        return Samples(values - values[..., :2, :].tile((self._nodes, 1)), rates)

    def internal_forces(self, blocks: Tensor, field: Samples) -> Tensor:
        """∫ ε(field)ᵀ a ε(v) for each v, ``(E, d, R)``, with element matrices ``(E, R, 2m, 2m)``."""
        radial, angular = (blocks @ torch.cat([field.rates, field.values], -2)[:, None]).chunk(2, -2)
        return self._with_centre(self._pack((radial @ self._rates.T + angular).movedim(1, -1), 0))

    def external_forces(self, traction: Tensor, body: Tensor) -> Tensor:
        """The work ``(E, d, 1)`` of nodal tractions ``(n,)`` and body forces ``(n, D)`` on each v."""
        powers = 2 + torch.arange(body.shape[-1], dtype=REAL, device=body.device)
        nodal = body @ (1 / (powers[:, None] + self._powers)) @ self._mixing
        centre = ((body / powers).sum(-1) - nodal[:, 0] / self._peak).view(-1, 2).sum(0)
        nodal[:, 0] += self._peak * traction
        sharers = torch.bincount(self.mesh.dofs.flatten())
        forces = self._pack((nodal / sharers[:, None])[self.mesh.dofs][..., None], SHARED)
        forces[0, -SHARED:, 0] = centre
        return forces

    def advection(self, field: Samples, speed: Tensor) -> Tensor:
        """V ∂u/∂φ ``(E, d, 1)`` at fixed ρ, for V linear between its values ``(E + 1,)`` at the edges."""
        nodes = self.mesh.element.nodes
        speed = torch.lerp(speed[:-1, None], speed[1:, None], (nodes + 1) / 2) / self.mesh.halves[:, None]
        values = speed[:, :, None] * (
            self.mesh.slopes(nodes) @ field.values.reshape(len(speed), self._nodes, -1)
        )
        return self._pack(values.reshape(*field.values.shape, 1), SHARED)

    def _pack(self, values: Tensor, padding: int) -> Tensor:
        """Reorder coefficients ``(E, m, K, R)`` as (node, k, component), and add ``padding`` zero rows."""
        packed = values.unflatten(1, (self._nodes, 2)).transpose(2, 3).flatten(1, 3)
        return torch.nn.functional.pad(packed, (0, 0, 0, padding))

    def _unpack(self, fields: Tensor) -> Tensor:
        return fields[:, :-SHARED].unflatten(1, (self._nodes, self._terms, 2)).transpose(2, 3).flatten(1, 2)

    def _with_centre(self, forces: Tensor) -> Tensor:
        """Add the rows of c. A constant has no strain, so c strains the body as −ψ₀/ψ₀(0) does."""
        first = forces.unflatten(1, (self._nodes, self._terms, 2))[:, :, 0]
        return torch.cat([forces, first.sum(1) / -self._peak], 1)


class FactoredStiffness:
    """A factored system on the space. ``free (E, d, 1)`` marks the unknowns that are not prescribed."""

    def __init__(self, matrices: Tensor, free: Tensor, width: int, closed: bool) -> None:
        self._matrices, self._free = matrices, free
        masked = matrices * (free & free.mT)
        masked.diagonal(0, 1, 2).add_(~free[..., 0])
        self._chain = ChainSolver(masked, width, closed)

    def solve(self, forces: Tensor) -> Tensor:
        """The fields ``(E, d, R)`` under these forces, zero where prescribed."""
        return self._chain.solve(forces * self._free)

    def extend(self, lifted: Tensor) -> Tensor:
        """The force-free fields that take the prescribed values of ``lifted (E, d, R)``."""
        return lifted - self.solve(self._matrices @ lifted)
