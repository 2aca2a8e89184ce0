"""The part of a field that belongs to a group of low exponents, and its stress.

A group is an invariant subspace of S, so repeated and nearly repeated exponents need no special case. With
S V = V Λ, L S = Λ L and L V = I, its part of the field is V s^Λ c, where

    c = L U(0) − Σₖ (2 + k − Λ)⁻¹ L wₖ.

The sum takes out the body force's own response. L annihilates every other mode, noisy high ones included.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.forward.cell.assembly import EXTRA_GAUSS_POINTS, gradients
from torchdmol.forward.cell.loading import rigid_motions
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.cell.translation import reduced, relative
from torchdmol.forward.polynomials import gauss
from torchdmol.model.outline import TURN
from torchdmol.model.stiffness import to_matrix
from torchdmol.numerics import identity, lu_solve


@dataclass(frozen=True)
class ModeGroup:
    """k modes, sampled at Q angles that form a quadrature rule over the span.

    Attributes:
        generator: Λ ``(k, k)``; its eigenvalues are the exponents.
        coefficients: c ``(k,)``.
        boundary_stress: ``(Q, 2, 2, k)``, each mode's stress tensor at the outer boundary.
        angles, weights, radii: ``(Q,)``, the rule and r(φ) on it.
        levers: ``(Q,)``, the weight W of ``traction``.
        ray: The angle of the reference ray, in radians.
    """

    generator: Tensor
    coefficients: Tensor
    boundary_stress: Tensor
    angles: Tensor
    weights: Tensor
    radii: Tensor
    levers: Tensor
    ray: float

    @property
    def exponents(self) -> tuple[complex, ...]:
        """The k exponents, lowest first."""
        values = torch.linalg.eigvals(self.generator).tolist()
        return tuple(sorted(values, key=lambda value: (value.real, -value.imag)))

    def stress(self, r: float) -> Tensor:
        """Each mode's stress tensor ``(Q, 2, 2, k)`` on the circle of radius ``r``."""
        growth = self.generator - identity(len(self.generator), self.generator)
        return (
            self.boundary_stress
            @ torch.linalg.matrix_exp((r / self.radii).log()[:, None, None] * growth)[:, None]
        )

    def traction(self, r: float) -> Tensor:
        """Each mode's (σφφ, σrφ) ``(2, k)`` on the reference ray φ₀, at distance ``r``.

        A point value of the stress converges slowly, so it is taken from equilibrium instead. The tractions
        on a ray and on a circle obey ∂t_φ/∂φ = −t_r Λ. Hence t_φ(φ₀) is the mean over the span of
        t_φ + W t_r Λ, where W is the signed angle from φ to the end of the span that lies away from φ₀.
        """
        stress = self.stress(r)
        on_ray, on_circle = torch.einsum("qijk,qaj->aqik", stress, frame(self.angles))
        total = on_ray + self.levers[:, None, None] * on_circle @ self.generator
        mean = torch.einsum("q,qik->ik", self.weights / self.weights.sum(), total)
        return frame(mean.new_tensor(self.ray)) @ mean


def frame(phi: Tensor) -> Tensor:
    """The unit vectors e_φ and e_r as rows, ``(..., 2, 2)``."""
    cos, sin = phi.cos(), phi.sin()
    return torch.stack([-sin, cos, cos, sin], -1).unflatten(-1, (2, 2))


