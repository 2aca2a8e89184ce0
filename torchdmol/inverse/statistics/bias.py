"""Errors of a known shape in the data, passed through the gain of a fit."""

from collections.abc import Mapping, Sequence

import torch
from torch import Tensor

from torchdmol.inverse.budget import added
from torchdmol.inverse.observation.rotation import without_rigid_motion
from torchdmol.inverse.observation.screening import nearest
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import M


def bias_covariance(misfit: Misfit[M], readouts: Sequence[Tensor], index: int, error: Tensor) -> Tensor:
    """b bᵀ ``(Z, Z)``, for the change b that an ``error (N, C)`` in one data set makes to the answer."""
    weights = Estimator(misfit, misfit.inflated(misfit.variances), readouts).weights(index)
    bias = weights.adjoint(error[..., None])
    return bias @ bias.T


def scale_sources(
    misfit: Misfit[M], readouts: Sequence[Tensor], errors: Sequence[Mapping[str, float]]
) -> dict[str, Tensor]:
    """The covariance ``(Z, Z)`` by source, for relative ``errors`` in each data set's deformation."""
    sources: dict[str, Tensor] = {}
    for index, (term, own) in enumerate(zip(misfit.terms, errors, strict=True)):
        if own:
            points = term.data.points
            deformation = term.data.whitened(without_rigid_motion(points, term.field.at(points)))
            unit = bias_covariance(misfit, readouts, index, deformation)
            sources = added(sources, {name: share**2 * unit for name, share in own.items()})
    return sources


def typical_strain(term: Term) -> float:
    """The median of the fitted field's largest strain at a point, from the stretch between neighbours."""
    points = term.data.points
    fitted = term.data.values - term.unweighted_residual - term.model.added(points)
    rows = torch.arange(0, len(points), 1 + len(points) // 2000, device=points.device)
    near = nearest(points, rows)
    offsets, moves = points[near] - points[rows, None], fitted[near] - fitted[rows, None]
    return float(
        ((offsets * moves).sum(2) / offsets.square().sum(2)).nan_to_num(0, 0, 0).abs().amax(1).median()
    )
