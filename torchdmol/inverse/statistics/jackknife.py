"""A block jackknife: whether the answer holds still as parts of the data are left out.

Each part's effect is one linearised step. Simulated noise goes through the same steps, and shows how far the
answer would move by chance.
"""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics import thresholds
from torchdmol.inverse.statistics.noise import Noise

_DRAWS = 48
_RIDGE = 1e-8
_HALVINGS = 3  # eight blocks


class QuantitiesOfInterest(NamedTuple):
    """An ``Estimator``'s readouts, and the combinations ``(M, Z)`` that matter."""

    readouts: Sequence[Tensor]
    watched: Tensor


class Spread(NamedTuple):
    """A spread between blocks that noise does not explain.

    Attributes:
        covariance: The jackknife covariance ``(Z, Z)``.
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


class _Reduced(NamedTuple):
    """Normal equations ``(Q, Q)`` and ``(Q, 1 + R)``, with the linear unknowns eliminated.

    After a step s, those are ``linear`` − ``linear_response`` s.
    """

    normal: Tensor
    right: Tensor
    linear: Tensor
    linear_response: Tensor


class _NormalEquations:
    """A term's normal equations in its K linear and Q other unknowns, for its residual and R noise draws.

    The columns are [B, J], in which the whole matrix is block diagonal, so subtracting loses few digits.
    """

    def __init__(self, noise: Noise) -> None:
        self._term = term = noise.term
        linear, jacobian = term.linear, term.jacobian
        self._columns = Columns.join([linear.columns, jacobian.columns])
        self._values = torch.cat([term.residual[..., None], noise.draws(_DRAWS)], -1)
        self._matrix = torch.block_diag(linear.columns.gram + linear.penalty, jacobian.normal)
        self._right, restoring = self._columns.adjoint(self._values), linear.penalty @ term.coefficients
        self._right[:, 0] += torch.cat([-restoring, jacobian.linear_response.T @ restoring])

    def reduced(self, omitted: Tensor | None) -> _Reduced:
        """The equations without the ``omitted (N,)`` points, and with the linear unknowns eliminated."""
        matrix, right, k = self._matrix, self._right, len(self._term.coefficients)
        if omitted is not None:
            part = self._columns.select(omitted)
            matrix, right = matrix - part.gram, right - part.adjoint(self._values[omitted])
        factor, failed = torch.linalg.cholesky_ex(matrix[:k, :k])
        if failed:  # a part of the boundary that only the omitted points saw is left with rounding
            factor = torch.linalg.cholesky(matrix[:k, :k] + _RIDGE * torch.diag(self._matrix.diagonal()[:k]))
        response, linear = (torch.cholesky_solve(each, factor) for each in (matrix[:k, k:], right[:k]))
        normal, right = matrix[k:, k:] - matrix[k:, :k] @ response, right[k:] - matrix[k:, :k] @ linear
        linear[:, 0] += self._term.coefficients
        return _Reduced(
            (normal + normal.T) / 2, right, linear, response + self._term.jacobian.linear_response
        )


class LeaveOut:
    """A fit's answer without some of its points. Very large data sets are thinned first.

    The omitted points are subtracted from the normal equations, so nothing is predicted anew.
    """

    def __init__(
        self, misfit: Misfit[M], of_interest: QuantitiesOfInterest, noises: Sequence[Noise] | None = None
    ) -> None:
        if (sample := misfit.sample()) is not misfit:
            misfit, noises = sample, None
        self._misfit, self._data, self._of_interest = misfit, misfit.data, of_interest
        self._systems = [_NormalEquations(noise) for noise in noises or map(Noise.of, misfit.terms)]
        self._reduced = [system.reduced(None) for system in self._systems]
        prior = misfit.model.prior
        values, vectors = torch.linalg.eigh(prior.hessian)
        normal = torch.randn(len(values), _DRAWS, generator=torch.Generator().manual_seed(1)).to(values)
        draws = vectors * values.clamp(min=0).sqrt() @ normal
        self._prior_pull = torch.cat([prior.negative_gradient[:, None], draws], 1)
        self.whole = self._answers(self._reduced)

    def points(self, index: int) -> Tensor:
        """The points ``(N, 2)`` of one data set."""
        return self._data[index].points

    def without(self, index: int, omitted: Tensor) -> Tensor:
        """``(Z, 1 + R)``: the answer without the ``omitted (N,)`` points, and then its error in each draw."""
        reduced = list(self._reduced)
        reduced[index] = self._systems[index].reduced(omitted)
        return self._answers(reduced)

    def scores(self, shifts: Tensor) -> Tensor:
        """``(M, 1 + R)``: Σ (watched shift)² over ``shifts (B, Z, 1 + R)``, over its mean under noise."""
        squares = (self._of_interest.watched @ shifts).square().sum(0)
        return squares / squares[:, 1:].mean(1, keepdim=True).clamp(min=1e-300)

    def block_spread(self) -> Spread | None:
        """Leave out each of eight compact blocks of every data set in turn."""
        blocks = [(index, mask) for index, data in enumerate(self._data) for mask in _blocks(data.points)]
        shifts = torch.stack([self.without(*block) for block in blocks]) - self.whole
        scores = self.scores(shifts)
        if not len(scores) or (worst := float(scores[:, 0].max())) <= (chance := float(scores[:, 1:].max())):
            return None
        own, shrink = shifts[..., 0], 1 - 2.0**-_HALVINGS
        index, mask = blocks[int((own @ self._of_interest.watched[scores[:, 0].argmax()]).abs().argmax())]
        unsteady = worst > max(thresholds.UNSTEADY_VARIANCE, thresholds.UNSTEADY_MARGIN * chance)
        weight = min((worst / chance - 1) / (thresholds.UNSTEADY_MARGIN - 1), 1.0)
        return Spread(shrink * own.T @ own, worst**0.5, unsteady, self.points(index)[mask].mean(0), weight)

    def _answers(self, systems: Sequence[_Reduced]) -> Tensor:
        pairs = list(zip(systems, self._misfit.fitting_variances, strict=True))
        information = torch.stack([each.normal / variance for each, variance in pairs]).sum(0)
        pull = self._prior_pull + sum(each.right / variance for each, variance in pairs)
        steps = posterior(self._misfit.model, information) @ pull
        readouts = zip(self._of_interest.readouts, systems, strict=False)
        return torch.cat(
            [steps, *(readout @ (each.linear - each.linear_response @ steps) for readout, each in readouts)]
        )


def _blocks(points: Tensor) -> list[Tensor]:
    """Masks ``(N,)`` of equal size, from halving each block across its longer side."""
    blocks = [torch.arange(len(points), device=points.device)]
    for _ in range(_HALVINGS):
        along = (points[rows, points[rows].std(0).argmax()] for rows in blocks)
        ordered = [rows[places.argsort(stable=True)] for rows, places in zip(blocks, along, strict=True)]
        blocks = [half for rows in ordered for half in rows.chunk(2)]
    return [torch.zeros_like(points[:, 0], dtype=torch.bool).index_fill(0, rows, True) for rows in blocks]
