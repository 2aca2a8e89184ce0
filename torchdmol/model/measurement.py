"""Measured fields: displacements or strains at scattered points."""

from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.model.domain import BOUNDARY_TOLERANCE, CENTER_TOLERANCE, Domain
from torchdmol.numerics import as_real


class Measurement:
    """One full field, or a batch of noise realizations of it on the same points.

    Args:
        points: ``(N, 2)``, with y up.
        displacement: ``(..., N, 2)``, in the unit of the points.
        strain: ``(..., N, 3)`` as (εxx, εyy, 2εxy), in place of the displacement.
        weights: ``(N,)``, the area that each strain stands for. By default, points share their sector's
            area equally.
    """

    def __init__(self, points: Any, displacement: Any = None, *, strain: Any = None, weights: Any = None):
        if (displacement is None) == (strain is None):
            raise InputError("A measurement needs exactly one of displacement and strain.")
        self.is_strain = strain is not None
        name, values, width = ("strain", strain, 3) if self.is_strain else ("displacement", displacement, 2)
        self.values = as_real(values, f"The measured {name}")
        self.points = as_real(points, "The array of points", self.values.device)
        if self.points.ndim != 2 or self.points.shape[1] != 2 or not len(self.points):
            raise InputError(f"The points need shape (N, 2); got {tuple(self.points.shape)}.")
        count = len(self.points)
        if self.values.shape[-2:] != (count, width):
            raise InputError(
                f"The {name} needs shape (..., {count}, {width}); got {tuple(self.values.shape)}."
            )
        self.weights = None if weights is None else as_real(weights, "The weights", self.values.device)
        if self.weights is not None and not self.is_strain:
            raise InputError("Weights are areas for strains. A displacement measurement takes none.")
        if self.weights is not None and (self.weights.shape != (count,) or (self.weights <= 0).any()):
            raise InputError(f"The weights must be {count} positive areas, one for each point.")

    def __len__(self) -> int:
        return len(self.points)

    def with_values(self, values: Tensor) -> "Measurement":
        """A measurement of other values ``(..., N, 2 or 3)`` on the same points."""
        if self.is_strain:
            return Measurement(self.points, strain=values, weights=self.weights)
        return Measurement(self.points, values)

    def select(self, keep: Tensor) -> "Measurement":
        """The points picked by a mask or by indices."""
        points, values = self.points[keep], self.values[..., keep, :]
        if self.is_strain:
            return Measurement(
                points, strain=values, weights=None if self.weights is None else self.weights[keep]
            )
        return Measurement(points, values)

    def within(
        self, domain: Domain, *, exclude_radius: float = 0.0, exclude_faces: float = 0.0
    ) -> "Measurement":
        """The points that a fit may use; see ``usable``."""
        keep = usable(domain, self.points, exclude_radius=exclude_radius, exclude_faces=exclude_faces)
        if not keep.any():
            (x0, y0), (x1, y1) = self.points.amin(0).tolist(), self.points.amax(0).tolist()
            raise InputError(
                f"No data point is left in the domain. The data covers x from {x0:g} to {x1:g} and y from "
                f"{y0:g} to {y1:g}; check domain.center, domain.radius and the data.exclude_* keys."
            )
        return self if keep.all() else self.select(keep)


def usable(
    domain: Domain, points: Tensor, *, exclude_radius: float = 0.0, exclude_faces: float = 0.0
) -> Tensor:
    """Mask ``(N,)`` of the points in the domain, outside a core round the centre and a band along the faces.

    The centre is always left out. So are points exactly on a crack, whose face cannot be told.
    """
    if not (exclude_radius >= 0 and exclude_faces >= 0):
        raise InputError("data.exclude_radius and data.exclude_faces are lengths, and cannot be negative.")
    distance = torch.linalg.vector_norm(points - points.new_tensor(domain.center), dim=-1)
    scale = domain.locate(points)[0]
    keep = (scale > CENTER_TOLERANCE) & (scale <= 1 + BOUNDARY_TOLERANCE) & (distance >= exclude_radius)
    from_faces = domain.face_distance(points)
    if domain.is_crack:
        keep &= from_faces > BOUNDARY_TOLERANCE * distance
    return keep & (from_faces >= exclude_faces)
