"""The poses at which a drawing's free edges run along the rim of the data.

DIC loses a band of unknown width b along every edge, and the rim also runs where the view ends. So a pose is
scored by the share of the rim that lies at depth b and faces the same way as the edge, less the share of the
points that lie outside the material. Pairing one point of the rim with one of an edge proposes a pose, and
the best are refined by point-to-line iterative closest points.
"""

import math

import numpy as np
import shapely
from scipy.linalg import eigh
from scipy.spatial import KDTree

from torchdmol.model.drawing.strokes import as_pairs
from torchdmol.model.specimen import Specimen
from torchdmol.standard.cloud import Cloud
from torchdmol.standard.definition import Box
from torchdmol.standard.pose import Pose

_PIXELS = 60_000
_ANCHORS, _STATIONS = 32, 400  # points of the rim and of the edges, which are paired to propose poses
_PROBES, _REFINED = 120, 400  # the points of the rim that score a pose; and the poses that are refined
_LEAST_NORMAL_COSINE = math.cos(math.radians(35))
_OUTSIDE_COST = 5.0
_UNCONSTRAINED = 2e-3  # a motion with a smaller share normal to the edges is not held by them
MOST_OUTSIDE = 0.01  # the share of the points that may lie where the drawing has no material
_DIFFERING_SHARE = 0.005  # of the points: two poses differ if more than this see another geometry
STEP = 0.12  # of the data's radius: poses that differ by less count as one


class Raster:
    """A grid of complex ``nodes (I, J)`` over some bounds."""

    def __init__(self, bounds: tuple[float, ...], count: int) -> None:
        x0, y0, x1, y1 = bounds
        self.pixel, self.corner = math.sqrt((x1 - x0) * (y1 - y0) / count), complex(x0, y0)
        x, y = (np.arange(0, length + self.pixel, self.pixel) for length in (x1 - x0, y1 - y0))
        self.nodes = self.corner + x[:, None] + 1j * y

    def nearest(self, z: np.ndarray) -> np.ndarray:
        """The flat index ``(...)`` of the node nearest each point."""
        (rows, columns), at = self.nodes.shape, (z - self.corner) / self.pixel + (0.5 + 0.5j)
        return at.real.clip(0, rows - 1).astype(int) * columns + at.imag.clip(0, columns - 1).astype(int)


