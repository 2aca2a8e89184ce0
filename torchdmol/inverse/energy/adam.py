"""The first stage: ``torch.optim.Adam`` on J = J₀ + η TV, batched over noise realizations."""

import math
import time
import warnings
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.function import rate_at
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.energy.plain import PlainDescent
from torchdmol.inverse.energy.preconditioned import PreconditionedDescent
from torchdmol.inverse.result import AdamResult, AdamStep
from torchdmol.inverse.settings import AdamSettings, SolverSettings
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.material import Material
from torchdmol.model.stiffness import mean_modulus

_PATIENCE = 10
_ROUGH_START = 20  # steps of the plain descent, where it stands in as the start of a refinement


class AdamStage:
    """Call ``step`` until ``done``, then ``results``. No realization's path depends on the others.

    Args:
        as_start: The refinement follows, so ``adam.method=auto`` stops once it has given a good start.
    """

    def __init__(
        self,
        problem: InverseProblem,
        settings: AdamSettings | None = None,
        solver: SolverSettings | None = None,
        *,
        as_start: bool = False,
    ) -> None:
        began = time.perf_counter()
        self.problem, self.settings = problem, settings or AdamSettings()
        self._as_start = as_start
        starts = [problem.start(index) for index in range(problem.count)]
        self._edges = starts[0].edges_deg
        preconditioned = self.settings.is_preconditioned(problem.data.is_strain)
        if as_start and problem.load.measured and self.settings.method == "auto":
            preconditioned = False  # it would follow the boundary's noise where the data says nothing
            if self.settings.tol:
                self.settings = replace(self.settings, iterations=min(self.settings.iterations, _ROUGH_START))
        symmetry = problem.unknowns.symmetry
        if preconditioned and symmetry == "orthotropic":  # see ``stiffness.orthotropy``
            symmetry = "anisotropic"
        self.model = SectorStiffness(torch.stack([s.stiffness for s in starts]), symmetry=symmetry)
        reference, smoothing = Material(self.model().detach(), self._edges), self.settings.smoothing
        self.energy = EnergyFunctional(
            problem.domain, problem.load, problem.for_adam, reference, solver=solver, smoothing=smoothing
        )
        self._impose_known(range(problem.count))
        stiffness = self.model().detach()
        self._modulus = _overall_modulus(stiffness)
        self._unit = self.energy.solve(stiffness).strain_energy
        if not (self._unit > 0).all():
            raise InputError(
                "The load deforms nothing, so the data cannot tell the stiffness. Check the load."
            )
        self._descent = (
            PreconditionedDescent(problem, self.model, self.energy, self._unit)
            if preconditioned
            else PlainDescent(self.model, self.energy, self.settings, self._modulus, self._unit)
        )
        self._history = stiffness.new_zeros(0, 3, problem.count)
        self._calm = torch.zeros(problem.count, dtype=torch.long, device=problem.device)
        self._steps = torch.zeros_like(self._calm)
        self._seconds = torch.full_like(self._unit, time.perf_counter() - began)
        self._warnings: list[str] = []

    @property
    def done(self) -> bool:
        """Whether every realization has converged or run out of steps."""
        return len(self._history) >= self.settings.iterations or bool((self._calm >= _PATIENCE).all())

    def step(self) -> AdamStep:
        """One forward solve, and one update of the realizations that are still active."""
        began, iteration, active = time.perf_counter(), len(self._history), self._calm < _PATIENCE
        self._descent.prepare(iteration)
        self.model.zero_grad()
        stiffness = shown = self.model()
        if not self.problem.forced:  # J₀ would otherwise fall just by softening everything
            stiffness = stiffness * (self._modulus / _overall_modulus(stiffness))[:, None, None]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            objective, energy, variation = self._descent.terms(stiffness)
        self._warnings += [str(item.message) for item in caught if str(item.message) not in self._warnings]
        (objective / self._unit).sum().backward()
        gradient = self.model.logarithm.grad
        if gradient is None or not gradient.isfinite().all():
            raise SolverError("Adam met a gradient that is not finite. Lower adam.lr.")

        norm = gradient.flatten(1).norm(dim=1) * self._unit
        rate = rate_at(iteration, self.settings.iterations, self.settings.lr)
        before = self.model.logarithm.detach().clone()
        self._descent.update(rate, objective.detach())
        self._impose_known(self._descent.held.nonzero()[:, 0].tolist())
        self.model.logarithm.data[~active] = before[~active]

        row = torch.stack([objective, energy, variation]).detach()
        if iteration:
            row = torch.where(active, row, self._history[-1])
            quiet = (row[0] - self._history[-1, 0]).abs() < self.settings.tol * row[0].abs()
            self._calm = torch.where(quiet | ~active, self._calm + 1, 0)
        if self._as_start and self.settings.tol:
            self._calm = self._calm.masked_fill(self._descent.arrived, _PATIENCE)
        self._history = torch.cat([self._history, row[None]])
        self._steps += active
        self._seconds += active * (time.perf_counter() - began)
        return AdamStep(
            iteration, rate, row[0], row[1], row[2], norm, active, Material(shown.detach(), self._edges)
        )

    def results(self) -> list[AdamResult]:
        """The sectors as they stand, one result for each realization."""
        results = []
        for index, stiffness in enumerate(self._in_class()):
            steps, material = int(self._steps[index]), Material(stiffness, self._edges)
            objective, energy, variation = self._history[:steps, :, index].T.clone()
            results.append(
                AdamResult(
                    material,
                    steps,
                    float(self._seconds[index]),
                    objective,
                    energy,
                    variation,
                    tuple(self._warnings),
                )
            )
        return results

    def state_dict(self) -> dict[str, Any]:
        """All that is needed to continue exactly, as tensors and plain values."""
        return {
            "model": self.model.state_dict(),
            **self._descent.state_dict(),
            "energy": self.energy.state_dict(),
            "progress": [self._history, self._calm, self._steps, self._seconds],
            "warnings": list(self._warnings),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from a ``state_dict`` of the same problem and settings."""
        self.model.load_state_dict(state["model"])
        self._descent.load_state_dict(state)
        self.energy.load_state_dict(state["energy"])
        progress = (tensor.to(self.problem.device, copy=True) for tensor in state["progress"])
        self._history, self._calm, self._steps, self._seconds = progress
        self._warnings = list(state["warnings"])

    def _in_class(self) -> Tensor:
        """The stiffness ``(R, S, 6)``, in the class that was asked for, and true to what is known."""
        symmetry = self.problem.unknowns.symmetry
        if symmetry == self.model.symmetry and self._descent.held.all():
            return self.model().detach()
        rows = coordinates.expand(self.model.logarithm.data, self.model.symmetry)
        return coordinates.exp(torch.stack([self._admissible(x, symmetry) for x in rows]))

    def _admissible(self, x: Tensor, symmetry: str) -> Tensor:
        """Coordinates near ``x (S, 6)`` that are of that class, and true to what is known."""
        phases = self.problem.phases(x, [math.radians(edge) for edge in self._edges], symmetry)
        if phases is None:
            raise InputError("Two entries of material.known fall in one sector. Raise material.sectors.")
        return torch.stack([phase.x for phase in phases])

    def _impose_known(self, realizations: Iterable[int]) -> None:
        """Put the sectors that hold a known angle back on what is known."""
        if not self.problem.known:
            return
        symmetry = self.model.symmetry
        for parameters in (self.model.logarithm.data[index] for index in realizations):
            x = self._admissible(coordinates.expand(parameters, symmetry), "anisotropic")
            parameters[:] = coordinates.restrict(
                x, symmetry, parameters[:, 4] if symmetry == "orthotropic" else None
            )


def _overall_modulus(stiffness: Tensor) -> Tensor:
    return mean_modulus(stiffness).log().mean(-1).exp()
