"""Whether a fit is trusted and identifiable, and all its warnings."""

from dataclasses import replace
from typing import Any

from torch import Tensor

from torchdmol.inverse.bodies.model import Body, BodyModel
from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.budget import MISMATCH
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.procedure.plausibility import overlap_doubts, surface_doubts, unit_warnings
from torchdmol.inverse.procedure.quantities import Quantities
from torchdmol.inverse.ratios import FREE_SCALE
from torchdmol.inverse.result import BaseFit
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.statistics.assessment import Assessment
from torchdmol.inverse.statistics.bias import typical_strain
from torchdmol.inverse.statistics.identifiability import identifiability
from torchdmol.inverse.statistics.nuisance import confounded, free_imperfections
from torchdmol.inverse.statistics.verdict import (
    data_warnings,
    patch_doubts,
    pattern_finding,
    spread_warnings,
)
from torchdmol.model.stiffness import mean_modulus


def judged(
    problem: Problem[Body],
    misfit: Misfit[Body],
    quantities: Quantities,
    assessment: Assessment,
    covariance: Tensor,
    termination: Termination,
) -> dict[str, Any]:
    """A result's verdict and warnings, from the ``covariance (Z, Z)`` with every imperfection free."""
    model, (term,), size = misfit.model, misfit.terms, misfit.model.layout.size
    own = covariance[:size, :size]
    spread = quantities.tangent @ own @ quantities.tangent.T
    found = identifiability(model.stiffness.x, spread, model.names)
    if no_scale := model.scale_doubts(term, misfit.fitting_variances[0]):
        found["free_combinations"] = (FREE_SCALE, *found["free_combinations"])
    doubts = [*termination.doubts, *no_scale, *surface_doubts(problem.all)]
    doubts += patch_doubts(term.data, model.place) + model.doubts(spread)
    for number, rim in quantities.rims.items():
        doubts += [] if rim is None else overlap_doubts(quantities.cells[number], rim, covariance)
    notes = [*spread_warnings(assessment, model.place), *found["warnings"]]
    notes += confounded(model, own, quantities.tangent)
    notes += data_warnings(term.data, *model.probes(), model.core.reach, model.part_name)
    notes += [] if no_scale else model.warnings(term)
    if model.is_scaled_by_force and not no_scale:
        modulus = float(mean_modulus(model.stiffness.coefficients[0]))
        notes += unit_warnings(modulus, typical_strain(term), problem.all)
    for block in free_imperfections(model):
        notes += block.warnings(own[model.layout[block.name]][:, model.layout[block.name]])
    return found | {
        "identifiable": not found["free_combinations"],
        "warnings": (*doubts, *notes),
        "trusted": not doubts,
        "termination": termination.value,
    }


def priced(fit: BaseFit, assessment: Assessment, data: DataSet, model: BodyModel) -> BaseFit:
    """A fit with a warning of its residual's pattern. It is not trusted if the model error is too large."""
    price = next((line.relative_std for line in fit.budget if line.source == MISMATCH), 0.0)
    is_priced, warning = pattern_finding(assessment, price, data, model.core, model.place)
    doubts = sum(each.startswith("Not trusted") for each in fit.warnings)
    warnings = (*fit.warnings[:doubts], warning, *fit.warnings[doubts:])
    return replace(fit, trusted=fit.trusted and is_priced, warnings=warnings)
