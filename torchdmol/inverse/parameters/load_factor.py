"""The load that a specimen really carries, over the load cell's reading."""

import math
from dataclasses import dataclass

from torch import Tensor

from torchdmol.inverse.parameters.imperfection import Estimate, Imperfection
from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS

LOAD_FACTOR = "load factor"
_NOTABLE_GAP = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadFactor(Imperfection):
    """A data set's resultants are met times ``sign`` e^value. The sign makes up for a section's direction.

    Attributes:
        stated_std: Where a known modulus sets the scale and the load is only checked: the user's own
            relative deviation of it. Otherwise ``None``.
    """

    name: str = LOAD_FACTOR
    source: str = "load"
    sign: float = 1.0
    stated_std: float | None = None

    @property
    def factor(self) -> float:
        """The signed factor on the resultants."""
        return self.sign * math.exp(self.values[0])

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """``force_factor``, where the load is only checked."""
        factor = abs(self.factor)
        found = {"force_factor": Estimate(factor, factor * math.sqrt(covariance[0, 0]))}
        return {} if self.stated_std is None else found

    def warnings(self, covariance: Tensor) -> list[str]:
        """Where a known modulus and the load cell disagree."""
        return [
            f"With the known stiffness, the field carries {factor:.3g} times load.force. The result "
            "follows the stiffness. Check it, and the units of the force, the thickness and the data: kN "
            "typed as N gives a factor of 1000."
            for factor, std in self.estimates(covariance).values()
            if abs(factor - 1) > max(ALARM_SIGMAS * math.hypot(std or 0, self.stated_std or 0), _NOTABLE_GAP)
        ]
