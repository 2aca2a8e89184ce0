"""The Adam stage of a domain: the stiffness of equal sectors."""

import math
import time
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.adam import AdamStage
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.energy.plain import PlainDescent
from torchdmol.inverse.energy.preconditioned import PreconditionedDescent
from torchdmol.inverse.result import AdamResult
from torchdmol.inverse.settings import AdamSettings, SolverSettings
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.material import Material
from torchdmol.model.stiffness import mean_modulus

_ROUGH_START = 20  # steps of the plain descent, where it stands in as the start of a refinement


class SectorAdam(AdamStage):
    """Adam on the sectors, by the plain or the preconditioned descent. Take ``results`` once it is ``done``.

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
        unit = self.energy.solve(stiffness).strain_energy
        if not (unit > 0).all():
            raise InputError(
                "The load deforms nothing, so the data cannot tell the stiffness. Check the load."
            )
        self._descent = (
            PreconditionedDescent(problem, self.model, self.energy, unit)
            if preconditioned
            else PlainDescent(self.model, self.energy, self.settings, self._modulus, unit)
        )
        schedule = self.settings.iterations, self.settings.lr, self.settings.tol
        super().__init__([self.model.logarithm], unit, *schedule, began)

    def results(self) -> list[AdamResult]:
        """The sectors as they stand, one result for each realization."""
        results = []
        for index, stiffness in enumerate(self._in_class()):
            steps, seconds = int(self.steps[index]), float(self.seconds[index])
            objective, energy, variation = self.history[:steps, :, index].T.clone()
            material, notes = Material(stiffness, self._edges), tuple(self.warnings)
            results.append(AdamResult(material, steps, seconds, objective, energy, variation, notes))
        return results

    def state_dict(self) -> dict[str, Any]:
        """All that is needed to continue exactly, as tensors and plain values."""
        own = {"model": self.model.state_dict(), "energy": self.energy.state_dict()}
        return own | self._descent.state_dict() | super().state_dict()

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from a ``state_dict`` of the same problem and settings."""
        self.model.load_state_dict(state["model"])
        self._descent.load_state_dict(state)
        self.energy.load_state_dict(state["energy"])
        super().load_state_dict(state)

    def _terms(self, iteration: int) -> tuple[tuple[Tensor, Tensor, Tensor], Material]:
        self._descent.prepare(iteration)
        stiffness = shown = self.model()
        if not self.problem.forced:  # J₀ would otherwise fall just by softening everything
            stiffness = stiffness * (self._modulus / _overall_modulus(stiffness))[:, None, None]
        return self._descent.terms(stiffness), Material(shown.detach(), self._edges)

    def _update(self, rate: float, objective: Tensor) -> Tensor | None:
        self._descent.update(rate, objective)
        self._impose_known(self._descent.held.nonzero()[:, 0].tolist())
        return self._descent.arrived if self._as_start else None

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
