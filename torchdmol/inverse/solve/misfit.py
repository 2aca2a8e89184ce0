"""χ² of a model over a sum of data sets, each weighed by the noise that its own residual shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import SEARCH_POINTS, DataSet
from torchdmol.inverse.solve.blocks import Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.jacobian import Jacobian
from torchdmol.inverse.solve.linear import LinearFit
from torchdmol.inverse.solve.model import M, Model, Prediction
from torchdmol.inverse.solve.termination import Termination


@dataclass(frozen=True)
class Term:
    """One data set's part of the misfit, at the best values of its linear unknowns.

    Attributes:
        blocks: The model's unknowns.
        amounts: ``(K,)``, the linear unknowns.
        residual: ``(N, C)``, the data less the model.
    """

    data: DataSet
    blocks: Blocks
    prediction: Prediction
    linear: LinearFit
    amounts: Tensor
    residual: Tensor

    @classmethod
    def of(cls, model: Model, index: int, data: DataSet) -> "Term":
        """Predict, and fit the linear unknowns."""
        prediction = model.predict(index, data)
        linear = LinearFit(prediction.linear_blocks(), data.values)
        amounts = data.values.new_zeros(linear.blocks.size)
        residual = data.values - prediction.at(data.points)
        return cls(data, model.blocks, prediction, linear, amounts, residual)._projected().corrected()

    def corrected(self) -> "Term":
        """Predict exactly for the amounts so far, and fit what is left. Each call gains some digits."""
        if not len(self.amounts):
            return self
        prediction = self.prediction.with_linear(self.linear.blocks.split(self.amounts))
        residual = self.data.values - prediction.at(self.data.points)
        return replace(self, prediction=prediction, residual=residual)._projected()

    def _projected(self) -> "Term":
        change = self.linear.correction(self.residual, self.amounts)
        residual = self.residual - self.linear.columns.apply(change[:, None])[..., 0]
        return replace(self, amounts=self.amounts + change, residual=residual)

    @cached_property
    def squares(self) -> float:
        """The sum of squares of the residual, with the linear unknowns' penalty."""
        return float(self.residual.square().sum() + self.amounts @ self.linear.penalty @ self.amounts)

    def slopes(self, prediction: Prediction) -> Columns:
        """A prediction's derivative by all Q unknowns."""
        given, like = prediction.slopes(), self.residual
        parts = (given.get(block.name, Columns.zeros(like, block.size)) for block in self.blocks)
        return Columns.join([Columns.zeros(like, 0), *parts])

    @cached_property
    def jacobian(self) -> Jacobian:
        """Of this term's own prediction."""
        return Jacobian(self.slopes(self.prediction), self.linear)


@dataclass(frozen=True)
class Misfit(Generic[M]):
    """A model, and its term for each data set. ``variances`` arguments hold one number for each."""

    model: M
    terms: tuple[Term, ...]
    termination: Termination | None = None  # of the solve that ended here

    @classmethod
    def of(cls, model: M, data: Sequence[DataSet]) -> "Misfit[M]":
        """Evaluate the model."""
        return cls(model, tuple(Term.of(model, index, each) for index, each in enumerate(data)))

    def exact(self) -> "Misfit[M]":
        """With each prediction that of its linear unknowns, to a few more digits."""
        return replace(self, terms=tuple(term.corrected() for term in self.terms))

    def sample(self) -> "Misfit[M]":
        """The same model on at most ``SEARCH_POINTS`` points of each data set, for simulating noise."""
        if all(len(data.points) <= SEARCH_POINTS for data in self.data):
            return self
        return Misfit.of(self.model, [replace(data, thin=True) for data in self.data])

    @property
    def data(self) -> tuple[DataSet, ...]:
        """The data sets."""
        return tuple(term.data for term in self.terms)

    @property
    def count(self) -> int:
        """The number of measured values in use."""
        return sum(term.residual.numel() for term in self.terms)

    @property
    def linear_freedom(self) -> float:
        """The degrees of freedom that the linear unknowns use up."""
        return sum(term.linear.freedom for term in self.terms)

    @property
    def rms(self) -> float:
        """The root mean square of the residual."""
        return float(torch.cat([term.residual.flatten() for term in self.terms]).square().mean().sqrt())

    @cached_property
    def variances(self) -> tuple[float, ...]:
        """The noise variance that each residual shows. The shared unknowns are charged to all by size."""
        left = 1 - self.model.blocks.size / self.count
        return tuple(
            max(
                term.squares
                / max(left * term.residual.numel() - term.linear.freedom, 0.05 * term.residual.numel()),
                1e-24 * term.data.spread,
            )
            for term in self.terms
        )

    @property
    def working_variances(self) -> tuple[float, ...]:
        """The same, but not below each data set's ``least_variance``. Every choice is made with these."""
        return tuple(
            max(variance, term.data.least_variance) for term, variance in self.weighed(self.variances)
        )

    def inflated(self, variances: Sequence[float]) -> tuple[float, ...]:
        """Each times its data set's ``inflation``. These weigh the data against the prior."""
        return tuple(variance * term.data.inflation for term, variance in self.weighed(variances))

    def weighed(self, variances: Sequence[float]) -> list[tuple[Term, float]]:
        """Each term with its variance."""
        return list(zip(self.terms, variances, strict=True))

    def chi_squared(self, variances: Sequence[float]) -> float:
        """χ², plus the degrees of freedom of the linear unknowns, so that models on other meshes compare."""
        return sum(
            term.squares / variance + term.linear.freedom for term, variance in self.weighed(variances)
        )

    def gain_over(self, coarser: "Misfit[M]") -> float:
        """The fall in χ² from a model with fewer linear unknowns, over what fitting noise might give."""
        variances, extra = coarser.working_variances, self.linear_freedom - coarser.linear_freedom
        gain = coarser.chi_squared(variances) - self.chi_squared(variances) + extra
        return gain / (max(extra, 1.0) + 4 * math.sqrt(2 * max(extra, 1.0)))

    @staticmethod
    def norm(fields: Sequence[Tensor], variances: Sequence[float]) -> float:
        """The χ² of one field for each data set, or 0 if there are none."""
        return sum(float(f.square().sum()) / variance for f, variance in zip(fields, variances, strict=False))

    def information(self, variances: Sequence[float]) -> Tensor:
        """Σ JᵀJ/σ², ``(Q, Q)``."""
        return torch.stack([term.jacobian.normal / each for term, each in self.weighed(variances)]).sum(0)

    def negative_gradient(self, variances: Sequence[float], of: "Misfit[M] | None" = None) -> Tensor:
        """Σ Jᵀr/σ², ``(Q,)``, for this residual or that ``of`` another model on the same points."""
        pairs = zip(self.weighed(variances), (of or self).terms, strict=True)
        parts = [term.jacobian.gradient(other.residual, term.amounts) / each for (term, each), other in pairs]
        return torch.stack(parts).sum(0)
