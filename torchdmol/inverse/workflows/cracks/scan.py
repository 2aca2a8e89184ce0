"""Where a tip might be: the discs in which a crack's field fits far better than a smooth one."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from torchdmol.inverse.workflows.cracks.cloud import Cloud, one_per_square
from torchdmol.inverse.workflows.cracks.tip_field import Disc, polynomials
from torchdmol.model.drawing.strokes import as_pairs

_POINTS = 140  # in a disc
_DIRECTIONS = np.exp(2j * np.pi * np.arange(20) / 20)
_DISCS_TRIED = 350  # of each size: those that a quadratic fits worst
_DISCS_KEPT = 5  # of each size
_BAND = 0.18  # of the radius, beside each face: more than the grid of trials misses a crack by


def likely_tips(cloud: Cloud) -> list[Disc]:
    """Candidate tips from discs of all sizes, the most likely first."""
    places, values = cloud.places[cloud.inliers], cloud.values[cloud.inliers]
    scored: list[tuple[float, Disc]] = []
    side, rows = cloud.spacing, np.arange(len(places))
    while len(rows) > 1.2 * _POINTS:
        scored += _best_discs(places[rows], values[rows], side, cloud.floor)
        side *= 1.8
        rows = one_per_square(places, side)
    return [disc for _, disc in sorted(scored, key=lambda pair: -pair[0])]


def _best_discs(
    places: np.ndarray, values: np.ndarray, side: float, floor: float
) -> Iterator[tuple[float, Disc]]:
    tree = KDTree(as_pairs(places))
    near = places[one_per_square(places, side), None] + 1.5 * side * np.array([0, 1, 1j, -1, -1j])
    centers = near.ravel()[one_per_square(near.ravel(), 2 * side)]  # some lie in the gaps of the data
    distances, rows = tree.query(as_pairs(centers), _POINTS)
    radii = distances[:, -1]
    z, own = (places[rows] - centers[:, None]) / radii[:, None], as_pairs(values[rows])
    rough = _residual_squares(polynomials(z, 2), own, np.ones(z.shape))
    tried = np.argsort(-rough * (np.abs(z.mean(1)) < 0.3))[:_DISCS_TRIED]
    z, own, centers, radii = z[tried], own[tried], centers[tried], radii[tried]
    gains = np.stack([_gain(z / ahead, own, floor) for ahead in _DIRECTIONS], 1)
    scores = gains.max(1)
    for _ in range(_DISCS_KEPT):
        if scores[best := scores.argmax()] > 1:
            yield scores[best], Disc(centers[best], _DIRECTIONS[gains[best].argmax()], 1.3 * radii[best])
            scores[np.abs(centers - centers[best]) < radii[best]] = 0


def _gain(z: np.ndarray, values: np.ndarray, floor: float) -> np.ndarray:
    """The residual sum of squares of a quadratic over that of a crack along −x, ``(P,)`` for P discs."""
    weights = 1.0 * (np.where(z.real < 0, np.abs(z.imag), np.abs(z)) > _BAND)
    smooth, root = polynomials(z, 2), np.sqrt(z)
    third = root * z / np.maximum(np.abs(z), 1e-9)
    cracked = np.concatenate([smooth[..., :3], as_pairs(root), as_pairs(third)], -1)
    least = _POINTS * floor**2 + 1e-300
    return _residual_squares(smooth, values, weights) / (_residual_squares(cracked, values, weights) + least)


def _residual_squares(functions: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted residual sums of squares ``(P,)`` of ``values (P, N, 2)`` on ``functions (P, N, K)``."""
    weighted = (functions * weights[..., None]).swapaxes(1, 2)
    coefficients = np.linalg.solve(
        weighted @ functions + 1e-9 * np.eye(functions.shape[2]), weighted @ values
    )
    return (np.square(values - functions @ coefficients).sum(2) * weights).sum(1)
