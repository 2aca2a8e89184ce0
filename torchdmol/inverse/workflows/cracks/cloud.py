"""A field as the search for cracks sees it: evenly thinned, and without its islands of bad points."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from torchdmol.errors import InputError
from torchdmol.inverse.observation.rotation import linearise_rotation
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.measurement import Measurement

FEWEST_POINTS, _MOST_POINTS = 200, 20_000
_NEIGHBOURS = 8
_TORN_LINK = 5.0  # times the median step between neighbours: a link that steps more is cut
_ISLAND_SHARE = 0.03  # of the points: a smaller connected piece is outliers
_ROUNDING = 1e-6  # of the displacement: what a file's digits may hide


@dataclass(frozen=True)
class Cloud:
    """A displacement field prepared for the crack search. Positions and displacements are complex.

    Attributes:
        places, values: ``(N,)``. The best uniform strain and rigid motion are taken out of the values.
        gradient: ``(2,)``, the derivatives along x and y of what was taken out.
        sound: ``(N,)``, the inliers: points joined to the bulk by ordinary steps of displacement.
        spacing: The side of the square that a point stands for.
        floor: The rounding error of the displacements.
    """

    places: np.ndarray
    values: np.ndarray
    gradient: np.ndarray
    inliers: np.ndarray
    spacing: float
    floor: float

    @classmethod
    def of(cls, measurement: Measurement) -> "Cloud":
        """Thin and detrend one field of displacements, and mark its outliers."""
        if measurement.is_strain or measurement.values.ndim != 2:
            raise InputError("A crack is sought in one field of displacements, not in strains or a batch.")
        points, given = measurement.points.detach().cpu(), measurement.values.detach().cpu()
        turned = linearise_rotation(points, given, points[:, 0].isfinite())
        places, values = as_complex(points.numpy()), as_complex(turned.numpy())
        rows = _distinct_rows(places)
        if len(rows) < FEWEST_POINTS:
            raise InputError(f"The search for a crack needs {FEWEST_POINTS} points; there are {len(rows)}.")
        if len(rows) > _MOST_POINTS:
            sample = np.random.default_rng(0).choice(rows, _MOST_POINTS, replace=False)
            side = _spacing(places[sample])
            while len(kept := one_per_square(places[rows], side)) > 1.2 * _MOST_POINTS:
                side *= 1.2
            rows = rows[kept]
        places, values = places[rows], values[rows]
        floor, spacing = _ROUNDING * float(given.abs().mean()), _spacing(places)
        plane = np.c_[np.ones(len(places)), as_pairs((places - places.mean()) / spacing)]
        coefficients = np.linalg.lstsq(plane, values)[0]
        values = values - plane @ coefficients
        return cls(
            places, values, coefficients[1:] / spacing, _inlier_mask(places, values, floor), spacing, floor
        )

    @cached_property
    def tree(self) -> KDTree:
        """A k-d tree of all the points."""
        return KDTree(as_pairs(self.places))

    @cached_property
    def size(self) -> float:
        """The radius of a disc with the area that the points cover."""
        return self.spacing * float(np.sqrt(len(self.places) / np.pi))

    def within(self, center: complex, radius: float) -> np.ndarray:
        """The indices of the points in a disc."""
        return np.flatnonzero(np.abs(self.places - center) < radius)


def one_per_square(places: np.ndarray, side: float) -> np.ndarray:
    """The index of the first of ``places (N,)`` in each square of a grid."""
    cells = np.floor(as_pairs(places - places[0]) / side + 0.4637).astype(np.int64)  # off any grid of points
    cells -= cells.min(0)
    return np.unique(cells[:, 0] * (cells[:, 1].max() + 1) + cells[:, 1], return_index=True)[1]


def _distinct_rows(places: np.ndarray) -> np.ndarray:
    """The indices of the distinct places. A few that repeat are nodes of both faces, and are dropped."""
    _, rows, counts = np.unique(places, return_index=True, return_counts=True)
    return rows[counts == 1] if (counts > 1).mean() < _ISLAND_SHARE else rows


def _spacing(places: np.ndarray) -> float:
    pairs = as_pairs(places)
    distances = KDTree(pairs).query(pairs[:: 1 + len(pairs) // 2000], [21])[0]
    return float(np.median(distances) * np.sqrt(np.pi / 18))


def _inlier_mask(places: np.ndarray, values: np.ndarray, floor: float) -> np.ndarray:
    """The inlier mask: cut each link between neighbours that is overstretched, and keep the large pieces."""
    pairs = as_pairs(places)
    other = KDTree(pairs).query(pairs, _NEIGHBOURS + 1)[1][:, 1:].ravel()
    one = np.arange(len(places)).repeat(_NEIGHBOURS)
    links, steps = as_pairs(places[other] - places[one]), values[other] - values[one]
    lengths, whole = np.hypot(*links.T), np.ones(len(one), bool)
    for _ in range(3):
        excess = np.abs(steps - links @ np.linalg.lstsq(links[whole], steps[whole])[0])
        whole = excess < (_TORN_LINK * np.median(excess) + floor) * np.maximum(
            lengths / np.median(lengths), 1
        )
    graph = coo_array((np.ones(whole.sum()), (one[whole], other[whole])), shape=(len(places),) * 2)
    labels = connected_components(graph, directed=False)[1]
    held = np.bincount(one, whole) > _NEIGHBOURS / 3
    return held & (np.bincount(labels)[labels] > _ISLAND_SHARE * len(places))
