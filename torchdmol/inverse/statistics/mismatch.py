"""Model discrepancy: how far the error behind a pattern in the residual may have moved the answer.

A fit absorbs most of a smooth error, and only the rest shows. So the error is taken as a draw of a random
field of long range, which is sized so that what the same fit leaves of it matches the pattern. That field is
then passed through the gain of the fit, like noise.
"""

from collections.abc import Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.pattern import FAINT, Pattern

_LENGTHS = (0.1, 0.2, 0.4)  # of the body's radius: the correlation lengths, which have equal variances
_DRAWS = 8
_MOST = 0.5  # of a pattern's mean square


def mismatch_covariance(misfit: Misfit[M], pattern: Pattern, readouts: Sequence[Tensor]) -> Tensor:
    """The covariance ``(Z, Z)`` that the pattern gives an ``Estimator``'s answer.

    A faint one counts in part, so that the error bars do not jump as it passes the threshold.
    """
    sample, noise = misfit.sample(), pattern.noise
    grid = noise.grid
    spectrum = torch.stack([grid.spectrum(share * grid.radius) for share in _LENGTHS]).mean(0)
    left = noise.term.jacobian.unexplained(noise.field(spectrum, _DRAWS))
    variance = pattern.excess / float(grid.smoothed(left, pattern.length).square().mean())
    weights = Estimator(sample, sample.inflated(sample.variances), readouts).weights(pattern.data_set)
    return min((pattern.strength - FAINT) / (1 - FAINT), 1) * variance * noise.filtered(weights, spectrum)


def held_error(misfit: Misfit[M], pattern: Pattern, readouts: Sequence[Tensor]) -> Tensor | None:
    """The bias ``(Z,)`` from imperfections that the user holds, if freeing them explains most of the pattern.

    A misplaced tip, say, is mimicked so well that a random field of the pattern's size falls far short of it.
    """
    sample, term = misfit.sample(), pattern.noise.term
    blocks = [
        block for block in misfit.model.blocks if isinstance(block, Imperfection) and block.can_be_freed
    ]
    if not blocks or len(misfit.terms) > 1:
        return None
    freed = Misfit.of(misfit.model.with_blocks(*(replace(block, free=True) for block in blocks)), sample.data)
    (trial,), layout, variances = freed.terms, freed.model.layout, sample.inflated(sample.variances)
    step = Estimator(freed, variances).answer()[:, None]
    residuals = torch.cat(
        [term.residual[..., None], trial.residual[..., None] - trial.jacobian.columns.apply(step)], -1
    )
    before, after = pattern.noise.grid.smoothed(residuals, pattern.length).square().mean((0, 1))
    if before - after < _MOST * pattern.excess:
        return None
    own = sum(layout.selector(block.name).T @ step[layout[block.name]] for block in blocks)
    error = trial.sensitivities(trial.field).apply(0 * step + own)
    return Estimator(sample, variances, readouts).weights(0).adjoint(error)[:, 0]
