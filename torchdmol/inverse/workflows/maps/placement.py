"""The drawing's place in the data, which is fitted together with a map.

Fitted before it, the placement would be dragged by the patches. Held, its error would show as false stiffness
along the edges.
"""

from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.inverse.bodies.map.jacobian import MapJacobian
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.bodies.specimen.geometry import PLACEMENT, SpecimenGeometry
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.thresholds import DECISION, chi_squared
from torchdmol.inverse.workflows.maps.normal import NormalEquations
from torchdmol.inverse.workflows.maps.regions import standing_out, surroundings

_LOOSE = 1e-3  # times the weights of the jumps near an outline


def can_be_placed(geometry: SpecimenGeometry) -> bool:
    """Whether the placement is fitted. A plain strip has no features, and would drift onto a patch."""
    plan = geometry.given.plan
    marks = len(plan.of_kind("free")) > 2, len(plan.of_kind("crack")), *(edge.sweep for edge in plan.edges)
    return geometry.placement.free and any(marks)


def freed(model: MapModel, data: DataSet) -> tuple[MapModel, DataSet]:
    """The map with its placement free, and its data without a band of points along the edges."""
    geometry = model.geometry.freeing(PLACEMENT)
    return replace(model, geometry=geometry), replace(data, covered=geometry.covers(data.all_points))


def recentred(misfit: Misfit[MapModel]) -> Misfit[MapModel]:
    """The fit with its geometry anchored where it is now, if that is free."""
    return _on(misfit, misfit.model.geometry.anchored()) if misfit.model.geometry.is_free else misfit


def held(
    misfit: Misfit[MapModel], before: SpecimenGeometry, cells: Triangles, jump_weights: Tensor
) -> Misfit[MapModel]:
    """The fit with the drawing held where it is; or where it was ``before``, if the move is insignificant.

    The cells move with the drawing, so a patch seems to place it. So the covariance lets outlines move.
    """
    model, geometry, jacobian = misfit.model, misfit.model.geometry, MapJacobian(misfit)
    jump_weights = (
        torch.where(surroundings(cells, standing_out(cells, model.values))[1], _LOOSE, 1) * jump_weights
    )
    own, system = model.layout[PLACEMENT], NormalEquations(misfit, jacobian, cells, jump_weights)
    compensation = jacobian.compensation(own)
    solved = torch.stack([system.solve(each) for each in compensation.unbind(-1)], -1)
    by_map = misfit.data[0].inflation * compensation.flatten(0, 1).T @ solved.flatten(0, 1)
    covariance = posterior(model, misfit.information(misfit.fitting_variances))[own, own]
    move = geometry.placement.values - before.placement.values
    score = move @ torch.linalg.pinv(covariance + (by_map + by_map.T) / 2, hermitian=True) @ move
    is_clear = score > chi_squared(len(move), DECISION)
    return _on(misfit, geometry.anchored().freeing() if is_clear else before)


def _on(misfit: Misfit[MapModel], geometry: SpecimenGeometry) -> Misfit[MapModel]:
    """The misfit on another geometry. No new outliers are rejected: the residual may hold a patch."""
    model, (data,) = replace(misfit.model, geometry=geometry), misfit.data
    return Misfit.of(model, [replace(data, covered=geometry.covers(data.all_points))])
