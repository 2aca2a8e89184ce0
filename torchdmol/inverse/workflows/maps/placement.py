"""The drawing's place in the data, which is fitted together with a map.

Fitted before it, the placement would be dragged by the patches. Held, its error would show as false stiffness
along the edges.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.inverse.bodies.map.jacobian import CellSlopes
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Cells
from torchdmol.inverse.bodies.specimen.geometry import PLACEMENT, Geometry
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.workflows.maps.normal import NormalEquations
from torchdmol.inverse.workflows.maps.regions import standing_out, surroundings

_CHANCE = 14.0  # the χ² of three unknowns that chance passes once in 350
_LOOSE = 1e-3  # times the springs near an outline


def can_be_placed(geometry: Geometry) -> bool:
    """A plain strip has nothing to place it by, and would only drift to bring its cells onto a patch."""
    plan = geometry.given.plan
    marks = len(plan.of_kind("free")) > 2, len(plan.of_kind("crack")), *(edge.sweep for edge in plan.edges)
    return PLACEMENT in geometry.free and any(marks)


def freed(misfit: Misfit[MapModel]) -> Misfit[MapModel]:
    """With room to move, and so without a band of points along the edges."""
    geometry = replace(misfit.model.geometry, free=frozenset({PLACEMENT}))
    return _on(misfit, geometry)


def recentred(misfit: Misfit[MapModel]) -> Misfit[MapModel]:
    """With new room about where it is now, if it is free."""
    return _on(misfit, misfit.model.geometry.recentred()) if misfit.model.geometry.free else misfit


def held(misfit: Misfit[MapModel], before: Geometry, cells: Cells, springs: Tensor) -> Misfit[MapModel]:
    """Where it is now; or back where it was ``before``, if chance explains the move.

    The cells move with the drawing, so a patch seems to place it. So the covariance lets outlines move.
    """
    model, geometry, slopes = misfit.model, misfit.model.geometry, CellSlopes(misfit)
    springs = torch.where(surroundings(cells, standing_out(cells, model.values))[1], _LOOSE, 1) * springs
    own, system = model.blocks[PLACEMENT], NormalEquations(misfit, slopes, cells, springs)
    mimicry = slopes.mimicry(own)
    solved = torch.stack([system.solve(each) for each in mimicry.unbind(-1)], -1)
    by_map = misfit.data[0].inflation * mimicry.flatten(0, 1).T @ solved.flatten(0, 1)
    covariance = posterior(model, misfit.information(misfit.inflated(misfit.working_variances)))[own, own]
    move = torch.from_numpy(geometry.values[PLACEMENT] - before.values[PLACEMENT])
    is_clear = move @ torch.linalg.pinv(covariance + (by_map + by_map.T) / 2, hermitian=True) @ move > _CHANCE
    return _on(misfit, replace(geometry.recentred(), free=frozenset()) if is_clear else before)


def _on(misfit: Misfit[MapModel], geometry: Geometry) -> Misfit[MapModel]:
    """The screening's suspects stay out, and no others: the residual may still hold a patch."""
    model, (data,) = replace(misfit.model, geometry=geometry), misfit.data
    return Misfit.of(model, [replace(data, covered=geometry.covers(data.all_points))])
