"""The energy functional J₀ round one point, with its analytic gradient.

With Z the strain moments of the measured field z in each sector, M those of u[a], and Π the potential energy,

    J₀(a) = ½ ∫ ε(u[a] − z)ᵀ a ε(u[a] − z) = ½ Σ a : Z − Π(u[a]) + constant,     ∂J₀/∂a = ½ (Z − M).

So one forward solve gives both, with no adjoint and nothing differentiated through ``eig``.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, cast

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.assembly import Assembly
from torchdmol.forward.cell.loading import discretise
from torchdmol.forward.cell.meshing import ADAM_DISPLACEMENTS, ADAM_STRAINS
from torchdmol.forward.cell.riccati import Backend
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.cell.solver import solve_on
from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace
from torchdmol.inverse.energy.anchor import DisplacementAnchor, StrainAnchor
from torchdmol.inverse.energy.autograd_function import EnergyFunction, require_constant
from torchdmol.inverse.energy.map_functional import SpecimenFunctional
from torchdmol.inverse.settings import AdamSettings, SolverSettings
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import as_stiffness

_BOUNDARY_SWEEPS = 8


class _EitherBody:
    """Turns to ``SpecimenFunctional`` for a specimen. As a base, it keeps the subclass's signature."""

    def __new__(cls, domain: Any = None, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(domain, Specimen):
            return SpecimenFunctional(domain, *arguments, **keywords)
        return super().__new__(cls)


class EnergyFunctional(_EitherBody):
    """J₀ of the stiffness of each sector, for use as a loss.

    ``energy(a)`` maps ``(..., S, 6)`` to ``(...)``. It holds z fixed, is convex in ``a``, and has exact
    derivatives. ``energy(a, renew=True)`` first anchors z to u[a], in the same solve; do that as ``a`` moves
    (every step with Adam, between calls of ``step`` with L-BFGS), because z is most accurate near its anchor.

    Args:
        measurement: Displacements or strains. Its batch broadcasts against that of the stiffness.
        reference: The starting guess. Its edges are the sectors, and z starts anchored to it. If it is a
            batch, the smoother takes the anisotropy of its first member.
        smoothing: The length over which the displacement residual is smoothed, over √area.

    Given a ``Specimen``, it is a ``SpecimenFunctional``.
    """

    def __init__(
        self,
        domain: Domain,
        load: Load,
        measurement: Measurement,
        reference: Material,
        *,
        solver: SolverSettings | None = None,
        smoothing: float = AdamSettings.smoothing,
    ) -> None:
        self._solver = solver or SolverSettings()
        require_constant("the measurement", measurement.points, measurement.values)
        data = measurement.within(domain)
        start = reference.stiffness.detach().to(data.points.device)
        self._reference = reference = Material(start.reshape(-1, *start.shape[-2:])[0], reference.edges_deg)
        require_data(domain, reference, data.points)
        resolution, given = ADAM_STRAINS if data.is_strain else ADAM_DISPLACEMENTS, self._solver
        breaks = [*reference.interfaces(domain), *load.breaks()]
        self.mesh = resolution.mesh(domain, breaks, start.device, order=given.order, elements=given.elements)
        self.space = GalerkinSpace(Assembly(self.mesh))
        self.load = self._next_load = discretise(load, self.mesh)
        require_constant("the load", self.load.displacement, self.load.traction, self.load.body)
        if self.load.batch:
            raise InputError("An inversion takes one load case, with no batch dimension.")
        self._sector, self._measured = reference.phase_at(self.mesh.middles), load.measured
        if data.is_strain and load.measured:
            raise InputError("load.boundary=measured needs displacements; strains do not give the boundary.")
        self._anchor = (
            StrainAnchor(self.space, data, reference)
            if data.is_strain
            else DisplacementAnchor(
                self.space, data, reference, self.load.fixed & (not load.measured), smoothing
            )
        )
        for _ in range(_BOUNDARY_SWEEPS if load.measured else 1):
            self.evaluate(start, renew=True)

    def __call__(self, stiffness: Tensor, *, renew: bool = False) -> Tensor:
        stiffness = as_stiffness(stiffness)
        if stiffness.shape[-2:] != self._reference.stiffness.shape:
            sectors = len(self._reference.stiffness)
            raise InputError(f"The stiffness needs shape (..., {sectors}, 6); got {tuple(stiffness.shape)}.")
        return EnergyFunction.apply(stiffness, self, renew)[0]

    def solve(self, stiffness: Tensor) -> Solution:
        """u[a] for a stiffness ``(..., S, 6)``. After one failure of ``eig``, doubling is kept."""
        settings, local = self._solver, stiffness[..., self._sector, :]
        solution = solve_on(self.space.assembly, local, self.load, settings.backend, settings.memory_mb)
        self._solver = replace(settings, backend=cast(Backend, solution.backend))
        return solution

    @torch.no_grad()
    def evaluate(self, stiffness: Tensor, renew: bool) -> tuple[Tensor, Tensor]:
        """J₀ ``(...)`` and its gradient ``(..., S, 6)``."""
        if renew:
            self.load = self._next_load
        solution = self.solve(stiffness)
        moments, potential = self._by_sector(solution.strain_moments), solution.potential_energy
        if renew:
            gap = self._anchor(solution)
            square = self._by_sector(gap.square)
            self._moments = moments + 2 * self._by_sector(gap.cross) + square
            self._constant = _contract(stiffness, square - self._moments) / 2 + potential
            if self._measured:
                self._next_load = self.load.clamped(self.load.displacement + gap.boundary)
        return _contract(stiffness, self._moments) / 2 - potential + self._constant, (
            self._moments - moments
        ) / 2

    def potential(self) -> Callable[[Tensor], Tensor]:
        """Π ``(...)`` as a differentiable function of the stiffness, under the present boundary values."""
        settings = self.load, self._solver.backend, self._solver.memory_mb
        return lambda a: solve_on(self.space.assembly, a[..., self._sector, :], *settings).potential_energy

    def hessian(self, stiffness: Tensor) -> Tensor:
        """∂²J₀/∂a² ``(6 S, 6 S)`` for one stiffness ``(S, 6)``. It does not depend on z."""
        if self.load.batch or self.load.floating.numel():
            raise InputError(
                "Whitening needs a boundary held by known displacements. Set adam.whiten_every=0."
            )
        solution, space = self.solve(stiffness), self.space
        forces = space.internal_forces(space.assembly.factors, space.project(solution))
        member = self._sector[:, None] == torch.arange(len(stiffness), device=stiffness.device)
        forces = (forces[:, :, None, :] * member[:, None, :, None]).flatten(2)
        fields = space.factor(space.matrices(solution.stiffness), self.load.fixed).solve(forces)
        return forces.flatten(0, 1).T @ fields.flatten(0, 1)

    def state_dict(self) -> dict[str, Any]:
        """The current anchor, for a checkpoint."""
        boundaries = [self.load.displacement, self._next_load.displacement]
        return {
            "moments": self._moments,
            "constant": self._constant,
            "boundaries": boundaries,
            "backend": self._solver.backend,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore an anchor."""
        device = self.mesh.device
        self._moments, self._constant = state["moments"].to(device), state["constant"].to(device)
        self.load, self._next_load = (
            replace(self.load, displacement=b.to(device)) for b in state["boundaries"]
        )
        self._solver = replace(self._solver, backend=state["backend"])

    def _by_sector(self, values: Tensor) -> Tensor:
        total = values.new_zeros(*values.shape[:-2], *self._reference.stiffness.shape)
        return total.index_add_(-2, self._sector, values)


def require_data(domain: Domain, sectors: Material, points: Tensor) -> None:
    """Refuse sectors in which nothing was measured."""
    counts = torch.bincount(sectors.phase_at(domain.locate(points)[1]), minlength=len(sectors.stiffness))
    if not counts.all():
        index = int(counts.argmin())
        raise InputError(
            f"The sector from {sectors.edges_deg[index]:g}° to {sectors.edges_deg[index + 1]:g}° has no data "
            f"({int((counts == 0).sum())} of {len(counts)} are empty). Lower material.sectors, or check "
            "domain.center, domain.span_deg and the data.exclude_* keys."
        )


def _contract(stiffness: Tensor, moments: Tensor) -> Tensor:
    return (stiffness * moments).sum((-1, -2))
