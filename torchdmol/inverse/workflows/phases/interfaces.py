"""How many phases there are, and where they meet."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from torchdmol.inverse.bodies.sectors.model import SectorMisfit, SectorModel
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.stiffness import PRIOR_STD
from torchdmol.inverse.procedure.fitter import ROUGH, Fitter
from torchdmol.inverse.solve.gauss_newton import DenseLinearisation
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.core import without_core
from torchdmol.inverse.statistics.noise import is_correlated
from torchdmol.inverse.statistics.pattern import find_pattern
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.workflows.phases.candidates import Candidates, linearised
from torchdmol.inverse.workflows.phases.evidence import (
    AMPLE,
    OBVIOUS,
    Jump,
    is_makeshift,
    is_obvious,
    jumps_of,
    mesh_slack,
    penalty_of,
    score,
    telling_share,
)
from torchdmol.inverse.workflows.phases.grouping import averages, with_grid
from torchdmol.inverse.workflows.phases.guess import first_guess
from torchdmol.model.material import Material

_TRIAL_SECTORS = 32
_DOMINANT = 0.5  # a ray that removes this share of the misfit stays, whatever the discount

Refit = Callable[[SectorModel, Sequence[DataSet]], SectorMisfit]


class Selection(NamedTuple):
    """The chosen phases, and the evidence for the best ray that was refused, as a multiple of its penalty."""

    misfit: SectorMisfit
    refused: float


class InterfaceSearch:
    """Finds the phases that make χ² + 3.5 ln(2N) per ray least."""

    def __init__(self, problem: InverseProblem, fitter: Fitter[SectorModel], max_phases: int) -> None:
        self._fitter, self._problem, self._candidates = (
            fitter,
            problem,
            Candidates(problem, fitter, max_phases),
        )

    def draft(self, index: int, starts: Sequence[Material]) -> Selection:
        """The phases of one realization on the coarsest mesh, from the best of some starting guesses."""
        guess = self._prune(first_guess(self._candidates, index, starts))  # spare phases make every fit crawl
        guess = self._restarted(guess, index)
        misfit = self._fitter.draft(guess.model, guess.data)
        return self.select(misfit, self._fitter.draft, pruned=not misfit.model.core.radius)

    def _restarted(self, misfit: SectorMisfit, index: int) -> SectorMisfit:
        """The fit, or one from a homogeneous start if a phase has run off to an extreme and that is better.

        χ² levels off as a phase grows rigid, so a fit that has got there does not come back.
        """
        stiffness, candidate = misfit.model.stiffness, misfit.model.candidate
        if (stiffness.x - stiffness.center).norm(dim=1).max() < PRIOR_STD:
            return misfit
        x = coordinates.log(self._problem.automatic_start(index)).expand_as(stiffness.x)
        phases = self._problem.phases(x, candidate.edges, self._problem.unknowns.symmetry)
        if phases is None:
            return misfit
        other = self._fitter.fit(misfit.model.revised(replace(candidate, phases=phases)), misfit.data, ROUGH)
        return min(misfit, other, key=DenseLinearisation(misfit).objective)

    def select(self, misfit: SectorMisfit, refit: Refit, *, pruned: bool = False) -> Selection:
        """Drop and add rays, refitting each time, until the data supports every one and asks for no other.

        Args:
            pruned: The rays have just been tested.
        """
        slack, refused = mesh_slack(misfit), 0.0
        misfit = misfit if pruned else self._prune(misfit, slack)
        counts = [len(misfit.model.candidate.rays)]
        while counts.count(counts[-1]) < 2:  # else it goes in circles
            grown, refused = self._grown(misfit, slack)
            if grown is misfit:
                break
            misfit = refit(*without_core(grown))
            slack = mesh_slack(misfit)
            misfit = self._prune(misfit, slack)
            counts.append(len(misfit.model.candidate.rays))
        inflation = self._candidates.discount(misfit) if misfit.model.candidate.rays else 1.0
        rich, misfit = misfit, self._prune(misfit, slack, inflation) if inflation > 1 else misfit
        return Selection(misfit, math.inf if is_obvious(misfit, rich) else refused)

    def _prune(self, misfit: SectorMisfit, slack: float = 0.0, final: float | None = None) -> SectorMisfit:
        """Drop the rays that gain less than their BIC penalty. Ample ones are not tried.

        Args:
            final: The discount, once the search is over. Until then a missing phase may be what inflates the
                noise, so obvious rays stay.
        """
        while poorer := self._without_a_ray(misfit, slack, final):
            misfit = poorer
        return misfit

    def has_spare_ray(self, misfit: SectorMisfit) -> bool:
        """Whether a ray has no support in the final fit. A model that is wrong anyway is left as it is."""
        inflation = max(data.inflation for data in misfit.data)
        ample = all(jump.is_ample(penalty_of(misfit) * inflation) for jump in self._jumps(misfit))
        if ample or find_pattern(misfit):
            return False
        return self._without_a_ray(misfit, mesh_slack(misfit), None) is not None

    def _without_a_ray(self, misfit: SectorMisfit, slack: float, final: float | None) -> SectorMisfit | None:
        inflation = final or max(data.inflation for data in misfit.data)
        current, penalty = misfit.model.candidate, penalty_of(misfit) * inflation
        for jump, ray in sorted(zip(self._jumps(misfit), range(len(current.rays)), strict=True)):
            kept = [angle for index, angle in enumerate(current.rays) if index != ray]
            if jump.is_ample(penalty) or (candidate := self._candidates.regrouped(current, kept)) is None:
                continue
            aim = misfit.rms * math.sqrt(1 + (len(current.rays) + 1) * (penalty + slack) / misfit.count)
            trial = self._fitter.fit(misfit.model.revised(candidate), misfit.data, 0.1, aim)
            if is_obvious(trial, misfit, _DOMINANT if final else OBVIOUS):
                continue
            ample = AMPLE if misfit.model.load.measured else math.inf
            evidence = score(self._fitter, trial, misfit, slack, inflation, ample)
            if evidence < 1 or is_makeshift(trial, misfit, evidence):
                return trial
            if not candidate.rays:  # the other ray of a closed body would give the same
                break
        return None

    def _jumps(self, misfit: SectorMisfit) -> list[Jump]:
        """The jumps, with orthotropy and known constants lifted: those are curved, and overstate one."""
        held = misfit.model.candidate
        if not held.rays:
            return []
        candidate = self._candidates.sectors(held.domain, held.x, held.rays, held.rays)
        if candidate.tangent.shape != held.tangent.shape:
            misfit = Misfit.of(misfit.model.revised(candidate), misfit.data)
        return jumps_of(misfit)

    def _grown(self, misfit: SectorMisfit, slack: float) -> Selection:
        """The fit with the most promising one or two rays added if supported, or else the same fit."""
        current, variances, refused = misfit.model.candidate, misfit.working_variances, 0.0
        if len(current.rays) >= self._candidates.most:
            return Selection(misfit, refused)
        rays = with_grid(current, max(self._problem.unknowns.sectors, _TRIAL_SECTORS))
        sectors = self._candidates.sectors(current.domain, averages(current, rays), rays, current.rays)
        fine = Misfit.of(misfit.model.revised(sectors, level=0), misfit.data)
        search, penalty, squares = linearised(fine, misfit), penalty_of(misfit), misfit.chi_squared(variances)
        # Not against the best values between the same rays: those would free a known phase with no penalty.
        held, cost = tuple(sectors.edges.index(ray) for ray in current.rays), search.current_cost
        # If free sectors would still leave a correlated residual, the noise itself is: expect more of a ray.
        noisy = any(
            is_correlated(term.data.points, free.jacobian.unexplained(term.residual[..., None]))
            for term, free in zip(misfit.terms, fine.terms, strict=True)
        )
        least = min(
            penalty * self._candidates.discount(misfit) if noisy else penalty, telling_share(misfit) * squares
        )
        options = search.additions(held, self._candidates.most)
        for chosen, lower in sorted(options, key=lambda option: option[1] + penalty * len(option[0])):
            if cost - lower < 0.5 * least * (len(chosen) - len(held)) or not chosen:
                continue
            candidate = self._candidates.from_grid(misfit, [sectors.edges[ray] for ray in chosen])
            if candidate is None:
                continue
            trial = self._fitter.fit(misfit.model.revised(candidate), misfit.data, 0.1)
            evidence = score(self._fitter, misfit, trial, slack, 1.0)
            if (
                evidence > 1
                and not is_obvious(misfit, trial)
                and (inflation := self._candidates.discount(trial)) > 1
            ):
                evidence = score(self._fitter, misfit, trial, slack, inflation)
            if evidence > 1 and not is_makeshift(misfit, trial, evidence):
                return Selection(trial, 0.0)
            refused = max(refused, evidence)
            if refused > AMPLE:  # the model is wrong in a way that no ray mends
                break
        return Selection(misfit, refused)
