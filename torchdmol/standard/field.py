"""How well the measured field suits a pose, whatever the material.

The drawing is solved once for a few materials or loads. At the right pose the measured displacement is close
to a combination of those fields, a rigid motion and a dilation, so each pose costs one small linear fit.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy
import shapely
import torch
from scipy.spatial import KDTree

from torchdmol.forward.api import solve
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.load import Load
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import Specimen
from torchdmol.standard.cloud import Cloud
from torchdmol.standard.outline import Raster
from torchdmol.standard.pose import Pose

_PIXELS = 12_000
_RIDGE = 1e-8
_OUTLIER_MEDIANS = 5.0  # medians of the residual
_LAMINA = {"E1": 2.0, "E2": 0.5, "G12": 0.25, "nu12": 0.3}
_FABRIC = {"E1": 1.0, "E2": 1.0, "G12": 0.15, "nu12": 0.1}
ISOTROPIC = ({"E": 1.0, "nu": 0.3},)
ANY_MATERIAL = (
    *ISOTROPIC,
    {"E": 1.0, "nu": 0.1},
    *({**_LAMINA, "angle_deg": angle} for angle in range(0, 180, 30)),
    *({**_FABRIC, "angle_deg": angle} for angle in range(0, 90, 30)),
)


class Agreement(NamedTuple):
    """How well the precomputed fields explain the measured deformation.

    Attributes:
        unexplained: 1 − R² of the best linear combination of the fields.
        unexplained_singly: 1 − R² of the best single material, which an unphysical mixture cannot lower.
        correlation: The correlation with the first field alone. It is negative under a reversed load.
    """

    unexplained: float
    unexplained_singly: float
    correlation: float


class FieldMatch:
    """The fields of a specimen under each load and for each material, against a cloud."""

    def __init__(
        self, specimen: Specimen, loads: Sequence[Load], materials: Sequence[dict[str, float]], cloud: Cloud
    ) -> None:
        self.cloud, self._bounds = cloud, specimen.sheet.envelope.buffer(cloud.spacing)
        raster = self._raster = Raster(specimen.sheet.bounds, _PIXELS)
        raster.corner += (shift := raster.pixel * (0.013 + 0.017j))  # off the edges and the cracks
        nodes = torch.from_numpy(as_pairs(raster.nodes + shift))
        inside = specimen.contains(nodes)
        stiffness = torch.stack([Materials({"base": each}).stiffness[0] for each in materials])
        batch = Materials(dict.fromkeys(specimen.names, stiffness))
        fields = []
        for load in loads:
            solution = solve(specimen, batch, load, order=2, elements=24)
            fields.append(as_complex(as_array(solution.displacement(nodes[inside]))))
        values = np.zeros((*inside.shape, sum(map(len, fields))), complex)
        values[inside.numpy()] = np.concatenate(fields).T
        self._values = values[
            tuple(scipy.ndimage.distance_transform_edt(~inside.numpy(), return_indices=True)[1])
        ]
        self._is_inlier, self._materials = _inlier_mask(cloud), len(materials)

    def agreement(self, pose: Pose) -> Agreement:
        """Fit the fields to the measured deformation at this pose, robustly."""
        own = pose.own(self.cloud.points)
        used = self._is_inlier & shapely.intersects_xy(self._bounds, own.real, own.imag)
        if used.sum() < 4 * self._values.shape[-1]:
            return Agreement(1.0, 1.0, 0.0)
        columns = np.c_[self._fields(own[used]), self.cloud.values[used] * np.exp(-1j * pose.angle)]
        columns = deformation(own[used], columns)
        columns = columns / np.linalg.norm(columns, axis=0).clip(1e-300)
        fields, measured, weights = columns[:, :-1], columns[:, -1], np.ones(len(columns))
        for _ in range(2):
            weighted = fields.conj().T * weights
            matrix = (weighted @ fields).real + _RIDGE * np.eye(len(weighted))
            right = (weighted @ measured).real
            misfit, total = (
                abs(measured - fields @ np.linalg.solve(matrix, right)),
                weights @ abs(measured) ** 2,
            )
            weights = 1 / np.maximum(misfit / (_OUTLIER_MEDIANS * np.median(misfit) + 1e-300), 1)
        each = (slice(k, None, self._materials) for k in range(self._materials))
        singly = max(right[k] @ np.linalg.solve(matrix[k, k], right[k]) for k in each) / max(total, 1e-300)
        return Agreement(float(weights @ misfit**2), 1 - float(singly), float(right[0]))

    def _fields(self, own: np.ndarray) -> np.ndarray:
        """Complex ``(M, F)``: each field at the points ``(M,)``, by bilinear interpolation."""
        at = as_pairs((own - self._raster.corner) / self._raster.pixel)
        cell = at.clip(0, np.array(self._values.shape[:2]) - 2).astype(int)
        (i, j), (s, t), v = cell.T, (at - cell).clip(0, 1).T[..., None], self._values
        return (1 - s) * ((1 - t) * v[i, j] + t * v[i, j + 1]) + s * (
            (1 - t) * v[i + 1, j] + t * v[i + 1, j + 1]
        )


def deformation(z: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Complex ``fields (M, F)`` at the points ``z (M,)``, less each one's best rigid motion and dilation."""
    z = (z - z.mean())[:, None]
    return fields - fields.mean(0) - z * (z.conj().T @ fields) / np.vdot(z, z)


def _inlier_mask(cloud: Cloud) -> np.ndarray:
    """The mask ``(M,)`` of the points whose displacement is near the median of their neighbours'."""
    u, pairs = deformation(cloud.points, cloud.values[:, None])[:, 0], as_pairs(cloud.points)
    near = KDTree(pairs).query(pairs, 9)[1]
    strays = np.linalg.norm(as_pairs(u) - np.median(as_pairs(u[near]), axis=1), axis=1)
    return strays <= 3 * np.quantile(strays, 0.9)
