"""A solved problem: exponents, and fields at any points."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import csr_array
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.forward.cell.assembly import Assembly, Samples, gradients
from torchdmol.forward.cell.condensation import body_drive
from torchdmol.forward.cell.loading import NodalLoad
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.profile import Profile, propagate
from torchdmol.forward.cell.riccati import radial_operator
from torchdmol.forward.cell.translation import reduced
from torchdmol.model.domain import BOUNDARY_TOLERANCE, CENTER_TOLERANCE, Domain
from torchdmol.model.stiffness import to_matrix
from torchdmol.numerics import as_real, is_constant

_CHUNK = 16384  # points at a time, so that time is linear in their number and memory does not grow
_GATHER = 2**19  # numbers gathered at a time: about what the cache holds


@dataclass(frozen=True)
class Solution(Brief, shown=("domain", "stiffness", "backend", "error_estimate")):
    """The field of one problem, or of a batch ``(...)`` of them. It is differentiable in stiffness and loads.

    Attributes:
        stiffness: ``(..., E, 6)``, on each element.
        boundary_displacement: ``(..., n)``, the nodal values at the outer boundary.
        boundary_stiffness: ``(..., n, n)``, K: nodal boundary forces per nodal boundary displacement.
        residual: ``(...)``, the relative residual of the equation for K.
        backend: The back end that gave K.
        interior: The ``profile``, or ``None`` to work it out when it is first needed.
        error_estimate: The relative L² error of the strain, if the mesh was chosen for a tolerance.
    """

    assembly: Assembly
    stiffness: Tensor
    load: NodalLoad
    interior: Profile | None
    boundary_displacement: Tensor
    boundary_stiffness: Tensor
    residual: Tensor
    backend: str
    error_estimate: float | None = None

    @property
    def mesh(self) -> Mesh:
        """The angular elements."""
        return self.assembly.mesh

    @property
    def domain(self) -> Domain:
        """The domain on which the field is defined."""
        return self.mesh.domain

    @cached_property
    def operator(self) -> Tensor:
        """The radial operator S ``(..., n, n)``: without a body force, U′ = S U."""
        return radial_operator(self.assembly.pencil(self.stiffness), self.boundary_stiffness)

    @property
    def drive(self) -> Tensor:
        """The wₖ ``(..., n, D)`` of U′ = S U + Σₖ e^((2 + k) ρ) wₖ."""
        if not (body := self.load.body).numel():
            return body
        return body_drive(self.assembly.pencil(self.stiffness).e0, self.operator, body)

    @cached_property
    def profile(self) -> Profile:
        """The radial part of the field."""
        if self.interior is not None:
            return self.interior
        profile = propagate(self.operator[None], self.drive[None], self.boundary_displacement[None])
        return replace(profile, states=profile.states[0], rates=profile.rates[0])

    def with_boundary(self, boundary: Tensor) -> "Solution":
        """An unbatched solution's field for another boundary displacement ``(n,)``. K and S are reused."""
        other = replace(self, interior=None, boundary_displacement=boundary)
        vars(other)["operator"] = self.operator
        return other

    @cached_property
    def exponents(self) -> Tensor:
        """The complex γ ``(..., n)`` of the modes r^γ, lowest first. The two zeros are the translations."""
        values = torch.linalg.eigvals(reduced(self.operator.detach()))
        values = values.gather(-1, values.imag.argsort(dim=-1, descending=True))
        values = values.gather(-1, values.real.argsort(dim=-1, stable=True))
        return torch.nn.functional.pad(values, (2, 0))

    def displacement(self, points: Any) -> Tensor:
        """The displacement (u, v) ``(..., N, 2)`` at ``points (N, 2)``."""
        table = self._by_cell(self.profile.values())

        def evaluate(scale: Tensor, phi: Tensor) -> Tensor:
            element, xi = self.mesh.locate(phi)
            return (self._nodal(table, scale, element) * self.mesh.shapes(xi)[..., None]).sum(-2)

        return self._over(points, evaluate)

    def gradient(self, points: Any) -> Tensor:
        """The gradient ∂uᵢ/∂xⱼ ``(..., N, 2, 2)``. NaN at the centre, where it is in general unbounded."""
        return self._over(points, self._gradient()).unflatten(-1, (2, 2))

    def strain(self, points: Any) -> Tensor:
        """The strain (εxx, εyy, 2εxy) ``(..., N, 3)``. NaN at the centre itself."""
        gradient = self._gradient()
        return self._over(points, lambda scale, phi: voigt(gradient(scale, phi)))

    def stress(self, points: Any) -> Tensor:
        """The stress (σxx, σyy, σxy) ``(..., N, 3)``. NaN at the centre itself."""
        gradient, matrices = self._gradient(), to_matrix(self.stiffness)

        def evaluate(scale: Tensor, phi: Tensor) -> Tensor:
            local = matrices[..., self.mesh.locate(phi)[0], :, :]
            return (local * voigt(gradient(scale, phi))[..., None, :]).sum(-1)

        return self._over(points, evaluate)

    def samples(self) -> Samples:
        """U and U′ at the radial Gauss points, weighted for ``Assembly.moments``."""
        root = self.profile.quadrature()[1].sqrt()[:, None]
        tables = (self.profile.deformation(), self.profile.rates)
        return Samples(*((root * self.profile.at_quadrature(t)).mT[..., self.mesh.dofs, :] for t in tables))

    @cached_property
    def strain_moments(self) -> Tensor:
        """∫ εᵢ εⱼ on each element ``(..., E, 6)``, ordered as the stiffness, doubled off the diagonal."""
        samples = self.samples()
        return self.assembly.moments(samples, samples)

    @property
    def strain_energy(self) -> Tensor:
        """The strain energy ½ ∫ εᵀ a ε, ``(...)``."""
        return (self.stiffness * self.strain_moments).sum((-1, -2)) / 2

    @property
    def potential_energy(self) -> Tensor:
        """Π ``(...)``: the strain energy less the work of the body force and the tractions."""
        depth, weights = self.profile.quadrature()
        powers = 2 + torch.arange(self.load.body.shape[-1], device=depth.device)
        values = self.profile.at_quadrature(self.profile.values())
        body = (values.mT @ (weights[:, None] * torch.exp(-depth[:, None] * powers)) * self.load.body).sum(
            (-1, -2)
        )
        return self.strain_energy - body - (self.load.traction * self.boundary_displacement).sum(-1)

    def _gradient(self) -> Callable[[Tensor, Tensor], Tensor]:
        rates, values = self._by_cell(self.profile.rates), self._by_cell(self.profile.deformation())
        table = torch.cat([rates, values], -1)

        def evaluate(scale: Tensor, phi: Tensor) -> Tensor:
            element, xi = self.mesh.locate(phi)
            radius, along, across = gradients(self.mesh, phi)
            shapes = torch.cat(
                [self.mesh.shapes(xi), self.mesh.slopes(xi) / self.mesh.halves[element, None]], -1
            )
            parts = (self._nodal(table, scale, element) * shapes[..., None]).unflatten(-2, (2, -1)).sum(-2)
            gradient = parts[..., 0, :, None] * along[:, None] + parts[..., 1, :, None] * across[:, None]
            return (
                gradient.flatten(-2)
                / torch.where(scale > CENTER_TOLERANCE, scale * radius, math.nan)[:, None]
            )

        return evaluate

    def _by_cell(self, series: Tensor) -> Tensor:
        """Regroup a series ``(..., P, Q, n)`` into one block per panel and element, ``(..., P E, Q, m)``."""
        return series[..., self.mesh.dofs].transpose(-2, -3).flatten(-4, -3)

    def _nodal(self, table: Tensor, scale: Tensor, element: Tensor) -> Tensor:
        """The nodal values ``(..., N, nodes, 2)`` of each point's element, at that point's radius."""
        panel, polynomials = self.profile.locate(-scale.log())
        cells = panel * len(self.mesh) + element
        if is_constant(table):
            return _sparse_product(polynomials, cells, table).unflatten(-1, (-1, 2))
        step = max(16, _GATHER * table.shape[-3] // table.numel())
        pieces = zip(cells.split(step), polynomials.contiguous().split(step), strict=True)
        rows = [weights[:, None, :] @ table.index_select(-3, own) for own, weights in pieces]
        return torch.cat(rows, -3)[..., 0, :].unflatten(-1, (-1, 2))

    def _over(self, points: Any, evaluate: Callable[[Tensor, Tensor], Tensor]) -> Tensor:
        points = as_real(points, "The array of points", self.mesh.device).detach()
        if points.shape[-1:] != (2,):
            raise InputError(f"The points need shape (N, 2); got {tuple(points.shape)}.")
        results = []
        for chunk in points.reshape(-1, 2).split(_CHUNK):
            scale, phi = self.domain.locate(chunk)
            outside = scale > 1 + BOUNDARY_TOLERANCE
            if outside.any():
                x, y = (float(value) for value in chunk[outside][0])
                raise InputError(
                    f"The point ({x:g}, {y:g}) is outside the domain. Filter with domain.contains."
                )
            results.append(evaluate(scale.clamp(max=1), phi))
        result = torch.cat(results, -2)
        return result.reshape(*result.shape[:-2], *points.shape[:-1], result.shape[-1])


def _sparse_product(weights: Tensor, cells: Tensor, table: Tensor) -> Tensor:
    """``weights[k] @ table[..., cells[k], :, :]``, as ``(..., N, m)``, with no copy of each point's block."""
    (count, terms), columns = weights.shape, table.movedim((-3, -2), (0, 1)).flatten(0, 1)
    places = terms * cells.numpy()[:, None].astype(np.int32) + np.arange(terms, dtype=np.int32)
    entries = (
        weights.contiguous().numpy().ravel(),
        places.ravel(),
        terms * np.arange(count + 1, dtype=np.int32),
    )
    product = csr_array(entries, (count, len(columns))) @ columns.flatten(1).numpy()
    return torch.from_numpy(product).view(count, *columns.shape[1:]).movedim(0, -2)


def voigt(gradient: Tensor) -> Tensor:
    """The strain ``(..., 3)`` of a flat gradient ``(..., 4)``."""
    return torch.stack([gradient[..., 0], gradient[..., 3], gradient[..., 1] + gradient[..., 2]], -1)
