"""From the last misfit to a ``SpecimenFit``: values, error bars and the verdict."""

import math
from dataclasses import replace
from functools import partial

import torch

from torchdmol.inverse.bodies.specimen.checks import follow_geometry
from torchdmol.inverse.bodies.specimen.imperfections import (
    causes,
    force_factor,
    holding,
    imperfections,
    optional_causes,
    place_slopes,
)
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.prediction import prediction_of
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.question import Asked
from torchdmol.inverse.bodies.specimen.verdict import direction_warnings, force_warnings, place, probes
from torchdmol.inverse.result import SpecimenFit
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision, converge, fit_and_revise
from torchdmol.inverse.statistics.core import within
from torchdmol.inverse.statistics.identifiability import (
    curvature_std,
    free_combinations,
    undetermined_warnings,
)
from torchdmol.inverse.statistics.nuisance import MOST_RISE, Cause, confounded, unseen
from torchdmol.inverse.statistics.verdict import Verdict, data_warnings
from torchdmol.model.measurement import Measurement

_TOLERANCE = 1e-3  # in χ²


def verdict_on(misfit: Misfit[SpecimenModel], asked: Asked) -> Verdict:
    """See ``Verdict``."""
    return Verdict.of(misfit, asked.question, partial(place, misfit.model), gradual=True)


def report(problem: SpecimenProblem, misfit: Misfit[SpecimenModel]) -> SpecimenFit:
    """Converge a fit that has passed its checks, and describe it.

    The error bars are those with every cause free. A cause that the data does not show is then held, and the
    change that this makes is added to them.
    """
    misfit = converge(misfit)
    model, size, asked = misfit.model, misfit.model.blocks.size, Asked.of(misfit, problem.has_scale)
    covariance, noise, reasons = verdict_on(misfit, asked)
    own = covariance[:size, :size]
    spread = asked.tangent @ own @ asked.tangent.T
    free = free_combinations(model.x, spread, problem.specimen.names)
    notes = undetermined_warnings(free) + confounded(model.blocks, own, asked.tangent, causes(model))
    notes += data_warnings(misfit.data[0], *probes(model), model.geometry.reach, "window")
    found = imperfections(model, own)
    if model.force:
        notes += direction_warnings(prediction_of(misfit.terms[0]))
        if problem.knows_modulus:
            found["force_factor"] = force_factor(model, own)
            notes += force_warnings(found["force_factor"], problem.force_std)

    held, change = unseen(
        misfit, covariance, asked.question, optional_causes(model, problem.unknowns), MOST_RISE
    )
    covariance = covariance + torch.outer(change, change)
    scatters, last = asked.scatters(misfit, covariance), _holding(misfit, held)
    (term,), camera, specimen = last.terms, last.model.camera, last.model.geometry.specimen
    values = term.data.values - camera.at(term.data.points) if camera else term.data.values
    termination = misfit.termination
    reasons += termination.doubts
    inside = specimen.contains(term.data.points)
    slopes = torch.cat([model.stiffness_slopes, place_slopes(model)])
    return SpecimenFit(
        material=last.model.material,
        solution=replace(prediction_of(term).solution, specimen=specimen),
        data=Measurement(term.data.points[inside], values[inside]),
        outliers=term.data.outliers,
        residual=term.residual[inside],
        covariance=slopes @ covariance[:size, :size] @ slopes.T,
        noise_std=math.sqrt(last.variances[0]),
        correlation_length=noise.length if noise.correlated else None,
        identifiable=not free,
        free_combinations=free,
        relative=False,
        warnings=(*reasons, *notes),
        plane=problem.unknowns.plane,
        trusted=not reasons,
        termination=termination.value,
        imperfections=found,
        symmetry=tuple(phase.reported_symmetry for phase in model.phases),
        scatters=scatters,
        curvature=curvature_std(model.x, spread) if free else None,
        model=last.model,
        inputs=Revision(model, misfit.data),
    )


def _holding(misfit: Misfit[SpecimenModel], held: list[Cause]) -> Misfit[SpecimenModel]:
    if not held:
        return misfit
    model = holding(misfit.model, held)
    misfit.model.body.release()
    return fit_and_revise(
        model, [within(misfit.data[0], model)], [follow_geometry], tolerance=_TOLERANCE
    ).exact()