class OutlineMatch:
    """A specimen against a cloud. A pose is a row (x, y, angle, b), and K of them are ``(K, 4)``.

    Args:
        known: The part of the plane in which the drawing is to be believed.
        at, angle: What is given of the pose, and so is held.

    Attributes:
        width: The diameter of the largest circle in the material.
        widest_band: The largest b that DIC would leave.
    """

    def __init__(
        self, specimen: Specimen, known: Box, cloud: Cloud, at: complex | None, angle: float | None
    ) -> None:
        self.known, self.cloud, self.at, self.angle = known, cloud, at, angle
        self.free = np.array([at is None, at is None, angle is None, True])
        whole, stations, normals = specimen.whole(), [], []
        for stroke in (whole.plan.strokes[edge] for edge in whole.plan.of_kind("free")):
            count = math.ceil(1500 * stroke.length / whole.size)
            t = (np.arange(count) + 0.5) / count
            stations.append(stroke.at(t))
            normals.append(-1j * np.exp(1j * (stroke.heading(0.5) + stroke.sweep * (t - 0.5))))
        is_known = known.holds(np.concatenate(stations))
        self._edge, self._normals = np.concatenate(stations)[is_known], np.concatenate(normals)[is_known]
        self._raster = Raster(whole.sheet.envelope.buffer(whole.size / 30).bounds, _PIXELS)
        nodes = self._raster.nodes.ravel()
        tree = KDTree(as_pairs(self._edge), leafsize=64, compact_nodes=False)
        distances, self._nearest = tree.query(as_pairs(nodes))
        inside = shapely.contains_xy(whole.sheet, nodes.real, nodes.imag)
        self.width = 2 * float(distances[inside].max())
        self.widest_band = max(4 * cloud.spacing, 0.1 * self.width)
        self._is_void = ~inside & (distances > max(cloud.spacing, self._raster.pixel))
        self._depths = np.minimum(distances, self.width / 4)
        self._parts = [*whole.region_sheets[1:], *(shape.area(cloud.spacing) for shape in specimen.loaded)]
        self._parts += list(shapely.buffer(whole.plan.lines[whole.plan.of_kind("crack")], self.width / 6))

    def candidates(self) -> np.ndarray:
        """Distinct poses ``(K, 4)`` that fit about as well as the best one."""
        poses, few = self._proposals(), slice(None, None, math.ceil(len(self.cloud.rim) / _PROBES))
        parts = np.array_split(poses, math.ceil(len(poses) / 2000))
        rough = np.concatenate([self.score(part, few, self.widest_band) for part in parts])
        poses = self.refined(self._distinct(poses, rough)[:_REFINED], few)
        scores = self.score(poses, few)
        good = scores >= scores.max() - 0.3 * abs(scores.max())
        return self._distinct(poses[good], scores[good])

    def score(self, poses: np.ndarray, among: slice = slice(None), slack: float = 0.0) -> np.ndarray:
        """The score ``(K,)`` of ``poses (K, 4)``. It is at most 1, where all of the rim lies along edges."""
        along = self._residuals(poses, among, slack)[1].mean(1)
        points = self.cloud.points[: 2 * _PROBES]
        return along - (
            _OUTSIDE_COST * self._outside(poses, points) + ~self.known.holds(_own(poses, points))
        ).mean(1)

    def band(self, pose: Pose) -> float:
        """The median depth of the rim that runs along edges."""
        (depths,), (weights,), _ = self._residuals(as_row(pose, 0.0)[None], slice(None), self.widest_band)
        return float(np.median(depths[weights > 0])) if weights.any() else 0.0

    def outside(self, pose: Pose) -> np.ndarray:
        """The mask ``(M,)`` of the cloud's points that lie clearly where there is no material."""
        return self._outside(as_row(pose, 0.0)[None], self.cloud.points)[0]

    def _outside(self, poses: np.ndarray, points: np.ndarray) -> np.ndarray:
        own = _own(poses, points)
        return self._is_void[self._raster.nearest(own)] & self.known.holds(own)

    def refined(self, poses: np.ndarray, among: slice = slice(None), *, even: bool = True) -> np.ndarray:
        """Gauss–Newton on the depths of the rim, damped so that what the edges leave free stays put.

        With an ``even`` band it ends on the points that lie at one depth. Otherwise it centres all of them.
        """
        poses, free = poses.copy(), np.ix_(np.arange(len(poses)), self.free, self.free)
        for slack in self.widest_band * np.array([1, 1, 0.5, 0.5, 0.25, 0, 0, 0] if even else [1] * 8):
            residuals, weights, jacobian = self._residuals(poses, among, slack)
            weighted = (weights[..., None] * jacobian).swapaxes(1, 2) / weights.shape[1]
            matrix = weighted @ jacobian + _UNCONSTRAINED * self._metric(poses)
            step = np.linalg.solve(matrix[free], (weighted @ residuals[..., None])[:, self.free])
            poses[:, self.free] -= step[..., 0]
            poses[:, 3] = poses[:, 3].clip(-self.cloud.spacing, self.widest_band)
        return poses

    def unconstrained_motions(self, pose: np.ndarray) -> np.ndarray:
        """Changes ``(L, 4)`` of a pose that the edges do not resist. Each moves the points by one unit."""
        _, (weights,), (jacobian,) = self._residuals(pose[None], slice(None), 0.0)
        free = np.ix_(self.free, self.free)
        matrix = (weights * jacobian.T) @ jacobian / len(weights)
        shares, vectors = eigh(matrix[free], self._metric(pose[None])[0][free])
        return vectors.T[shares < _UNCONSTRAINED] @ np.eye(4)[self.free]

    def differ(self, one: Pose, other: Pose) -> bool:
        """Whether two poses put an edge, crack, region or contact at different places in the data."""
        own = np.stack([pose.own(self.cloud.points) for pose in (one, other)])
        unlike = np.ptp(self._depths[self._raster.nearest(own)], axis=0) > self.width / 8
        for part in self._parts:
            unlike |= np.not_equal(*shapely.contains_xy(part, own.real, own.imag))
        return bool(unlike.mean() > _DIFFERING_SHARE)

    def band_warnings(self, band: float) -> list[str]:
        """A warning, if this band suggests that the drawing is too large or too small."""
        if band > max(2.5 * self.cloud.spacing, 0.04 * self.width):
            return [
                f"The points stop {band:.3g} short of the drawn edges, which is much for DIC. If the "
                "specimen is smaller than its sizes say, the moduli are too low."
            ]
        if band < -0.4 * self.cloud.spacing:
            return [
                f"The points reach {-band:.3g} beyond the drawn edges. If the specimen is larger than its "
                "sizes say, the moduli are too high."
            ]
        return []

    def _proposals(self) -> np.ndarray:
        cloud, band = self.cloud, self.widest_band / 3
        anchors = np.random.default_rng(0).permutation(len(cloud.rim))[:_ANCHORS, None]
        stations = np.linspace(0, len(self._edge) - 1, _STATIONS).astype(int)
        angles = np.angle(cloud.normals[anchors] / self._normals[stations])
        angles = angles if self.angle is None else np.full_like(angles, self.angle)
        at = cloud.rim[anchors] - np.exp(1j * angles) * (self._edge - band * self._normals)[stations]
        at = at if self.at is None else np.full_like(at, self.at)
        return np.stack([at.real, at.imag, angles, np.full_like(angles, band)], -1).reshape(-1, 4)

    def _distinct(self, poses: np.ndarray, scores: np.ndarray) -> np.ndarray:
        """The best pose of each cell of a grid, from the best down."""
        poses = poses[np.argsort(-scores, kind="stable")]
        center = _own(poses, np.array([self.cloud.center]))[:, 0] / self.cloud.radius
        cells = np.round(np.c_[as_pairs(center), poses[:, 2] % math.tau] / STEP)
        return poses[np.sort(np.unique(cells, axis=0, return_index=True)[1])]

    def _residuals(self, poses: np.ndarray, among: slice, slack: float) -> tuple[np.ndarray, ...]:
        """The rim's depths less b and their Tukey weights, ``(K, B)``; and the Jacobian ``(K, B, 4)``."""
        own, turn = _own(poses, self.cloud.rim[among]), np.exp(1j * poses[:, 2:3])
        nearest = self._nearest[self._raster.nearest(own)]
        normal = self._normals[nearest]
        offset, facing = (self._edge[nearest] - own) * normal.conj(), normal * turn
        residuals, reach = offset.real - poses[:, 3:], 2 * self.cloud.spacing + slack
        counts = (self.cloud.normals[among] * facing.conj()).real > _LEAST_NORMAL_COSINE
        counts &= self.known.holds(own) & (abs(offset.imag) < reach + self._raster.pixel)
        weights = counts * (1 - (residuals / reach) ** 2).clip(0) ** 2
        columns = facing.real, facing.imag, (1j * own * normal.conj()).real, -np.ones_like(residuals)
        return residuals, weights, np.stack(columns, -1)

    def _metric(self, poses: np.ndarray) -> np.ndarray:
        """``(K, 4, 4)``: the mean square motion of the points, as a quadratic form in a change of pose."""
        arm = 1j * (self.cloud.center - poses[:, 0] - 1j * poses[:, 1])
        metric = np.tile(np.eye(4), (len(poses), 1, 1))
        metric[:, 2, :2] = metric[:, :2, 2] = as_pairs(arm)
        metric[:, 2, 2] = abs(arm) ** 2 + self.cloud.radius**2
        return metric


def as_row(pose: Pose, band: float) -> np.ndarray:
    """A pose as the row ``(4,)`` that ``OutlineMatch`` takes."""
    return np.array([pose.at.real, pose.at.imag, pose.angle, band])


def _own(poses: np.ndarray, points: np.ndarray) -> np.ndarray:
    return (points - poses[:, :1] - 1j * poses[:, 1:2]) * np.exp(-1j * poses[:, 2:3])
