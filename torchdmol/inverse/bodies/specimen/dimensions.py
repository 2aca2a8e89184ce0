"""The sizes of a drawing, as a parameter block."""

from collections.abc import Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from torchdmol.inverse.bodies.geometry import GeometryBlock
from torchdmol.inverse.bodies.specimen.sizes import Size
from torchdmol.inverse.parameters.imperfection import Estimate, estimates
from torchdmol.inverse.statistics.thresholds import DECISION_SIGMAS

DIMENSIONS = "the drawn sizes"
_FURTHEST_SIZE = 14.0  # standard deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class Dimensions(GeometryBlock):
    """A drawing's sizes as a block: each less its ``drawn (k,)`` value, with ``tolerances (k,)``."""

    drawn: Tensor
    tolerances: Tensor

    @classmethod
    def of(cls, sizes: Sequence[Size]) -> "Dimensions":
        """The sizes as they are drawn."""
        drawn, stds = (
            torch.tensor([(size.drawn, size.std) for size in sizes], dtype=torch.float64).view(-1, 2).T
        )
        return cls(
            name=DIMENSIONS,
            source="dimensions",
            unit=5 * max((size.std for size in sizes), default=1.0),
            values=0 * drawn,
            anchor=0 * drawn,
            std=stds,
            can_be_overruled=True,
            labels=tuple(size.label for size in sizes),
            drawn=drawn,
            tolerances=stds,
        )

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """Each size as it is in the specimen."""
        return estimates(self.labels, self.drawn + self.values, covariance.diagonal().sqrt())

    def warnings(self, covariance: Tensor) -> list[str]:
        """A warning for each size that the data puts beyond its tolerance."""
        rows = zip(self.estimates(covariance).items(), self.drawn, self.tolerances, strict=True)
        return [
            f"The data puts {label} at {value:.4g} ± {std:.2g}, where the drawing has {drawn:.4g}. The "
            "result follows the data. Measure it: yielding or a flaw there can look the same."
            for (label, (value, std)), drawn, tolerance in rows
            if abs(value - drawn) > DECISION_SIGMAS * tolerance
        ]

    @property
    def is_at_limit(self) -> bool:
        """Whether some size has gone as far from the drawing as the mesh follows."""
        return bool((self.values.abs() > 0.99 * _FURTHEST_SIZE * self.tolerances).any())

    @property
    def limits(self) -> Tensor:
        """The bounds ``(2, k)`` of the next step."""
        return torch.tensor([[-1], [1]]) * _FURTHEST_SIZE * self.tolerances - self.values
