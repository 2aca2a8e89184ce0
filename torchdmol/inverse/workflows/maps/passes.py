"""The two passes of a map's refinement.

The weight of TV that keeps all noise out also hides slight patches, and holds an outline where it first
formed. So a search with a low weight proposes regions, and the significant ones are kept. The second pass
lets their outlines move, and flattens the rest.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.specimen.start import full_model
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.procedure.fitter import weigh_by_place
from torchdmol.inverse.solve.gauss_newton import minimise
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import replaced
from torchdmol.inverse.solve.revision import Check, fit_and_revise
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.statistics.noise import weigh_noise
from torchdmol.inverse.statistics.outliers import readmitted, reject_outliers
from torchdmol.inverse.workflows.maps.placement import can_be_placed, freed, held
from torchdmol.inverse.workflows.maps.problem import MapProblem
from torchdmol.inverse.workflows.maps.refinement import Observer, Pass, refine_map
from torchdmol.inverse.workflows.maps.regions import RegionModel, significant, standing_out, surroundings

# A patch that is not yet in the map would pass for outliers and for correlated noise, so both wait.
_SEARCH = Pass(steps=9, plain_steps=4, noise_at=(3, 6), outliers_at=(6,))
_SETTLE = Pass(steps=24, plain_steps=0, noise_at=(0, 4), outliers_at=(2, 4))
_SEARCH_WEIGHT, _EDGE_WEIGHT, _FLAT_WEIGHT = 0.5, 0.15, 1.5  # of λ


def refined(
    problem: MapProblem, start: MapModel, data: DataSet, observer: Observer
) -> tuple[Any, list[Tensor], Termination]:
    """The misfit of a ``RegionModel``, the masks ``(T,)`` of its regions, and how the map's steps ended."""
    cells, factor = problem.cells, problem.settings.tv_factor
    is_placed = can_be_placed(problem.whole.geometry)
    misfit, jump_weights = refine_map(
        *(freed(start, data) if is_placed else (start, data)),
        cells,
        _SEARCH,
        _SEARCH_WEIGHT * factor,
        observer,
    )
    misfit = held(misfit, start.geometry, cells, jump_weights) if is_placed else misfit
    masks = standing_out(cells, misfit.model.values)
    inside, edges = surroundings(cells, _refitted(problem, misfit, masks)[1] if masks else [])
    model = replace(misfit.model, values=misfit.model.values * inside[:, None])
    factors = factor * torch.where(edges, _EDGE_WEIGHT, _FLAT_WEIGHT)
    (data,) = misfit.data
    del misfit  # its factors are most of the memory
    misfit = refine_map(model, data, cells, _SETTLE, factors, observer)[0]
    return *_refitted(problem, misfit, standing_out(cells, misfit.model.values)), misfit.termination


def to_scale(problem: MapProblem, misfit: Any) -> MapModel:
    """A fitted map with the force to be met, and in the symmetry class that was asked for."""
    scaled = full_model(problem.whole, misfit.exact())
    return replace(
        misfit.model, stiffness=scaled.stiffness, extras=replaced(scaled.extras, misfit.model.extras)
    )


def _refitted(
    problem: MapProblem, misfit: Misfit[MapModel], masks: list[Tensor]
) -> tuple[Misfit[RegionModel], list[Tensor]]:
    """The fit with the values of the significant regions free; and their masks ``(T,)``."""
    cells, model, data = problem.cells, to_scale(problem, misfit), [readmitted(misfit)]
    # The map has already absorbed some of their error, so the sizes are only moved on clear evidence.
    model = model.with_blocks(replace(model.geometry.dimensions, free=True, optional=True))
    checks: list[Check[RegionModel]] = [reject_outliers, weigh_by_place, weigh_noise]
    refitted = fit_and_revise(RegionModel.of(model, cells, masks), data, checks)
    if not all(keep := significant(refitted, cells)):
        masks = [mask for mask, is_kept in zip(masks, keep, strict=True) if is_kept]
        refitted = minimise(Misfit.of(RegionModel.of(model, cells, masks), refitted.data))
    return refitted, masks
