"""From the last misfit to a result: values, error bars and the verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.bodies.model import Body, BodyModel
from torchdmol.inverse.parameters.imperfection import Estimate, Imperfection
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.procedure.fitter import Fitter, follow_geometry
from torchdmol.inverse.procedure.quantities import Quantities
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.revision import Revision, converge, fit_and_revise
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.statistics.core import within
from torchdmol.inverse.statistics.identifiability import identifiability
from torchdmol.inverse.statistics.nuisance import confounded, free_imperfections, insignificant
from torchdmol.inverse.statistics.verdict import Assessment, data_warnings, doubts
from torchdmol.model.measurement import Measurement

_HOLDING_ROUNDS = 4
_HOLDING_TOLERANCE = 0.05**2  # in χ²: a twentieth of a standard deviation
_SLIGHT = 0.02  # a relative change of the stiffness


def report(fitter: Fitter[Body], misfit: Misfit[Body], *earlier: Termination) -> Any:
    """Converge a fit that has passed its checks, and describe it in its body's own kind of result.

    The error bars are those with every imperfection free. An optional one that the data does not show is then
    held, and the change that this makes is added to them. The fit has converged only if the solves here, and
    the ``earlier`` ones that they do not repeat, all did.
    """
    problem, errors = fitter.problem, fitter.problem.mesh_errors(misfit)
    if (model := misfit.model.canonical()) is not misfit.model:
        misfit = replace(Misfit.of(model, misfit.data), termination=misfit.termination)
    misfit = converge(misfit, fitter.observe)
    model, (term,), size = misfit.model, misfit.terms, misfit.model.layout.size
    quantities = Quantities.of(misfit, problem.has_scale)
    assessment = Assessment.of(misfit, quantities.of_interest, errors)
    own, (noise,) = assessment.covariance[:size, :size], assessment.noises
    spread = quantities.tangent @ own @ quantities.tangent.T

    held, change = insignificant(misfit, assessment.covariance, quantities.of_interest, model.holding_rise)
    covariance, last = (
        assessment.covariance + torch.outer(change, change),
        _holding(misfit, held, change[:size]),
    )
    termination = next(
        (each for each in (misfit.termination, *earlier) if not each.converged), last.termination
    )
    reasons = (
        termination.doubts + doubts(assessment, term.data, model.core, model.place) + model.doubts(spread)
    )
    found = identifiability(model.stiffness.x, spread, model.names)
    notes = [*found.pop("warnings"), *confounded(model, own, quantities.tangent)]
    notes += data_warnings(term.data, *model.probes(), model.core.reach, model.part_name) + model.warnings(
        term
    )
    for block in free_imperfections(model):
        notes += block.warnings(own[model.layout[block.name]][:, model.layout[block.name]])
    jacobian = model.reported_jacobian()
    return last.model.result(
        last.terms[0],
        quantities.scatters(model, covariance),
        **described(last, problem.unknowns.plane),
        **found,
        covariance=jacobian @ covariance[:size, :size] @ jacobian.T,
        correlation_length=noise.length if noise.correlated else None,
        identifiable=not found["free_combinations"],
        warnings=(*reasons, *notes),
        trusted=not reasons,
        termination=termination.value,
        imperfections=_imperfections(model, last.model, held, own),
        inputs=Revision(model, misfit.data),
    )


def described(misfit: Misfit[Body], plane: str) -> dict[str, Any]:
    """The fields of a result that need no error analysis. What the additive blocks add is taken out."""
    term: Term = misfit.terms[0]
    return {
        "material": misfit.model.material,
        "data": Measurement(term.data.points, term.data.values - misfit.model.added(term.data.points)),
        "outliers": term.data.outliers,
        "residual": term.unweighted_residual,
        "noise_std": math.sqrt(misfit.variances[0]),
        "relative": False,
        "plane": plane,
        "model": misfit.model,
    }


def _holding(misfit: Misfit[Body], held: Sequence[Imperfection], change: Tensor) -> Misfit[Body]:
    """The fit with some blocks ``held``. It starts from the linearised ``change (Q,)``, if that is slight."""
    if not held:
        return misfit
    is_slight = (change / misfit.model.layout.units)[misfit.model.layout[STIFFNESS]].norm() < _SLIGHT
    model = misfit.model.moved(change.clamp(*misfit.model.bounds)) if is_slight else misfit.model
    model = model.with_blocks(*held).remeshed()
    checks = [partial(follow_geometry, least=model.geometry.least_margin)]
    data = [within(misfit.data[0], model)]
    return fit_and_revise(model, data, checks, tolerance=_HOLDING_TOLERANCE, rounds=_HOLDING_ROUNDS).exact()


def _imperfections(
    free: BodyModel, last: BodyModel, held: Sequence[Imperfection], covariance: Tensor
) -> dict[str, Estimate]:
    """Each block's estimates: from the ``last`` fit, unless that held it. Those show why it was held."""
    names, found = {block.name for block in held}, dict[str, Estimate]()
    kept = [block for block in last.blocks if block.name not in names]
    for block in free_imperfections(free.with_blocks(*kept))[::-1]:
        own = free.layout[block.name]
        found = block.estimates(covariance[own, own]) | found
    radius = free.core.radius
    return found | ({"core_radius": Estimate(radius, 0.0)} if radius else {})
