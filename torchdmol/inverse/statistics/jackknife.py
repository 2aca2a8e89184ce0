"""Whether the answer holds still as parts of the data are left out.

Each part's effect is one linearised step. Simulated noise goes through the same steps, and shows how far the
answer would move by chance.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.noise import Noise

_DRAWS = 48
_HALVINGS = 3  # eight blocks
_UNSTEADY, _CHANCE_MARGIN = 9.0, 2.0  # a ratio of variances; and a multiple of the largest that chance gave


class Question(NamedTuple):
    """What is asked of a fit: an ``Estimator``'s readouts, and the combinations ``(M, Z)`` that matter."""

    readouts: Sequence[Tensor]
    watched: Tensor


class Spread(NamedTuple):
    """A spread between blocks that noise does not explain.

    Attributes:
        covariance: The jackknife's, ``(Z, Z)``.
        factor: The largest ratio of its standard deviation to that which noise gives.
        unsteady: Whether that is too much to trust the fit.
        place: The middle ``(2,)`` of the block that moves the answer most.
        weight: It rises from 0 to 1 as the spread goes from the largest that chance gave to well beyond.
    """

    covariance: Tensor
    factor: float
    unsteady: bool
    place: Tensor
    weight: float


class LeaveOut:
    """A fit's answer without some of its points. Very large data sets are thinned first."""

    def __init__(self, misfit: Misfit[M], question: Question, noises: Sequence[Noise] | None = None) -> None:
        if (sample := misfit.sample()) is not misfit:
            misfit, noises = sample, None
        self._misfit, self._data, self._question = misfit, misfit.data, question
        self._draws = [noise.draws(_DRAWS) for noise in noises or map(Noise.of, misfit.terms)]
        values, vectors = torch.linalg.eigh(misfit.model.prior().hessian)
        normal = torch.randn(len(values), _DRAWS, generator=torch.Generator().manual_seed(1)).to(values)
        self._prior_draws = vectors * values.clamp(min=0).sqrt() @ normal
        self.whole = self._answers(misfit, self._draws)

    def points(self, index: int) -> Tensor:
        """The points ``(N, 2)`` of one data set."""
        return self._data[index].points

    def without(self, index: int, omitted: Tensor) -> Tensor:
        """``(Z, 1 + R)``: the answer without the ``omitted (N,)`` points, and then its error in each draw."""
        data, terms, draws = self._data[index], list(self._misfit.terms), list(self._draws)
        rest = replace(data, covered=data.used.masked_scatter(data.used, ~omitted), thin=False)
        terms[index], draws[index] = Term.of(self._misfit.model, index, rest), draws[index][~omitted]
        return self._answers(replace(self._misfit, terms=tuple(terms)), draws)

    def scores(self, shifts: Tensor) -> Tensor:
        """``(M, 1 + R)``: Σ (watched shift)² over ``shifts (B, Z, 1 + R)``, over its mean under noise."""
        squares = (self._question.watched @ shifts).square().sum(0)
        return squares / squares[:, 1:].mean(1, keepdim=True).clamp(min=1e-300)

    def block_spread(self) -> Spread | None:
        """Leave out each of eight compact blocks of every data set in turn."""
        blocks = [(index, mask) for index, data in enumerate(self._data) for mask in _blocks(data.points)]
        shifts = torch.stack([self.without(*block) for block in blocks]) - self.whole
        scores = self.scores(shifts)
        if not len(scores) or (worst := float(scores[:, 0].max())) <= (chance := float(scores[:, 1:].max())):
            return None
        own, shrink = shifts[..., 0], 1 - 2.0**-_HALVINGS
        index, mask = blocks[int((own @ self._question.watched[scores[:, 0].argmax()]).abs().argmax())]
        unsteady = worst > max(_UNSTEADY, _CHANCE_MARGIN * chance)
        weight = min((worst / chance - 1) / (_CHANCE_MARGIN - 1), 1.0)
        return Spread(shrink * own.T @ own, worst**0.5, unsteady, self.points(index)[mask].mean(0), weight)

    def _answers(self, misfit: Misfit[M], draws: Sequence[Tensor]) -> Tensor:
        estimator = Estimator(
            misfit, misfit.inflated(self._misfit.working_variances), self._question.readouts
        )
        errors = estimator.carry @ estimator.gain @ self._prior_draws
        errors = errors + sum(estimator.weights(index).adjoint(noise) for index, noise in enumerate(draws))
        return torch.cat([estimator.answer()[:, None], errors], 1)


def _blocks(points: Tensor) -> list[Tensor]:
    """Masks ``(N,)`` of equal size, from halving each block across its longer side."""
    blocks = [torch.arange(len(points), device=points.device)]
    for _ in range(_HALVINGS):
        along = (points[rows, points[rows].std(0).argmax()] for rows in blocks)
        ordered = [rows[places.argsort(stable=True)] for rows, places in zip(blocks, along, strict=True)]
        blocks = [half for rows in ordered for half in rows.chunk(2)]
    return [torch.zeros_like(points[:, 0], dtype=torch.bool).index_fill(0, rows, True) for rows in blocks]