class Spectrum:
    """The modes of an unbatched solution, from one real Schur form of S.

    Attributes:
        real_parts: Re γ of the n − 2 modes other than the translations, lowest first.

    Args:
        like: That of a solution with the same S, whose Schur form then serves again.
    """

    def __init__(self, solution: Solution, like: "Spectrum | None" = None) -> None:
        self.solution = solution
        self._mesh = mesh = solution.mesh
        self._operator, self._stiffness = solution.operator.detach(), solution.stiffness.detach()
        self._triangle: np.ndarray
        self._basis: np.ndarray
        self._triangle, self._basis = (
            (like._triangle, like._basis)
            if like
            else scipy.linalg.schur(reduced(self._operator).cpu().numpy())
        )
        self._order = np.argsort(self._triangle.diagonal(), kind="stable")
        self.real_parts: list[float] = self._triangle.diagonal()[self._order].tolist()
        # The elements hold a rotation only to their own accuracy, and a large one would leak into the stress.
        rigid, boundary = rigid_motions(mesh), solution.boundary_displacement.detach()[:, None]
        self._boundary = relative(boundary - rigid @ lu_solve(rigid.T @ rigid, rigid.T @ boundary))
        self._drive = relative(solution.drive.detach())

    def group(self, first: int, stop: int, ray: float) -> ModeGroup:
        """Modes ``first`` to ``stop − 1`` of ``real_parts``, with a reference ray. They must lie below 2."""
        generator, right, left = (self._operator.new_tensor(part) for part in self._subspace(first, stop))
        coefficients = left @ self._boundary
        for k, drive in enumerate(self._drive.T):
            resolvent = (2 + k) * identity(len(generator), generator) - generator
            coefficients = coefficients - lu_solve(resolvent, left @ drive[:, None])
        mesh = self._mesh
        if mesh.domain.closed:
            ray = mesh.edges[0] + (ray - mesh.edges[0]) % TURN
        rule = gauss(mesh.order + EXTRA_GAUSS_POINTS, mesh.device)
        cuts = right.new_tensor(sorted({*mesh.edges, ray}))
        halves = cuts.diff()[:, None] / 2
        phi = (cuts[:-1, None] + halves * (1 + rule.nodes)).flatten()
        return ModeGroup(
            generator=generator,
            coefficients=coefficients[:, 0],
            boundary_stress=self._stress(torch.nn.functional.pad(right, (0, 0, 2, 0)), phi),
            angles=phi,
            weights=(halves * rule.weights).flatten(),
            radii=mesh.domain.radius(phi),
            levers=torch.where(phi > ray, mesh.edges[-1] - phi, mesh.edges[0] - phi),
            ray=ray,
        )

    def projection(self, first: int, stop: int) -> tuple[Tensor, Tensor]:
        """V ``(n, k)`` and L ``(k, n)`` of those modes, on all the boundary's unknowns."""
        size = len(self._operator)
        if first == stop:
            return self._operator.new_zeros(size, 0), self._operator.new_zeros(0, size)
        _, right, left = (self._operator.new_tensor(part) for part in self._subspace(first, stop))
        return torch.nn.functional.pad(right, (0, 0, 2, 0)), left @ relative(identity(size, left))

    def _subspace(self, first: int, stop: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Λ, V and L: bring the group to the top of the Schur form, and decouple it from the rest."""
        chosen = np.zeros(len(self._order), dtype=np.int32)
        chosen[self._order[first:stop]] = 1
        lapack = scipy.linalg.lapack
        t, z, _, _, k, _, _, failed = lapack.dtrsen(chosen, self._triangle, self._basis, job="N")
        if not failed and k == stop - first < len(t):
            x, scale, failed = lapack.dtrsyl(t[:k, :k], t[k:, k:], t[:k, k:], isgn=-1)
            if not failed and math.isclose(scale, 1):
                return t[:k, :k], z[:, :k], z[:, :k].T + x @ z[:, k:].T
        raise SolverError(
            "The mesh does not separate the lowest exponents. Raise solver.order or solver.elements."
        )

    def _stress(self, shapes: Tensor, phi: Tensor) -> Tensor:
        """The stress ``(Q, 2, 2, k)`` at the outer boundary, for boundary displacements ``(n, k)``."""
        mesh = self._mesh
        element, xi = mesh.locate(phi)
        radius, along, across = gradients(mesh, phi)
        values, rates = (
            u[mesh.dofs[element]].unflatten(1, (-1, 2)) for u in (shapes, self._operator @ shapes)
        )
        slopes = mesh.slopes(xi) / mesh.halves[element, None]
        gradient = torch.einsum("qa,qaik,qj->qijk", mesh.shapes(xi), rates, along)
        gradient = gradient + torch.einsum("qa,qaik,qj->qijk", slopes, values, across)
        strain = torch.stack([gradient[:, 0, 0], gradient[:, 1, 1], gradient[:, 0, 1] + gradient[:, 1, 0]], 1)
        stress = to_matrix(self._stiffness[element]) @ strain / radius[:, None, None]
        return stress[:, [0, 2, 2, 1]].unflatten(1, (2, 2))
