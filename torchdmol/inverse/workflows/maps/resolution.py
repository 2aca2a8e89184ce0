"""What a map can resolve."""

import math
from typing import Any

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.bodies.map.jacobian import MapJacobian
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.numerics import identity

UNRESOLVED = 0.1  # a deviation of ln(factor)
_SPACINGS, _SIDES = 8.0, 3.0  # the least diameter: in the data's spacing, and in sides of a cell
_MOST_FREED = 200  # unknowns
_PROBES, _AT_A_TIME, _NEAREST = 400, 2**22, 4


def uncertainty(misfit: Misfit[MapModel], cells: Triangles) -> tuple[Tensor, float]:
    """For each cell ``(T,)``, the deviation of ln(factor) in a small disc round it; and that disc's diameter.

    It is the deviation with the rest of the map known, so it tells whether such a patch would show. It is
    found for a grid of discs, and interpolated.
    """
    (term,), (variance,), jacobian = misfit.terms, misfit.inflated(misfit.variances), MapJacobian(misfit)
    area = float(cells.areas.sum())
    diameter = max(_SPACINGS * math.sqrt(area / len(term.residual)), _SIDES * float(cells.lengths.median()))
    grid, logs = specimen_grid(misfit.model.geometry.specimen, _PROBES), []
    probes = cells.centers[KDTree(cells.centers.numpy()).query(grid.numpy())[1]]
    for part in probes.split(max(1, _AT_A_TIME // max(term.residual.numel(), 4 * len(cells)))):
        discs = misfit.model.values.new_zeros(*misfit.model.values.shape, len(part))
        discs[:, 0] = torch.cdist(cells.centers, part) < diameter / 2
        logs.append((variance / jacobian.apply(discs).square().sum((0, 1)).clamp(min=1e-300)).log() / 2)
    distances, nearest = KDTree(probes.numpy()).query(
        cells.centers.numpy(), list(range(1, 1 + min(_NEAREST, len(probes))))
    )
    weights = (torch.from_numpy(distances) + 1e-3 * diameter) ** -2
    return ((weights * torch.cat(logs)[nearest]).sum(1) / weights.sum(1)).exp(), diameter


def cell_covariance(misfit: Misfit[Any], cells: Triangles, stds: Tensor) -> Tensor:
    """The covariance ``(Q, Q)`` that the unknowns would gain if cells were free, with priors ``stds (T,)``.

    The unknowns move by M θ to mimic a change θ of the cells, and the data still limits θ through what is
    left, J θ. That gives M (JᵀJ/σ² + P)⁻¹ Mᵀ. The square of the step that the residual asks for is added.
    """
    (term,), (variance,), jacobian = misfit.terms, misfit.fitting_variances, MapJacobian(misfit)
    (count, width), rows = misfit.model.values.shape, stds.nonzero()[:, 0]
    seeds = rows[:: 1 + len(rows) * width // _MOST_FREED]
    groups = stds.new_zeros(count, len(seeds))  # neighbours share an unknown, where there are many
    groups[rows, KDTree(cells.centers[seeds].numpy()).query(cells.centers[rows].numpy())[1]] = stds[rows]
    changes = torch.kron(groups, identity(width, stds)).view(count, width, -1)
    parts = changes.split(max(1, _AT_A_TIME // max(term.residual.numel(), 4 * count)), -1)
    normal = torch.cat([jacobian.adjoint(jacobian.apply(part)) for part in parts], -1).flatten(0, 1)
    changes, pull = changes.flatten(0, 1), jacobian.adjoint(jacobian.unexplained(term.residual[..., None]))
    gain = torch.linalg.pinv(changes.T @ normal / variance + identity(changes.shape[1], stds), hermitian=True)
    compensation = jacobian.compensation(slice(None)).flatten(0, 1).T @ changes
    step = compensation @ gain @ changes.T @ pull.flatten(0, 1) / variance
    return compensation @ gain @ compensation.T + step @ step.T
