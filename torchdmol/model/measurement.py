"""Measured fields: displacements or strains at scattered points."""

import copy
import math
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.domain import BOUNDARY_TOLERANCE, CENTER_TOLERANCE, Domain
from torchdmol.model.units import METRES
from torchdmol.numerics import as_real


class Surface(NamedTuple):
    """What is known of a stereo field once it is in its own plane.

    Attributes:
        slope: The root mean square slope of the surface against that plane, in radians.
        bending_std: The deviation that the correction for bending leaves, as a share of the deformation.
    """

    slope: float
    bending_std: float


class Measurement(Brief, shown=("points", "values", "is_strain", "unit")):
    """One full field, or a batch of noise realizations of it on the same points.

    Args:
        points: ``(N, 2)``, with y up.
        displacement: ``(..., N, 2)``, in the unit of the points.
        strain: ``(..., N, 3)`` as (εxx, εyy, 2εxy), in place of the displacement.
        weights: ``(N,)``, the area that each strain stands for. By default, points share their sector's
            area equally.
        z: ``(N,)``, a stereo pair's height of the surface, towards the cameras. Without it, that is level.
        w: ``(N,)``, a stereo pair's displacement towards the cameras.
        std: ``(N,)``, the uncertainty of each point, in any unit. It guides the weights of a fit.
        unit: The unit of length, such as ``"mm"``. It only sets the default tolerance of a drawing.
        synthetic: Whether the model itself made the field. By default the set-up is then taken as exact.
    """

    surface: Surface | None = None

    def __init__(
        self,
        points: Any,
        displacement: Any = None,
        *,
        strain: Any = None,
        weights: Any = None,
        z: Any = None,
        w: Any = None,
        std: Any = None,
        unit: str | None = None,
        synthetic: bool = False,
    ):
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
        self.z, self.w, self.std = self._column(z, "z"), self._column(w, "w"), self._column(std, "std")
        if self.z is not None and self.w is None:
            raise InputError("z is for a stereo field, and needs w.")
        if self.w is not None and self.z is None:
            self.z = torch.zeros_like(self.w)
        if self.std is not None and (self.std <= 0).any():
            raise InputError("The std of every point must be positive.")
        self.unit, self.synthetic = unit, synthetic

    @property
    def millimetre(self) -> float | None:
        """One millimetre in the unit of the lengths, if that is known."""
        return 1e-3 / METRES[self.unit] if self.unit in METRES else None

    def __len__(self) -> int:
        return len(self.points)

    def revised(self, **parts: Any) -> "Measurement":
        """A copy with some attributes replaced. They are not checked."""
        other = copy.copy(self)
        vars(other).update(parts)
        return other

    def with_values(self, values: Tensor) -> "Measurement":
        """A measurement of other values ``(..., N, 2 or 3)`` on the same points."""
        checked = (
            Measurement(self.points, strain=values) if self.is_strain else Measurement(self.points, values)
        )
        return self.to(checked.values.device).revised(values=checked.values)

    def select(self, keep: Tensor) -> "Measurement":
        """The points picked by a mask or by indices."""
        chosen = {name: each[keep] for name, each in self._by_point().items()}
        if not len(chosen["points"]):
            raise InputError("No data point is left.")
        return self.revised(values=self.values[..., keep, :], **chosen)

    def to(self, device: torch.device | str) -> "Measurement":
        """The measurement on another device."""
        moved = {name: each.to(device) for name, each in self._by_point().items()}
        return self.revised(values=self.values.to(device), **moved)

    def _by_point(self) -> dict[str, Tensor]:
        parts = {name: getattr(self, name) for name in ("points", "weights", "z", "w", "std")}
        return {name: each for name, each in parts.items() if each is not None}

    def _column(self, values: Any, name: str) -> Tensor | None:
        column = None if values is None else as_real(values, f"The measured {name}", self.values.device)
        if column is not None and (self.is_strain or column.shape != (len(self),)):
            raise InputError(f"{name} goes with displacements, and needs shape ({len(self)},).")
        return column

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
    if not (0 <= exclude_radius < math.inf and 0 <= exclude_faces < math.inf):
        raise InputError(
            "data.exclude_radius and data.exclude_faces are lengths, and cannot be negative or infinite."
        )
    distance = torch.linalg.vector_norm(points - points.new_tensor(domain.center), dim=-1)
    scale = domain.locate(points)[0]
    keep = (scale > CENTER_TOLERANCE) & (scale <= 1 + BOUNDARY_TOLERANCE) & (distance >= exclude_radius)
    from_faces = domain.face_distance(points)
    if domain.is_crack:
        keep &= from_faces > BOUNDARY_TOLERANCE * distance
    return keep & (from_faces >= exclude_faces)
