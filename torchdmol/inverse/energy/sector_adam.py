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
from torchdmol.inverse.energy.adam import AdamStage, Terms
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.energy.partition import Partition, overall_modulus
from torchdmol.inverse.energy.plain import PlainDescent
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.energy.preconditioned import PreconditionedDescent
from torchdmol.inverse.result import AdamResult
from torchdmol.inverse.settings import AdamSettings, SolverSettings
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.material import Material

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
        plugins: Plugins | None = None,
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
        partition, plugins = Partition.of(problem.domain, stiffness), plugins or Plugins()
        self._modulus = partition.modulus
        unit = self.energy.solve(stiffness).strain_energy
        if not (unit > 0).all():
            raise InputError(
                "The load deforms nothing, so the data cannot tell the stiffness. Check the load."
            )
        given = self.model, self.energy, self.settings, plugins, partition, unit
        self._descent = PreconditionedDescent(problem, *given) if preconditioned else PlainDescent(*given)
        limits = self.settings.iterations, self.settings.tol
        super().__init__([self.model.logarithm], self._descent.stepper, unit, *limits, began)

    def results(self) -> list[AdamResult]:
        """The sectors as they stand, one result for each realization."""
        results = []
        for index, stiffness in enumerate(self._in_class()):
            cost, notes = (int(self.steps[index]), float(self.seconds[index])), tuple(self.warnings)
            results.append(AdamResult(Material(stiffness, self._edges), *cost, *self.terms_of(index), notes))
        return results

    def _state(self) -> dict[str, Any]:
        return {
            "model": self.model.state_dict(),
            "energy": self.energy.state_dict(),
        } | self._descent.state_dict()

    def _load_state(self, state: dict[str, Any]) -> None:
        self.model.load_state_dict(state["model"])
        self._descent.load_state_dict(state)
        self.energy.load_state_dict(state["energy"])

    def _terms(self, renew: bool) -> tuple[Terms, Tensor]:
        if renew:
            self._descent.prepare(len(self.history))
        stiffness = shown = self.model()
        if not self.problem.forced:  # J₀ would otherwise fall just by softening everything
            stiffness = stiffness * (self._modulus / overall_modulus(stiffness))[:, None, None]
        return self._descent.terms(stiffness, renew), shown

    def _precondition(self, objective: Tensor | None) -> Tensor | None:
        return self._descent.precondition(objective)

    def _after_update(self) -> Tensor | None:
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
