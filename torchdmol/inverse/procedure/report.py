"""From the last misfit to a result: values, error bars and the verdict."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

from torch import Tensor
from torch.nn.functional import pad

from torchdmol.inverse.bodies.model import Body, BodyModel
from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.budget import added, total
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.imperfection import Estimate, Imperfection
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.procedure.fitter import Fitter, follow_geometry
from torchdmol.inverse.procedure.judgement import judged, priced
from torchdmol.inverse.procedure.quantities import Quantities
from torchdmol.inverse.solve.gauss_newton import UNSOLVABLE
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.revision import FINAL_TOLERANCE, converge, fit_and_revise
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.statistics.assessment import Assessment
from torchdmol.inverse.statistics.bias import scale_sources
from torchdmol.inverse.statistics.core import within
from torchdmol.inverse.statistics.nuisance import free_imperfections, insignificant
from torchdmol.model.measurement import Measurement

_HOLDING_ROUNDS = 4
_SLIGHT = 0.02  # a relative change of the stiffness


class Inputs(NamedTuple):
    """What a joint fit takes from a single one: the model with every imperfection free, and its data."""

    model: Any
    data: Sequence[DataSet]
    is_synthetic: bool
    scale_errors: dict[str, float]


def report(fitter: Fitter[Body], misfit: Misfit[Body], *earlier: Termination) -> Any:
    """Converge a fit that has passed its checks, and describe it in its body's own kind of result.

    The error bars are those with every imperfection free. An optional one that is not significant is then
    held, and what goes beyond chance in that change is added to them. The fit has converged only if the
    solves here, and the ``earlier`` ones that they do not repeat, all did.
    """
    problem, errors = fitter.problem, fitter.problem.mesh_errors(misfit)
    if (model := misfit.model.canonical()) is not misfit.model:
        misfit = replace(Misfit.of(model, misfit.data), termination=misfit.termination)
    misfit = converge(misfit, fitter.observe)
    model, size = misfit.model, misfit.model.layout.size
    quantities = Quantities.of(misfit, problem.has_scale)
    assessment = Assessment.of(misfit, quantities.of_interest, errors)
    sources = added(assessment.sources, _unmodelled(problem, misfit, quantities.of_interest.readouts))
    free = total(sources)
    held, change, uncorrected = insignificant(misfit, free, quantities.of_interest, model.holding_rise)
    misfit.release()
    try:
        sources, last = added(sources, uncorrected), _holding(misfit, held, change[:size])
    except UNSOLVABLE:  # the answer with every block free is as valid
        held, last = [], misfit
    last.release()
    return assembled(problem, misfit, last, quantities, assessment, free, sources, held, earlier)


def assembled(
    problem: Problem[Body],
    misfit: Misfit[Body],
    last: Misfit[Body],
    quantities: Quantities,
    assessment: Assessment,
    free: Tensor,
    sources: dict[str, Tensor],
    held: Sequence[Imperfection],
    earlier: Sequence[Termination] = (),
) -> Any:
    """The result, from a ``misfit`` with every imperfection free, and the ``last`` one with some ``held``.

    Args:
        free, sources: The covariance ``(Z, Z)`` of the former; and that of the answer, by source.
    """
    model, (term,), size, noise = misfit.model, misfit.terms, misfit.model.layout.size, assessment.noises[0]
    termination = next(
        (each for each in (misfit.termination, *earlier) if not each.converged), last.termination
    )
    jacobian = model.reported_jacobian()
    reported = {name: jacobian @ each[:size, :size] @ jacobian.T for name, each in sources.items()}
    fit = last.model.result(
        last.terms[0],
        quantities.scatters(model, sources),
        **described(last, problem.unknowns.plane),
        **judged(problem, misfit, quantities, assessment, free, termination),
        covariance=total(reported),
        sources=reported,
        correlation_length=noise.length if noise.correlated else None,
        imperfections=_imperfections(model, last.model, held, free, total(sources)),
        inputs=Inputs(model, misfit.data, problem.all.synthetic, problem.scale_errors(term)),
    )
    return priced(fit, assessment, term.data, model) if assessment.pattern else fit


def _unmodelled(
    problem: Problem[Body], misfit: Misfit[Body], readouts: Sequence[Tensor]
) -> dict[str, Tensor]:
    """The covariance ``(Z, Z)``, by source, of the errors that no parameter stands for."""
    sources = scale_sources(misfit, readouts, [problem.scale_errors(misfit.terms[0])])
    more = sum(map(len, readouts))
    return sources | {
        name: pad(each, (0, more, 0, more)) for name, each in misfit.model.unmodelled(misfit).items()
    }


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
    return fit_and_revise(model, data, checks, tolerance=FINAL_TOLERANCE, rounds=_HOLDING_ROUNDS).exact()


def _imperfections(
    free: BodyModel, last: BodyModel, held: Sequence[Imperfection], before: Tensor, after: Tensor
) -> dict[str, Estimate]:
    """Each block's estimates: from the ``last`` fit, unless that held it. Those show why it was held.

    Args:
        before, after: The covariance of the unknowns with every block free, and with the holding's change.
    """
    names, found = {block.name for block in held}, dict[str, Estimate]()
    kept = [block for block in last.blocks if block.name not in names]
    for block in free_imperfections(free.with_blocks(*kept))[::-1]:
        own, covariance = free.layout[block.name], before if block.name in names else after
        found = block.estimates(covariance[own, own]) | found
    radius = free.core.radius
    return found | ({"core_radius": Estimate(radius, 0.0)} if radius else {})
