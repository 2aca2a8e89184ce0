"""The angle at which a coupon was really cut from its material."""

from dataclasses import dataclass

from torch import Tensor

from torchdmol.inverse.parameters.imperfection import Estimate, Imperfection, estimates
from torchdmol.inverse.statistics.thresholds import DECISION_SIGMAS

CUTTING_ANGLE = "the cutting angle"
USUAL_STD_DEG = 1.0


@dataclass(frozen=True, eq=False, kw_only=True)
class CuttingAngle(Imperfection):
    """A coupon's cutting angle as a block: the turn of the material, in degrees, beyond the ``stated``."""

    stated: float
    tolerance: float

    @classmethod
    def of(cls, stated: float, std: float, like: Tensor) -> "CuttingAngle":
        """The block at the stated angle. A ``std`` of 0 holds it."""
        return cls(
            name=CUTTING_ANGLE,
            source="angle",
            free=std > 0,
            unit=10.0,
            values=like.new_zeros(1),
            std=std,
            can_be_overruled=True,
            labels=("angle_deg",),
            stated=stated,
            tolerance=std,
        )

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """The angle as it is in the coupon."""
        return estimates(self.labels, self.stated + self.values, covariance.diagonal().sqrt())

    def warnings(self, covariance: Tensor) -> list[str]:
        """A warning if the data puts the angle beyond its tolerance."""
        return [
            f"The data puts the coupon of {self.stated:g}° at {value:.1f}° ± {std:.1g}°, and the result "
            "follows the data. Check its angle_deg, and that the coupons are of one material."
            for value, std in self.estimates(covariance).values()
            if abs(value - self.stated) > DECISION_SIGMAS * self.tolerance
        ]
