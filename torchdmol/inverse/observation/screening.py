"""Bad points, found before any model is fitted: single ones by their neighbours, patches by a smooth fit."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.inverse.statistics.thresholds import SUSPECT_MEDIANS
from torchdmol.threads import LARGE_FIELD, allowed

Basis = Callable[[Tensor], Tensor]  # from points (N, 2) to functions (N, K), the smoothest first

_NEIGHBOURS = 12
_CHUNK, _SAMPLE = 2**16, 4000
_GROSS = 8.0  # times the median deviation from the smooth fit
_STEEP, _SMALLEST_PATCH = 6.0, 3  # a patch's deviation over that round it; and points
_GROSS_SHARE = 0.1  # of the deformation: a smooth fit may miss a true field by less than this


def screen(points: Tensor, values: Tensor, places: Tensor, smooth: Basis | None) -> tuple[Tensor, Tensor]:
    """Compare each of ``values (R, N, 2)`` with a robust smooth fit, and with its neighbours' plane.

    Args:
        places: ``(N, D)``, coordinates in which only points joined by material are close.
        smooth: Functions that can follow a true field roughly, and a patch not at all. Without them,
            patches are left to be judged against the model.

    Returns:
        The mask ``(R, N)`` of suspect points, and the values with those replaced by the fit's or the plane's.
    """
    if len(points) <= 4 * _NEIGHBOURS:
        return torch.zeros_like(values[..., 0], dtype=torch.bool), values
    neighbours = nearest(places)
    masks, mended = [], []
    for field in values:
        gross = torch.zeros_like(field[:, 0], dtype=torch.bool)
        if smooth:
            gross, field = _without_patches(points, field, neighbours, smooth)
        suspect, planes, is_stale = gross, torch.empty_like(field), torch.ones_like(gross)
        floor = 1e-4 * field.std(0).norm()
        for _ in range(2):  # the second time, suspects no longer tilt their neighbours' planes
            for rows in is_stale.nonzero()[:, 0].split(_CHUNK):
                planes[rows] = _plane(points, field, suspect, rows, neighbours[rows])
            deviation = (field - planes).norm(dim=1)
            medians = (deviation[near].median(1).values for near in neighbours.split(_CHUNK))
            usual = torch.cat(list(medians)).clamp(min=deviation.median())
            suspect = deviation > SUSPECT_MEDIANS * usual + floor
            is_stale = (suspect != gross)[neighbours].any(1)
        masks.append(suspect | gross)
        mended.append(torch.where(suspect[:, None], planes, field))
    return torch.stack(masks), torch.stack(mended)


def nearest(places: Tensor, of: Tensor | slice = slice(None)) -> Tensor:
    """The indices ``(N, K)`` of the neighbours of each point, or of those in a mask. Do not change them."""
    array = places.cpu().numpy()
    found = torch.from_numpy(_all_nearest(array.tobytes(), array.dtype, array.shape)).to(places.device)
    return found[of]


@lru_cache(maxsize=2)
def _all_nearest(content: bytes, dtype: np.dtype, shape: tuple[int, ...]) -> np.ndarray:
    """Cached, because each round of a fit, and each step of a series, asks about the same points."""
    places = np.frombuffer(content, dtype).reshape(shape)
    tree, ranks = KDTree(places), list(range(2, min(_NEIGHBOURS, len(places) - 1) + 2))
    found, workers = (
        np.empty((len(places), len(ranks)), np.int32),
        allowed() if len(places) >= LARGE_FIELD else 1,
    )
    for rows in np.split(tree.indices, range(_CHUNK, len(places), _CHUNK)):  # neighbours are asked together
        found[rows] = tree.query(places[rows], ranks, workers=workers)[1]
    return found


def islands(rows: np.ndarray, neighbours: np.ndarray, count: int) -> list[np.ndarray]:
    """The connected groups among ``rows (K,)`` of so many points, from their ``neighbours (K, k)``."""
    ends = np.repeat(np.arange(len(rows)), neighbours.shape[1]), neighbours.ravel()
    links = coo_array((np.ones(len(ends[0])), ends), shape=(len(rows), count)).tocsc()[:, rows]
    labels = connected_components(links, directed=False)[1]
    return np.split(rows[np.argsort(labels)], np.cumsum(np.bincount(labels))[:-1])


def _without_patches(
    points: Tensor, field: Tensor, neighbours: Tensor, smooth: Basis
) -> tuple[Tensor, Tensor]:
    """Fit by reweighted least squares, on a few functions and then on more, so that none bends to a patch."""
    sample = torch.arange(0, len(points), 1 + len(points) // _SAMPLE, device=points.device)
    basis, values = (np.ascontiguousarray(each.cpu().T) for each in (smooth(points[sample]), field[sample]))
    most, roots = min(len(basis), len(sample) // 10), np.ones(len(sample))
    for count in (most // 4, most // 2, most):
        for _ in range(4):
            weighted = basis[:count] * roots
            normal = weighted @ weighted.T
            normal += 1e-9 * normal.diagonal().max() * np.eye(count)
            coefficients = np.linalg.solve(normal, weighted @ (values * roots).T)
            deviation = np.hypot(*values - coefficients.T @ basis[:count])
            usual = np.quantile(deviation, 0.5, method="lower")
            roots = 1 / (1 + (deviation / (3 * usual + 1e-300)) ** 2)
    strengths = field.new_tensor(coefficients)
    fitted = torch.cat([smooth(chunk)[:, :most] @ strengths for chunk in points.split(_CHUNK)])
    limit = max(_GROSS * usual, _GROSS_SHARE * deformation_size(points, fitted))
    gross = _steep_islands((field - fitted).norm(dim=1), limit, neighbours)
    return gross, torch.where(gross[:, None], fitted, field)


def _steep_islands(deviation: Tensor, limit: float, neighbours: Tensor) -> Tensor:
    """The groups of points beyond the limit that stand far above their surroundings.

    Where the smooth fit merely misses a true field, the deviation rises gently.
    """
    sizes, near = deviation.cpu().numpy(), neighbours.cpu().numpy()
    rows, steep = np.flatnonzero(sizes > limit), np.zeros(len(sizes), dtype=bool)
    for island in islands(rows, near[rows], len(sizes)):
        if len(island) >= _SMALLEST_PATCH and len(shore := np.setdiff1d(near[island], island)):
            steep[island] = sizes[island].mean() > _STEEP * np.median(sizes[shore])
    return torch.from_numpy(steep).to(deviation.device)


def _plane(points: Tensor, field: Tensor, suspect: Tensor, rows: Tensor, neighbours: Tensor) -> Tensor:
    """The value ``(K, 2)`` at each of ``rows (K,)`` of the least-squares plane through its ``neighbours``."""
    x, y = (each[neighbours.T] - each[rows] for each in points.T)
    weights = torch.where(suspect[neighbours.T], 1e-6, 1.0).to(x)
    ridge = 1e-9 * x.abs().amax(0).maximum(y.abs().amax(0)).clamp(min=1e-70) ** 2 / weights.sum(0)
    weights = weights / weights.sum(0)
    mean_x, mean_y = (weights * x).sum(0), (weights * y).sum(0)
    x, y = x - mean_x, y - mean_y
    xx, xy, yy = (weights * x * x).sum(0) + ridge, (weights * x * y).sum(0), (weights * y * y).sum(0) + ridge
    along_x, along_y = (
        each / (xx * yy - xy**2) for each in (yy * mean_x - xy * mean_y, xx * mean_y - xy * mean_x)
    )
    shares = weights * (1 - along_x * x - along_y * y)
    return torch.stack([(shares * each[neighbours.T]).sum(0) for each in field.T], 1)
