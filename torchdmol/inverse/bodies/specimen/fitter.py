"""The fit of one realization, and the checks that it must pass."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import count

from torchdmol.inverse.bodies.specimen.checks import follow_geometry, refine_mesh
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.question import Asked
from torchdmol.inverse.bodies.specimen.report import report, verdict_on
from torchdmol.inverse.bodies.specimen.start import (
    FIRST_INFLATION,
    admissible,
    full_model,
    plain_model,
    scale_of,
)
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import choose_rotation
from torchdmol.inverse.ratios import specimen_as_ratios
from torchdmol.inverse.result import RefineStep, SpecimenFit
from torchdmol.inverse.solve.gauss_newton import minimise
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Check, Revision, fit_and_revise
from torchdmol.inverse.statistics.core import widen_core
from torchdmol.inverse.statistics.noise import weigh_noise
from torchdmol.inverse.statistics.outliers import readmitted, reject_outliers
from torchdmol.inverse.statistics.symmetry import simplest_classes
from torchdmol.threads import LARGE_FIELD, threads

SpecimenMisfit = Misfit[SpecimenModel]


def fit_specimen(
    problem: SpecimenProblem, index: int, on_step: Callable[[RefineStep], None] | None = None
) -> SpecimenFit:
    """Fit one realization, with no starting guess."""
    with threads(large=len(problem.data) >= LARGE_FIELD):
        misfit, notes = Fitter(problem, on_step).fit(index)
        fit = report(problem, misfit)
    fit = replace(fit, warnings=(*fit.warnings, *notes))
    return fit if problem.has_scale else specimen_as_ratios(fit)


class Fitter:
    """Runs the engine on a problem. It keeps nothing between fits but the count of steps."""

    def __init__(self, problem: SpecimenProblem, on_step: Callable[[RefineStep], None] | None = None) -> None:
        self.problem, self._on_step, self._steps = problem, on_step, count(1)

    def plain(self, index: int, inflation: float = FIRST_INFLATION) -> SpecimenMisfit:
        """The ratios of the stiffness alone."""
        first = replace(self.problem.data_set(index), inflation=inflation)
        return minimise(
            Misfit.of(plain_model(self.problem), [first]), tolerance=0.2, observer=self._observe_plain
        )

    def draft(self, plain: SpecimenMisfit) -> SpecimenMisfit:
        """From there, with the imperfections and the outliers, on the first mesh."""
        data = [replace(plain.data[0], assumed_variance=plain.working_variances[0])]
        checks: list[Check[SpecimenModel]] = [choose_rotation, reject_outliers, follow_geometry, weigh_noise]
        return fit_and_revise(
            full_model(self.problem, plain), data, checks, tolerance=0.2, observer=self._observe
        )

    def fit(self, index: int) -> tuple[SpecimenMisfit, list[str]]:
        """The fit that every check accepts, and what it has to say of the symmetry."""
        problem, draft = self.problem, self.draft(self.plain(index))
        geometry = draft.model.geometry
        settled = replace(draft.model, geometry=replace(geometry, tightened=geometry.margin / 2))
        misfit = self._fit_fully(settled, [readmitted(draft)])
        return self._simplified(misfit) if problem.unknowns.symmetry == "auto" else (misfit, [])

    def _fit_fully(self, model: SpecimenModel, data: Sequence[DataSet]) -> SpecimenMisfit:
        """On all points, and on as fine a mesh as they need."""
        data = [replace(each, thin=False) for each in data]
        checks: list[Check[SpecimenModel]] = [
            reject_outliers,
            follow_geometry,
            weigh_noise,
            refine_mesh,
            self._widen_core,
        ]
        return fit_and_revise(model, data, checks, observer=self._observe)

    def _simplified(self, misfit: SpecimenMisfit) -> tuple[SpecimenMisfit, list[str]]:
        problem, model, size = self.problem, misfit.model, misfit.model.blocks.size
        covariance = verdict_on(misfit, Asked.of(misfit, problem.has_scale)).covariance[:size, :size]
        classes, notes = simplest_classes(
            problem.specimen.names, model.phases, model.tangent @ covariance @ model.tangent.T
        )
        simpler = replace(model, phases=admissible(problem, model.x, classes))
        return self._fit_fully(simpler, misfit.data), notes

    def _widen_core(self, misfit: SpecimenMisfit) -> Revision[SpecimenModel] | None:
        if not (self.problem.unknowns.widen_core and len(misfit.model.core.centers)):
            return None
        return widen_core(misfit, Asked.of(misfit, self.problem.has_scale).question)

    def _observe_plain(self, misfit: SpecimenMisfit) -> None:
        if self._on_step:
            material, factor = misfit.model.material, math.exp(scale_of(self.problem, misfit)[0])
            scaled = material.with_stiffness(factor * material.stiffness)
            self._on_step(RefineStep(next(self._steps), "regions", misfit.rms, scaled))

    def _observe(self, misfit: SpecimenMisfit) -> None:
        if self._on_step:
            self._on_step(RefineStep(next(self._steps), "regions", misfit.rms, misfit.model.material))
