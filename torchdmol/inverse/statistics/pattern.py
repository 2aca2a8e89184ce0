"""Whether a residual holds more than noise.

The residual is smoothed over several lengths, and so is simulated short-range noise that has been through the
same fit. A pattern stands out from that either as a whole, or in one place.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics import thresholds
from torchdmol.inverse.statistics.noise import Noise

FAINT = 0.4  # a strength that noise has in a few fits of a hundred
_SHORTEST = 0.04  # of the body's radius; a finer pattern hardly moves the answer


class Pattern(NamedTuple):
    """What stands out of the smoothed residual of the ``data_set`` of that number.

    Attributes:
        place, height: Where it is strongest ``(2,)``, and its size there in deviations of the smoothed noise.
        strength: 1 where it just raises an alarm.
        length, excess: The smoothing length, in cells; and the mean square that noise does not explain.
        noise: The noise of the data set, or of a sample of it.
    """

    place: Tensor
    height: float
    strength: float
    length: float
    excess: float
    noise: Noise
    data_set: int


def find_pattern(
    misfit: Misfit[M],
    model_errors: Sequence[Tensor] = (),
    noises: Sequence[Noise] = (),
    *,
    faint: bool = False,
) -> Pattern | None:
    """The strongest pattern in the residuals, if any. Data that is better than its floor has none.

    Args:
        model_errors: For each data set, a known error ``(N, C)`` of the prediction, which is no pattern.
        noises: The noise of each term, where they are at hand.
        faint: Where there is no pattern, give any that is too faint to raise an alarm.
    """
    sample, found = misfit.sample(), []
    for index, (term, variance) in enumerate(sample.weighed(sample.variances)):
        if variance >= term.data.least_variance:
            known = model_errors[index][term.data.used[misfit.data[index].used]] if model_errors else 0
            residual = term.residual + known
            if sample is not misfit:  # the simulated noise is fitted on these points alone, so this must be
                residual = term.jacobian.unexplained(residual[..., None])[..., 0]
            found += _patterns(
                index, noises[index] if noises and sample is misfit else Noise.of(term), residual
            )
    found = [pattern for pattern in found if pattern.strength > 1] or (found if faint else [])
    return max(found, key=lambda pattern: pattern.height, default=None)


def _patterns(index: int, noise: Noise, residual: Tensor) -> list[Pattern]:
    grid, term = noise.grid, noise.term
    fields = torch.cat(
        [residual[..., None], term.jacobian.unexplained(noise.draws(thresholds.NOISE_DRAWS))], -1
    )
    transform, found = grid.transform((fields / fields.abs().max()).float()), []
    for length in [length for length in grid.lengths if length >= _SHORTEST * grid.radius][::2]:
        squares = grid.filter(transform, grid.spectrum(length).float()).square().sum(1)
        scores = residual.shape[1] * squares / squares[:, 1:].mean(1, keepdim=True)
        powers, peaks = scores.mean(0).log(), scores.amax(0)
        excess = powers[0] - powers[1:].mean()
        least = max(thresholds.PATTERN_SIGMAS * float(powers[1:].std()), math.log(thresholds.PATTERN_POWER))
        highest = (thresholds.UNEVEN_NOISE - 1) * peaks[1:].mean() + thresholds.PEAK_MARGIN
        if (strength := max(float(excess) / least, float((peaks[0] - peaks[1:].mean()) / highest))) > FAINT:
            means = grid.smoothed(fields[..., :1], length).square().mean()
            unexplained = float(means * (1 - squares[:, 1:].mean() / squares[:, 0].mean()).clamp(min=0))
            place = term.data.points[scores[:, 0].argmax()]
            found.append(Pattern(place, float(peaks[0].sqrt()), strength, length, unexplained, noise, index))
    return found
