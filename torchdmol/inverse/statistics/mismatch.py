"""The price of a pattern in the residual: how far the error of the model may have moved the answer.

A fit absorbs most of a smooth error, and only the rest shows. So the error is taken as a draw of a random
field of long range, which is sized so that what the same fit leaves of it matches the pattern. That field is
then passed through the gain of the fit, like noise.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.pattern import Pattern

_LENGTHS = (0.1, 0.2, 0.4)  # of the body's radius: the correlation lengths, which have equal variances
_DRAWS = 8


def mismatch_covariance(misfit: Misfit[M], pattern: Pattern, readouts: Sequence[Tensor]) -> Tensor:
    """The covariance ``(Z, Z)`` that the pattern gives an ``Estimator``'s answer."""
    sample, noise = misfit.sample(), pattern.noise
    grid = noise.grid
    spectrum = torch.stack([grid.spectrum(share * grid.radius) for share in _LENGTHS]).mean(0)
    left = noise.term.jacobian.unexplained(noise.field(spectrum, _DRAWS))
    variance = pattern.excess / float(grid.smoothed(left, pattern.length).square().mean())
    weights = Estimator(sample, sample.inflated(sample.variances), readouts).weights(pattern.data_set)
    return variance * noise.filtered(weights, spectrum)
