"""The fit, linearised: how its answer follows the data.

The answer z holds the model's Q unknowns, then some readouts L β of each data set's linear unknowns, such as
the strength of a singular mode. It has Z entries.
"""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import M, Model
from torchdmol.numerics import identity


class Estimator:
    """The linearised estimator, for noise ``variances`` and any ``readouts`` L ``(k, K)``, by data set.

    Attributes:
        gain: The covariance ``(Q, Q)`` of the unknowns under white noise.
        carry: ``(Z, Q)``, the change of the answer with the unknowns, as the linear ones follow them.
    """

    def __init__(
        self, misfit: Misfit[M], variances: Sequence[float], readouts: Sequence[Tensor] = ()
    ) -> None:
        self._misfit, self._variances = misfit, variances
        self.gain = posterior(misfit.model, misfit.information(variances))
        readouts = readouts or [self.gain.new_zeros(0, len(term.coefficients)) for term in misfit.terms]
        own, *self._readers = torch.block_diag(identity(len(self.gain), self.gain), *readouts).split(
            [len(self.gain), *(len(term.coefficients) for term in misfit.terms)], 1
        )
        self.carry = own - sum(reader @ term.jacobian.linear_response for reader, term in self._each())

    def _each(self) -> list[tuple[Tensor, Term]]:
        return list(zip(self._readers, self._misfit.terms, strict=True))

    def answer(self) -> Tensor:
        """The answer z ``(Z,)`` after one more step, with the unknowns counted from the model's."""
        descent = self._misfit.model.prior.negative_gradient + self._misfit.negative_gradient(self._variances)
        return self.carry @ self.gain @ descent + sum(
            reader @ term.coefficients for reader, term in self._each()
        )

    def weights(self, index: int) -> Columns:
        """The influence matrix W: a change e in that data set moves the answer by Wᵀ e."""
        reader, term = self._each()[index]
        through = term.jacobian.columns @ (self.gain @ self.carry.T / self._variances[index])
        return through - term.linear.columns @ -term.linear.solve(reader.T)

    def covariance(self, of_unknowns: Tensor) -> Tensor:
        """The covariance of the answer ``(Z, Z)`` under white noise, from that of the unknowns ``(Q, Q)``."""
        direct = (
            variance * reader @ term.linear.solve(reader.T)
            for (reader, term), variance in zip(self._each(), self._variances, strict=True)
        )
        return self.carry @ of_unknowns @ self.carry.T + sum(direct)


def posterior(model: Model, information: Tensor) -> Tensor:
    """The inverse of an information matrix ``(Q, Q)``. The prior bounds what that leaves free."""
    units = model.layout.units
    values, vectors = torch.linalg.eigh(units[:, None] * information * units)
    held = units[:, None] * model.prior.hessian * units + 1e-3 * identity(len(units), units)
    values = values * (values > 1e-13 * values.max()) if len(values) else values
    inverse = torch.cholesky_inverse(torch.linalg.cholesky(torch.diag(values) + vectors.T @ held @ vectors))
    return units[:, None] * (vectors @ inverse @ vectors.T) * units
