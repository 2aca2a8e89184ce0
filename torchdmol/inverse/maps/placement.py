"""The drawing's place in the data, which is fitted together with a map.

Fitted before it, the placement would be dragged by the patches. Held, its error would show as false stiffness
along the edges.
"""

from dataclasses import replace

import torch

from torchdmol.inverse.fitting.estimator import posterior
from torchdmol.inverse.fitting.misfit import Misfit
from torchdmol.inverse.maps.model import MapModel
from torchdmol.inverse.specimens.geometry import PLACEMENT, Geometry

_CHANCE = 14.0  # the χ² of three unknowns that chance passes once in 350


def freed(misfit: Misfit[MapModel]) -> Misfit[MapModel]:
    """With room to move, and so without a band of points along the edges."""
    geometry = replace(misfit.model.geometry, free=frozenset({PLACEMENT}))
    return _on(misfit, geometry)


def recentred(misfit: Misfit[MapModel]) -> Misfit[MapModel]:
    """With new room about where it is now, if it is free."""
    return _on(misfit, misfit.model.geometry.recentred()) if misfit.model.geometry.free else misfit


def held(misfit: Misfit[MapModel], before: Geometry) -> Misfit[MapModel]:
    """Where it is now; or back where it was ``before``, if chance explains the move."""
    model, geometry = misfit.model, misfit.model.geometry
    covariance = posterior(model, misfit.information(misfit.inflated(misfit.working_variances)))
    own = model.blocks[PLACEMENT]
    move = torch.from_numpy(geometry.values[PLACEMENT] - before.values[PLACEMENT])
    is_clear = move @ torch.linalg.pinv(covariance[own, own], hermitian=True) @ move > _CHANCE
    return _on(misfit, replace(geometry.recentred(), free=frozenset()) if is_clear else before)


def _on(misfit: Misfit[MapModel], geometry: Geometry) -> Misfit[MapModel]:
    """The screening's suspects stay out, and no others: the residual may still hold a patch."""
    model, (data,) = replace(misfit.model, geometry=geometry), misfit.data
    return Misfit.of(model, [replace(data, covered=geometry.covers(data.all_points))])
