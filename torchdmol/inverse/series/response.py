"""The steps' responses against the force: the preload, and the weight of each step.

An elastic step has the response a = β (F − F₀) + e. The errors e have the covariance D + s 11ᵀ, where s comes
from the noise of the reference image, which all steps share. The best weights are (D + s 11ᵀ)⁻¹ a.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

_MOST_SHARED = 0.9  # of the variance
_KNOWN_PRELOAD = 0.05  # of the largest force: a fitted one that is less sure than this is taken as zero


class Reading(NamedTuple):
    """What fitting one step gave. ``force`` is NaN if it is not known.

    Attributes:
        response, std, white_std: See ``Response``.
        size: The root mean square of its deformation.
        common: The covariance of its residual with that of the step before, or NaN.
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


class Errors(NamedTuple):
    """The diagonal of D ``(n,)``, s, and the share of the variance that s stands for."""

    own: np.ndarray
    common: float
    share: float

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> "Errors":
        """They are judged from the smaller steps. In large ones, the model's error passes for shared noise."""
        table = Reading(*np.array(readings).T)
        small = np.abs(table.response) <= np.median(np.abs(table.response))
        variances = np.square(table.white_std * np.median(np.divide(table.std, table.white_std)[small]))
        shares = np.divide(table.common, np.square(table.misfit_rms))
        pairs = shares[np.argsort(np.abs(table.response))]
        pairs = pairs[np.isfinite(pairs)]
        share = float(np.median(pairs[: (len(pairs) + 1) // 2]).clip(0, _MOST_SHARED)) if len(pairs) else 0.0
        common = share * float(np.median(variances[small]))
        return cls(np.maximum(variances - common, (1 - _MOST_SHARED) * variances), common, share)

    def solve(self, right: np.ndarray) -> np.ndarray:
        """(D + s 11ᵀ)⁻¹ right, for ``(n,)``."""
        scaled = right / self.own
        return scaled - self.common * scaled.sum() / (1 + self.common * np.sum(1 / self.own)) / self.own


@dataclass(frozen=True)
class Combination:
    """Of n steps.

    Attributes:
        weights: ``(n,)``. The sum has the ``response`` of the largest step.
        slope, preload, preload_std: β, F₀ and its deviation; NaN without forces. That is 0 if F₀ was held.
        relative_std: Of the sum's force, from what the noise of the summed field itself does not explain.
    """

    weights: np.ndarray
    response: float
    shared_noise: float
    slope: float = math.nan
    preload: float = math.nan
    preload_std: float = math.nan
    relative_std: float = 0.0

    @classmethod
    def of(cls, readings: Sequence[Reading], preload: float | None) -> "Combination":
        """The preload is fitted unless it is given, or the forces are too alike to tell it."""
        forces, responses = np.array(readings)[:, :2].T
        errors, largest = Errors.of(readings), float(responses[np.abs(responses).argmax()])
        weights = errors.solve(responses)
        information = float(weights @ responses)
        plain = cls(weights * largest / information, largest, errors.share)
        if np.isnan(forces).any():
            return plain
        line = None if preload is not None or np.ptp(forces) == 0 else _line(forces, responses, errors, None)
        if line is None or not line.preload_std < _KNOWN_PRELOAD * np.abs(forces).max():
            line = _line(forces, responses, errors, preload or 0.0)
        unexplained = math.sqrt(max((line.slope_std / line.slope) ** 2 - 1 / information, 0))
        return cls(
            plain.weights, largest, errors.share, line.slope, line.preload, line.preload_std, unexplained
        )


class _Line(NamedTuple):
    slope: float
    slope_std: float
    preload: float
    preload_std: float


def _line(forces: np.ndarray, responses: np.ndarray, errors: Errors, preload: float | None) -> _Line:
    """By generalised least squares. Scatter beyond the noise, as from the load cell, widens the deviations."""
    middle = float(forces.mean())
    design = np.array([forces - middle, np.ones_like(forces)] if preload is None else [forces - preload])
    weighted = np.array([errors.solve(column) for column in design])
    covariance = np.linalg.inv(weighted @ design.T)
    values = covariance @ weighted @ responses
    left, freedom = responses - values @ design, len(forces) - len(design)
    covariance *= max(1.0, left @ errors.solve(left) / freedom) if freedom else 1.0
    slope, slope_std = float(values[0]), math.sqrt(covariance[0, 0])
    if preload is not None:
        return _Line(slope, slope_std, preload, 0.0)
    rates = np.array([values[1] / slope, -1]) / slope
    return _Line(slope, slope_std, middle - float(values[1]) / slope, math.sqrt(rates @ covariance @ rates))
