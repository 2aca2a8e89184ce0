"""The load that a specimen really carries, over the load cell's reading; and each reading's own error."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchdmol.inverse.parameters.imperfection import Estimate, Imperfection
from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS

LOAD_FACTOR, READING_ERRORS = "load factor", "errors of the readings"
_NOTABLE_GAP = 0.03


@dataclass(frozen=True, eq=False, kw_only=True)
class LoadFactor(Imperfection):
    """The load's block: the resultants are met times ``sign`` e^value. A sign suits a section's sense.

    Attributes:
        stated_std: Where a known modulus sets the scale and the load is only checked: the user's own
            relative deviation of it. Otherwise ``None``.
    """

    name: str = LOAD_FACTOR
    source: str = "load"
    sign: Tensor | float = 1.0
    stated_std: float | None = None

    @property
    def factor(self) -> float:
        """The factor on the resultants, without the signs."""
        return math.exp(self.values[0])

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """``force_factor``, where the load is only checked."""
        factor = self.factor
        found = {"force_factor": Estimate(factor, factor * math.sqrt(covariance[0, 0]))}
        return {} if self.stated_std is None else found

    def warnings(self, covariance: Tensor) -> list[str]:
        """A warning if a known modulus and the load cell disagree."""
        return [
            f"With the known stiffness, the field carries {factor:.3g} times load.force. The result "
            "follows the stiffness. Check it, and the units of the force, the thickness and the data: kN "
            "typed as N gives a factor of 1000."
            for factor, std in self.estimates(covariance).values()
            if abs(factor - 1) > max(ALARM_SIGMAS * math.hypot(std or 0, self.stated_std or 0), _NOTABLE_GAP)
        ]


@dataclass(frozen=True, eq=False, kw_only=True)
class ReadingErrors(Imperfection):
    """Adds ``scales (c, k)`` times its k values, which are in standard deviations, to the c resultants."""

    name: str = READING_ERRORS
    source: str = "load"
    unit: float = 3.0
    scales: Tensor

    @classmethod
    def of(cls, stds: Tensor) -> "ReadingErrors":
        """One value for each of the ``stds (c,)`` that is not zero."""
        scales = torch.diag(stds)[:, stds > 0]
        return cls(values=0 * scales[0], std=1.0, scales=scales)
