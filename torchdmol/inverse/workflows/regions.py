"""The stiffness of each region of a specimen, from one field and with no starting guess."""

import math
from collections.abc import Callable
from dataclasses import replace

from torchdmol.inverse.bodies.geometry import LAST_MARGIN
from torchdmol.inverse.bodies.specimen.corrections import Correction, finite_strain, subset_averaging
from torchdmol.inverse.bodies.specimen.meshed import FIRST_CHECKED_LEVEL
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.start import (
    FIRST_INFLATION,
    admissible,
    full_model,
    plain_model,
    scale_of,
)
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import choose_rotation
from torchdmol.inverse.procedure.fitter import ROUGH, Fitter, follow_geometry
from torchdmol.inverse.procedure.quantities import Quantities
from torchdmol.inverse.procedure.report import report
from torchdmol.inverse.ratios import specimen_as_ratios
from torchdmol.inverse.result import RefineStep, SpecimenFit
from torchdmol.inverse.solve.gauss_newton import minimise
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.revision import Check, fit_and_revise
from torchdmol.inverse.statistics.assessment import Assessment
from torchdmol.inverse.statistics.noise import Noise, is_correlated
from torchdmol.inverse.statistics.outliers import readmitted
from torchdmol.inverse.statistics.symmetry import simplest_classes
from torchdmol.threads import LARGE_FIELD, threads

_EXTREME = 1.0  # the χ² of a stiffness under its prior: about a factor of 50 between two of its moduli
_FAR_BETTER = 0.8


def fit_specimen(
    problem: SpecimenProblem, index: int, on_step: Callable[[RefineStep], None] | None = None
) -> SpecimenFit:
    """Fit one realization, with error bars and a verdict."""
    fitter, notes = Fitter(problem, on_step), list[str]()
    with threads(large=len(problem.data) >= LARGE_FIELD):
        # No name holds the misfit here, so that the report can free its arrays once it has a better one.
        fit: SpecimenFit = report(fitter, _checked(problem, index, fitter, notes))
    fit = replace(fit, warnings=(*fit.warnings, *notes))
    return fit if problem.has_scale else specimen_as_ratios(fit)


def _checked(
    problem: SpecimenProblem, index: int, fitter: Fitter[SpecimenModel], notes: list[str]
) -> Misfit[SpecimenModel]:
    """The fit that passes every check. What there is to say of its symmetry is added to ``notes``."""
    misfit = _draft(problem, index, fitter)
    model, data = follow_geometry(misfit, LAST_MARGIN) or (misfit.model, misfit.data)
    model = replace(model, extras=(*model.extras, *_corrections(problem, misfit.terms[0], data[0])))
    model, data = model.on_level(FIRST_CHECKED_LEVEL), [readmitted(misfit, data[0])]
    if len(problem.data) >= LARGE_FIELD:  # what a sample can decide is decided there
        checks: list[Check[SpecimenModel]] = [choose_rotation, problem.refine_mesh]
        misfit = fit_and_revise(model.remeshed(), data, checks, tolerance=ROUGH)
        model, data = misfit.model, misfit.data
    misfit = fitter.fit_fully(model, data)
    if problem.unknowns.symmetry != "auto":
        return misfit
    simpler, remarks = _simplest(problem, misfit)
    notes += remarks
    return fitter.fit_fully(simpler, misfit.data)


def estimate(problem: SpecimenProblem, index: int) -> Misfit[SpecimenModel]:
    """The estimate alone: with the imperfections fitted and the outliers rejected, on the first mesh."""
    fitter = Fitter(problem)
    model, data, _ = _start(problem, index, fitter)
    return fitter.draft(model, [data], with_core=False)


def _draft(problem: SpecimenProblem, index: int, fitter: Fitter[SpecimenModel]) -> Misfit[SpecimenModel]:
    """The ``estimate``; or just its start, if that meets the load and leaves white noise, and so no flaw."""
    model, data, _ = _start(problem, index, fitter)
    if data.inflation == 1 and not Noise.of((start := Misfit.of(model, [data])).terms[0]).correlated:
        return start
    return fitter.draft(model, [data], with_core=False)


def _start(
    problem: SpecimenProblem, index: int, fitter: Fitter[SpecimenModel]
) -> tuple[SpecimenModel, DataSet, Misfit[SpecimenModel]]:
    """The full model from a fit of the ratios; the data with the noise that it shows; and that fit itself.

    While the last is held, later fits share its located points.
    """
    misfit = fit_ratios(problem, index, fitter=fitter)
    if misfit.model.stiffness.prior().value > _EXTREME:
        misfit = _with_camera(problem, misfit)
    (term,), (variance,) = misfit.terms, misfit.working_variances
    is_white = not is_correlated(term.data.points, term.residual[..., None])
    data = replace(term.data, assumed_variance=variance, inflation=1.0 if is_white else FIRST_INFLATION)
    return full_model(problem, misfit), data, misfit


def fit_ratios(
    problem: SpecimenProblem,
    index: int,
    inflation: float = FIRST_INFLATION,
    fitter: Fitter[SpecimenModel] | None = None,
) -> Misfit[SpecimenModel]:
    """The ratios of the stiffness alone, from an isotropic start, with the noise inflated so many times."""

    def observe(misfit: Misfit[SpecimenModel]) -> None:
        if fitter and fitter.is_observed:
            fitter.observe(misfit, math.exp(scale_of(problem, misfit)[0]))

    start = Misfit.of(plain_model(problem), [replace(problem.data_set(index), inflation=inflation)])
    return minimise(problem.keep(start), tolerance=ROUGH, observer=observe)


def _corrections(problem: SpecimenProblem, term: Term, data: DataSet) -> list[Correction]:
    """The corrections to add, from a first fit. Subset averaging is sought where the noise is correlated."""
    wanted = {
        finite_strain: problem.has_finite_strain,
        subset_averaging: problem.experiment.is_real and data.inflation > 1,
    }
    return [build(term, data.all_points[data.covered]) for build, is_wanted in wanted.items() if is_wanted]


def _with_camera(problem: SpecimenProblem, plain: Misfit[SpecimenModel]) -> Misfit[SpecimenModel]:
    """The ratios with the additive blocks free, if far better: no stiffness mimics a large dilation."""
    start = replace(plain_model(problem), extras=problem.additive_blocks())
    other = minimise(Misfit.of(start, plain.data), tolerance=ROUGH, target_rms=_FAR_BETTER * plain.rms)
    return other if other.rms < _FAR_BETTER * plain.rms else plain


def _simplest(problem: SpecimenProblem, misfit: Misfit[SpecimenModel]) -> tuple[SpecimenModel, list[str]]:
    """The model in the simplest symmetry classes that the data allows, and what there is to say of them."""
    model, size, stiffness = misfit.model, misfit.model.layout.size, misfit.model.stiffness
    covariance = Assessment.of(misfit, Quantities.of(misfit, problem.has_scale).of_interest).covariance
    spread = model.tangent @ covariance[:size, :size] @ model.tangent.T
    classes, notes = simplest_classes(model.names, stiffness.phases, spread)
    return model.with_blocks(replace(stiffness, phases=admissible(problem, stiffness.x, classes))), notes
