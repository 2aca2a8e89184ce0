"""The second stage, from Adam's sectors to phases with error bars."""

from collections.abc import Callable
from dataclasses import replace

from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.procedure.report import report
from torchdmol.inverse.result import Fit, RefineStep
from torchdmol.inverse.settings import RefineSettings
from torchdmol.inverse.workflows.phases.evidence import AMPLE, NEAR
from torchdmol.inverse.workflows.phases.interfaces import InterfaceSearch
from torchdmol.model.material import Material

_MORE_POINTS = 1.1  # times those of the search: enough to search again
_NEAR_MISS = (
    "The data hints at one more interface, but too weakly to place it. If it is real, the values are "
    "averages over two materials and their error bars are too small."
)
_MAKESHIFT = (
    "Not trusted: the data asks for one more phase, but cannot establish it, so it was left out. A hole, a "
    "kink, or an interface that misses the centre does that: look at the residual maps. If the phase is "
    "real, material.symmetry or material.known would help to determine it."
)


def refine(
    problem: InverseProblem,
    index: int,
    sectors: Material,
    settings: RefineSettings,
    on_step: Callable[[RefineStep], None] | None = None,
) -> Fit:
    """Refine one realization, from Adam's ``sectors``, unless a homogeneous start fits better."""
    fitter = Fitter(problem, on_step)
    search = InterfaceSearch(problem, fitter, settings.max_phases)
    starts = [sectors, problem.start(index), Material(problem.automatic_start(index))]
    draft, refused = search.draft(index, starts)
    misfit = (fitter.fit_roughly if refused > AMPLE else fitter.fit_fully)(draft.model, draft.data)
    finer = misfit.model.level > draft.model.level or misfit.count > _MORE_POINTS * draft.count
    if refused <= AMPLE and (finer or search.has_spare_ray(misfit)):
        chosen, refused = search.select(misfit, fitter.fit_fully)
        if chosen is not misfit:
            misfit = fitter.fit_fully(chosen.model, chosen.data)
    fit, notes = report(fitter, misfit), []
    if misfit.variances[0] < misfit.data[0].least_variance:  # what is left is the mesh's error, not a phase's
        refused = 0.0
    if refused > 1:
        fit = replace(fit, trusted=False, warnings=(_MAKESHIFT, *fit.warnings))
    elif refused > NEAR:
        notes.append(_NEAR_MISS)
    if len(fit.material.stiffness) >= settings.max_phases > 1:
        notes.append(f"The search stopped at refine.max_phases={settings.max_phases}. There may be more.")
    return replace(fit, warnings=(*fit.warnings, *notes))
