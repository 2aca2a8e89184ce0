"""What placement needs of a measurement: the rim of its points, and a sample of its field."""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from torchdmol.errors import InputError
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.strokes import as_complex, as_pairs, unit
from torchdmol.model.measurement import Measurement

_LEAST_POINTS, _MOST_POINTS, _SAMPLE = 50, 30_000, 1500
_GAP_RADIUS = 2.0  # spacings: a triangle with a wider circumcircle covers no material
_SMOOTHING = 4.0  # spacings: the length of rim that gives a normal


@dataclass(frozen=True)
class Cloud:
    """A measurement as placement sees it. Points and displacements are complex numbers.

    Attributes:
        rim, normals: ``(B,)``: the points that border on a gap or on the outside, and their outward normals.
        points, values: ``(M,)``: a random sample of the points, and their displacements.
        hull: The convex hull of what the points cover.
    """

    spacing: float
    rim: np.ndarray
    normals: np.ndarray
    points: np.ndarray
    values: np.ndarray
    hull: shapely.Geometry

    @classmethod
    def of(cls, data: Measurement) -> "Cloud":
        """Find the rim from the alpha shape: the Delaunay triangles that are small for the spacing."""
        if data.is_strain or data.values.ndim != 2:
            raise InputError("A drawing is placed on one field of displacements, with no batch.")
        z, u = as_complex(as_array(data.points)), as_complex(as_array(data.values))
        kept = np.unique(z, return_index=True)[1]
        if len(kept) > _MOST_POINTS:  # one from each square of a grid
            side = math.sqrt(shapely.multipoints(as_pairs(z[kept[::20]])).convex_hull.area / _MOST_POINTS)
            kept = np.unique(np.round(z / (side or 1)), return_index=True)[1]
        z, u = z[kept], u[kept]
        try:
            mesh = Delaunay(as_pairs(z - z.mean())) if len(z) >= _LEAST_POINTS else None
        except QhullError:
            mesh = None
        if mesh is None:
            raise InputError(
                f"The data's {len(z)} points are too few, or too nearly in line, to place a drawing."
            )
        corners = z[mesh.simplices]
        sides = np.roll(corners, 1, 1) - np.roll(corners, -1, 1)  # opposite each corner, anticlockwise
        radii = abs(sides).prod(1) / (2 * abs((sides[:, 0].conj() * sides[:, 1]).imag)).clip(1e-100)
        spacing = math.sqrt(2) * float(np.median(radii))
        is_solid = np.r_[radii < _GAP_RADIUS * spacing, False]
        is_rim = is_solid[:-1, None] & ~is_solid[mesh.neighbors]
        rim, outward = np.roll(corners, 1, 1)[is_rim], -1j * sides[is_rim]
        middles = KDTree(as_pairs(rim - sides[is_rim] / 2))
        near = middles.query_ball_point(as_pairs(rim), _SMOOTHING * spacing)
        normals = np.array([outward[each].sum() / abs(outward[each]).sum() for each in near])
        is_smooth = abs(normals) > 0.6  # not so at a small gap, or along a crack
        if is_smooth.sum() < _LEAST_POINTS / 5:
            raise InputError("The data's points have no clear outline. Give test.at and test.turn_deg.")
        sample = np.random.default_rng(0).permutation(np.unique(mesh.simplices[is_solid[:-1]]))[:_SAMPLE]
        hull = shapely.multipoints(as_pairs(rim)).convex_hull
        return cls(spacing, rim[is_smooth], unit(normals[is_smooth]), z[sample], u[sample], hull)

    @property
    def center(self) -> complex:
        """The centroid of the hull."""
        return complex(*self.hull.centroid.coords[0])

    @property
    def radius(self) -> float:
        """The root mean square distance of the points from their mean."""
        return float(self.points.std())
