"""From the Adam stage of a map to its result."""

import math
from collections.abc import Callable
from dataclasses import replace
from itertools import count
from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.parameters.stiffness import Stiffness
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.procedure.report import described, report
from torchdmol.inverse.ratios import specimen_as_ratios
from torchdmol.inverse.result import RefineStep, SpecimenFit, parts_of
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.inverse.workflows.maps.adam import MapAdam
from torchdmol.inverse.workflows.maps.outlines import outlines
from torchdmol.inverse.workflows.maps.passes import refined, to_scale
from torchdmol.inverse.workflows.maps.problem import MapProblem
from torchdmol.inverse.workflows.maps.refinement import centred
from torchdmol.inverse.workflows.maps.resolution import UNRESOLVED, uncertainty
from torchdmol.inverse.workflows.maps.result import MapFit

_UNREFINED = "This is the Adam stage alone. It gives no uncertainty and no regions, and blurs a patch's edge."
_NO_MESH = "The regions' outlines cannot be meshed as they are. Simplify them before you invert with them."


def map_after_adam(stage: MapAdam, index: int, on_step: Callable[[RefineStep], None] | None = None) -> MapFit:
    """One realization's answer: refined and turned into regions, unless that is off."""
    problem, cells, steps = stage.problem, stage.problem.cells, count(1)
    phase = Phase.near(stage.x[index].detach(), problem.uniform[index].model.stiffness.phases[0].symmetry)
    values, directions = stage.values[index].detach(), problem.settings.directions
    common = Stiffness.about((phase,))
    model = MapModel(stiffness=common, geometry=problem.geometry, values=values, directions=directions)
    data = problem.data_set(index)
    first = to_scale(problem, Misfit.of(centred(model, cells), [data]))
    terms = stage.terms_of(index)
    own: dict[str, Any] = {"cells": cells, "adam_stiffness": first.triangle_stiffness}
    own |= {"history": torch.stack(terms[:3], 1), "penalty": terms.penalty, "weight": terms.weight}
    if not problem.whole.has_scale:
        own["adam_stiffness"] = first.triangle_stiffness / first.material.stiffness[0, 0]
    if not problem.settings.refine:
        return _answer(problem, _unrefined(problem, Misfit.of(first, [data]).exact()), own, [], None, None)

    def observe(misfit: Misfit[MapModel]) -> None:
        if on_step:
            on_step(RefineStep(next(steps), "map", misfit.rms, misfit.model.material))

    final, masks, ending = refined(
        problem, replace(first, extras=problem.whole.additive_blocks()), data, observe
    )
    fit = report(Fitter(problem.whole), final, ending)
    cells = own["cells"] = Triangles(fit.model.geometry.space.mesh)
    return _answer(problem, fit, own, masks, *uncertainty(final, cells))


def _unrefined(problem: MapProblem, misfit: Misfit[MapModel]) -> SpecimenFit:
    unknown = dict.fromkeys(("covariance", "correlation_length", "identifiable"))
    shared = described(misfit, problem.whole.unknowns.plane) | unknown
    return misfit.model.result(misfit.terms[0], (), **shared, free_combinations=(), warnings=(_UNREFINED,))


def _answer(
    problem: MapProblem,
    fit: SpecimenFit,
    own: dict[str, Any],
    masks: list[Tensor],
    stds: Tensor | None,
    diameter: float | None,
) -> MapFit:
    cells, names, notes = problem.cells, fit.material.names, []
    shapes, can_be_meshed = outlines(problem.geometry, masks, names[1:]) if masks else ([], True)
    labels = sum(
        ((number + 1) * mask for number, mask in enumerate(masks)), torch.zeros(len(cells), dtype=torch.long)
    )
    if stds is not None and (share := float(cells.areas[stds >= UNRESOLVED].sum() / cells.areas.sum())) > 0.1:
        notes.append(
            f"In {share:.0%} of the area, the data cannot tell a change of 10% over {diameter:.2g}. The "
            "map is grey there, and only repeats its surroundings."
        )
    if (placement := fit.model.geometry.placement.values).any():
        notes.append(
            f"To suit the data, the drawing was shifted by ({placement[0]:.2g}, {placement[1]:.2g}) and "
            f"turned by {math.degrees(placement[2] / problem.geometry.placement.arm):.2g}° about its "
            "centroid. The error bars take that as exact."
        )
    symmetry = fit.symmetry[0] if len(problem.settings.directions) < 6 else "anisotropic"
    fit = replace(
        fit if problem.whole.has_scale else specimen_as_ratios(fit),
        symmetry=(fit.symmetry[0], *[symmetry] * len(masks)),
    )
    given = parts_of(fit)
    given["warnings"] = (*fit.warnings, *notes, *([] if can_be_meshed else [_NO_MESH]))
    factor = fit.model.fitted_values[:, 0].exp()
    return MapFit(
        **given,
        **own,
        factor=factor,
        uncertainty=stds,
        resolution=diameter,
        labels=labels,
        outlines=tuple(shapes),
    )
