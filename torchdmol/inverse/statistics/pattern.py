"""Whether a residual holds more than noise.

The residual is smoothed over several lengths, and so is simulated short-range noise that has been through the
same fit. A pattern stands out from that either as a whole, or in one place.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.noise import Noise

_DRAWS = 32
_SHORTEST = 0.04  # of the body's radius; a finer pattern hardly moves the answer
_SIGNIFICANCE, _LEAST_POWER = 5.0, 2.0  # of the whole: in standard deviations, and as a ratio to the noise
_PEAK_MARGIN = 20.0  # the χ² by which a peak must pass the highest that noise gives on average
_UNEVEN = 1.5  # the factor by which real noise's variance may vary from place to place


class Pattern(NamedTuple):
    """Where it is strongest ``(2,)``, and how many standard deviations of the smoothed noise it is there."""

    place: Tensor
    height: float


def find_pattern(misfit: Misfit[M], model_errors: Sequence[Tensor] = ()) -> Pattern | None:
    """The strongest pattern in the residuals, if any. Data that is better than its floor has none.

    Args:
        model_errors: For each data set, a known error ``(N, C)`` of the prediction, which is no pattern.
    """
    sample, found = misfit.sample(), []
    for index, (term, variance) in enumerate(sample.weighed(sample.variances)):
        if variance >= term.data.least_variance:
            known = model_errors[index][term.data.used[misfit.data[index].used]] if model_errors else 0
            residual = term.residual + known
            if sample is not misfit:  # the simulated noise is fitted on these points alone, so this must be
                residual = term.jacobian.unexplained(residual[..., None])[..., 0]
            found += _patterns(Noise.of(term), residual)
    return max(found, key=lambda pattern: pattern.height, default=None)


def _patterns(noise: Noise, residual: Tensor) -> list[Pattern]:
    grid, term = noise.grid, noise.term
    fields = torch.cat([residual[..., None], term.jacobian.unexplained(noise.draws(_DRAWS))], -1)
    transform, found = grid.transform(fields), []
    for length in [length for length in grid.lengths if length >= _SHORTEST * grid.radius][::2]:
        squares = grid.filter(transform, grid.spectrum(length)).square().sum(1)
        scores = residual.shape[1] * squares / squares[:, 1:].mean(1, keepdim=True)
        powers, peaks = scores.mean(0).log(), scores.amax(0)
        excess = powers[0] - powers[1:].mean()
        widespread = excess > _SIGNIFICANCE * powers[1:].std() and excess.exp() > _LEAST_POWER
        if widespread or peaks[0] > _UNEVEN * peaks[1:].mean() + _PEAK_MARGIN:
            found.append(Pattern(term.data.points[scores[:, 0].argmax()], float(peaks[0].sqrt())))
    return found
