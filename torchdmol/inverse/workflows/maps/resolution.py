"""What a map can resolve."""

import math

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.bodies.map.jacobian import MapJacobian
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.inverse.solve.misfit import Misfit

UNRESOLVED = 0.1  # a deviation of ln(factor)
_SPACINGS, _SIDES = 8.0, 3.0  # the least diameter: in the data's spacing, and in sides of a cell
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
