"""The three matrices of the method, from per-element factors that depend on geometry alone.

With ρ = ln s and u = N(φ) U(ρ), the Voigt strain is ε = e^(−ρ) (B₁ U′ + B₂ U), where B₁ holds ∇ρ N and B₂
holds ∇φ N′. Then E0 = ∫ B₁ᵀ a B₁ r² dφ, E1 = ∫ B₂ᵀ a B₁ r² dφ and E2 = ∫ B₂ᵀ a B₂ r² dφ.
"""

from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.polynomials import gauss
from torchdmol.model.stiffness import to_matrix
from torchdmol.numerics import identity

EXTRA_GAUSS_POINTS = 6  # the integrands carry the boundary's shape, so no rule is exact


class Pencil(NamedTuple):
    """E0, E1 and E2, each ``(..., n, n)``: equilibrium is E0 U″ + (E1ᵀ − E1) U′ − E2 U + load = 0."""

    e0: Tensor
    e1: Tensor
    e2: Tensor


class Samples(NamedTuple):
    """U and U′ on each element, ``(..., E, m, K)``, scaled so that a sum over K is an integral over ρ."""

    values: Tensor
    rates: Tensor


def gradients(mesh: Mesh, phi: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """r(φ), and the vectors ``(..., 2)`` that give ∇ρ and ∇φ when divided by the distance from the centre."""
    radius = mesh.domain.radius(phi)
    cos, sin = phi.cos(), phi.sin()
    across = torch.stack([-sin, cos], -1)
    along = torch.stack([cos, sin], -1) - (mesh.domain.slope(phi) / radius)[..., None] * across
    return radius, along, across


def unit_tensors(like: Tensor) -> Tensor:
    """Cᵢⱼₖₗ for a unit value of each coefficient, as ``(j l, coefficient i k)``."""
    units = to_matrix(identity(6, like))
    voigt = torch.tensor([0, 2, 2, 1], device=like.device)
    return units[:, voigt[:, None], voigt].view(6, 2, 2, 2, 2).permute(2, 4, 0, 1, 3).reshape(4, 24)


class Assembly:
    """The factors ``(E, 6, 2m, 2m)``: for each element and coefficient, [[E0, E1ᵀ], [E1, E2]] per unit."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        rule = gauss(mesh.order + EXTRA_GAUSS_POINTS, mesh.device)
        _, along, across = gradients(mesh, mesh.angles(rule.nodes))
        halves = mesh.halves[:, None, None]
        first = mesh.shapes(rule.nodes)[..., None] * along[..., None, :]
        second = (mesh.slopes(rule.nodes) / halves)[..., None] * across[..., None, :]
        both = torch.cat([first, second], -2).flatten(-2)
        products = both.mT @ (both * halves * rule.weights[:, None])  # ∫ ∂ⱼNₐ ∂ₗN_b, from which all follow
        count, m = mesh.dofs.shape
        self._products = products.view(count, m, 2, m, 2).transpose(2, 3).reshape(-1, 4)
        self.factors = self._contracted(unit_tensors(both))
        self._slots = (mesh.dofs[:, :, None] * mesh.size + mesh.dofs[:, None, :]).flatten()

    @cached_property
    def turning(self) -> Tensor:
        """The rate of the ``factors`` as the whole cell turns anticlockwise, and its material does not."""
        spin, eye = self.factors.new_tensor([[0, 1], [-1, 0]]), identity(2, self.factors)
        return self._contracted((torch.kron(spin, eye) + torch.kron(eye, spin)) @ unit_tensors(spin))

    def _contracted(self, tensors: Tensor) -> Tensor:
        count, m = self.mesh.dofs.shape
        factors = (self._products @ tensors).view(count, m, m, 6, 2, 2)
        return factors.permute(0, 3, 1, 4, 2, 5).reshape(count, 6, 2 * m, 2 * m)

    def blocks(self, stiffness: Tensor) -> Tensor:
        """The element matrices ``(..., E, 2m, 2m)`` for a stiffness ``(..., E, 6)``."""
        return torch.einsum("...ec,ecij->...eij", stiffness, self.factors)

    def pencil(self, stiffness: Tensor) -> Pencil:
        """Scatter the element matrices for a stiffness ``(..., E, 6)``."""
        n, m = self.mesh.size, self.mesh.dofs.shape[1]
        blocks = self.blocks(stiffness)
        parts = torch.stack([blocks[..., :m, :m], blocks[..., m:, :m], blocks[..., m:, m:]]).flatten(-3)
        matrices = parts.new_zeros(*parts.shape[:-1], n * n).index_add(-1, self._slots, parts)
        return Pencil(*matrices.unflatten(-1, (n, n)))

    def moments(self, one: Samples, other: Samples) -> Tensor:
        """∂/∂a of ∫ ε(one)ᵀ a ε(other) on each element, ``(..., E, 6)``.

        For one field these are ∫ εᵢ εⱼ, doubled off the diagonal.
        """
        left, right = (torch.cat([field.rates, field.values], -2) for field in (one, other))
        return torch.einsum("...eij,ecij->...ec", left @ right.mT, self.factors)
