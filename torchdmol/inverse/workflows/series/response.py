"""The steps' responses against the force: the preload, and the weight of each step.

An elastic step has the response a = β (F − F₀) + e. The errors e have the covariance D + s 11ᵀ, where s comes
from the noise of the reference image, which all steps share. So have the errors of the field at each point,
with a D and an s of their own. For those, the best weights are w = (D + s 11ᵀ)⁻¹ a.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

_MOST_SHARED = 0.9  # of the variance
_ROUNDS = 50
_MOST_PRELOAD_STD = 0.05  # of the largest force: a less certain preload is taken as zero


class StepRecord(NamedTuple):
    """What fitting one step gave. ``force`` is NaN if it is not known.

    Attributes:
        response, std, white_std: The step's amplitude relative to the pilot; its standard deviation; and
            that deviation if the noise were white.
        size: The root mean square of the step's deformation.
        common: The covariance of its residual with that of the step before, or NaN.
        carried: What each load cell would read for its field, up to sign.
    """

    force: float
    response: float
    std: float
    white_std: float
    size: float
    misfit_rms: float
    points: int
    outliers: int
    common: float
    carried: Sequence[float] = ()


def column(records: Sequence[StepRecord], name: str) -> np.ndarray:
    """The attribute ``name`` of every record, as an array ``(n,)``."""
    return np.array([getattr(each, name) for each in records], float)


class StepCovariance(NamedTuple):
    """The covariance D + s 11ᵀ: the diagonal of D ``(n,)``, s, and the share of the variance in s."""

    own: np.ndarray
    common: float
    share: float

    @classmethod
    def of(cls, records: Sequence[StepRecord]) -> "StepCovariance":
        """The error covariance of the steps' responses."""
        std, white_std, small = column(records, "std"), column(records, "white_std"), _smaller_half(records)
        return cls._shared(records, (white_std * np.median((std / white_std)[small])) ** 2)

    @classmethod
    def of_fields(cls, records: Sequence[StepRecord]) -> "StepCovariance":
        """The error covariance of the steps' displacements at one point."""
        return cls._shared(records, np.array([each.misfit_rms**2 for each in records]))

    @classmethod
    def _shared(cls, records: Sequence[StepRecord], variances: np.ndarray) -> "StepCovariance":
        shares = np.array([each.common / each.misfit_rms**2 for each in records])
        paired = [each for each, share in zip(records, shares, strict=True) if np.isfinite(share)]
        shares = shares[np.isfinite(shares)]
        share = float(np.median(shares[_smaller_half(paired)]).clip(0, _MOST_SHARED)) if paired else 0.0
        common = share * float(np.median(variances[_smaller_half(records)]))
        return cls(np.maximum(variances - common, (1 - share) * variances), common, share)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """Solve (D + s 11ᵀ) x = ``right (n,)``, by the Sherman-Morrison formula."""
        scaled = right / self.own
        return scaled - self.common * scaled.sum() / (1 + self.common * np.sum(1 / self.own)) / self.own


def _smaller_half(records: Sequence[StepRecord]) -> np.ndarray:
    """The mask of the half of the steps with the smaller responses. In others, model error mimics noise."""
    sizes = np.abs([each.response for each in records])
    return sizes <= np.median(sizes)


@dataclass(frozen=True)
class Combination:
    """The weighted sum of n steps, and the line of their response against the force.

    Attributes:
        weights: ``(n,)``. The sum has the ``response`` of the largest step.
        slope, preload, preload_std: β, F₀ and its deviation; NaN without forces. A held F₀ has deviation 0.
        force, force_std: The sum's force Σ w (F − F₀), and its deviation, from F₀ and the load cell.
    """

    weights: np.ndarray
    response: float
    shared_noise: float
    slope: float = math.nan
    preload: float = math.nan
    preload_std: float = math.nan
    force: float = math.nan
    force_std: float = 0.0

    @classmethod
    def of(cls, records: Sequence[StepRecord], preload: float | None) -> "Combination":
        """Weigh the steps. The preload is fitted unless it is given, or the forces are too alike."""
        forces, responses = column(records, "force"), column(records, "response")
        fields, largest = StepCovariance.of_fields(records), float(responses[np.abs(responses).argmax()])
        weights = fields.solve(responses)
        plain = cls(weights * largest / (weights @ responses), largest, fields.share)
        if np.isnan(forces).any():
            return plain
        errors = StepCovariance.of(records)
        line = None if preload is not None or np.ptp(forces) == 0 else _line(forces, responses, errors, None)
        if line is None or not line.own_std < _MOST_PRELOAD_STD * np.abs(forces).max():
            line = _line(forces, responses, errors, preload or 0.0)
        # The reference's noise shifts F₀ and the summed field alike, and so drops out of their ratio.
        std = math.hypot(line.own_std * plain.weights.sum(), line.scatter * np.linalg.norm(plain.weights))
        return replace(
            plain,
            slope=line.slope,
            preload=line.preload,
            preload_std=math.hypot(line.own_std, math.sqrt(errors.common) / line.slope)
            if line.own_std
            else 0.0,
            force=float(plain.weights @ (forces - line.preload)),
            force_std=std,
        )


class _Line(NamedTuple):
    """The elastic line: β; F₀, with its deviation from the steps' own errors; the force's excess scatter."""

    slope: float
    preload: float
    own_std: float
    scatter: float


def _line(forces: np.ndarray, responses: np.ndarray, errors: StepCovariance, preload: float | None) -> _Line:
    """Fit the elastic line by least squares. Scatter beyond the noise is added to each step's variance."""
    middle, extra = float(forces.mean()), 0.0
    design = np.array([forces - middle, np.ones_like(forces)] if preload is None else [forces - preload])
    freedom, common = len(forces) - len(design), 0.0 if preload is None else errors.common
    for _ in range(_ROUNDS):
        widened = StepCovariance(errors.own + extra, common, errors.share)
        weighted = np.array([widened.solve(row) for row in design])
        covariance = np.linalg.inv(weighted @ design.T)
        values = covariance @ weighted @ responses
        left = responses - values @ design
        if not freedom or (excess := left @ widened.solve(left) / freedom) < 1.01:
            break
        extra += (excess - 1) * float(widened.own.min())
    slope, scatter = float(values[0]), math.sqrt(extra) / abs(float(values[0]))
    if preload is not None:
        return _Line(slope, preload, 0.0, scatter)
    rates = np.array([values[1] / slope, -1]) / slope
    return _Line(slope, middle - float(values[1]) / slope, math.sqrt(rates @ covariance @ rates), scatter)
