"""χ² of a model over a sum of data sets, each weighed by the noise that its own residual shows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import SEARCH_POINTS, DataSet
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.jacobian import Jacobian
from torchdmol.inverse.solve.linear import LinearFit
from torchdmol.inverse.solve.model import Field, M, Model, Releasable
from torchdmol.inverse.solve.termination import Termination
from torchdmol.threads import LARGE_FIELD


@dataclass(frozen=True)
class Term:
    """One data set's part of the misfit, at the best values of its linear unknowns.

    Attributes:
        model, embedding: The result of ``Model.part``.
        coefficients: ``(K,)``, the linear unknowns.
        residual: ``(N, C)``, the data less the prediction, times the square roots of the weights.
        is_exact: Whether the ``field`` is that of the ``coefficients``, to rounding.
    """

    model: Model
    embedding: Tensor | None
    data: DataSet
    field: Field
    linear: LinearFit
    coefficients: Tensor
    residual: Tensor
    is_exact: bool = False

    @classmethod
    def of(cls, model: Model, index: int, data: DataSet) -> "Term":
        """Predict the data set of that number, and fit its linear unknowns."""
        model, embedding = model.part(index)
        field = model.field(data)
        linear = LinearFit(field.linear_block())
        none = data.values.new_zeros(linear.columns.size)
        return cls(model, embedding, data, field, linear, none, data.values).refitted().corrected()

    def at(self, points: Tensor) -> Tensor:
        """The prediction ``(N, C)``: the field, and what the additive blocks add."""
        return self.field.at(points) + self.model.added(points)

    def corrected(self) -> "Term":
        """The term ``refitted``, unless it is exact. Each call gains some digits."""
        return self if self.is_exact else self.refitted()

    def refitted(self) -> "Term":
        """Predict exactly for the coefficients so far, and fit the linear unknowns to what is left."""
        field, data = (
            self.field.with_linear(self.coefficients) if self.coefficients.any() else self.field,
            self.data,
        )
        residual = data.whitened(data.values - field.at(data.points) - self.model.added(data.points))
        change = self.linear.correction(residual, self.coefficients)
        explained = self.linear.columns.apply(change[:, None])[..., 0]
        residual, coefficients = residual - explained, self.coefficients + change
        is_exact = bool(explained.norm() <= 1e-7 * residual.norm())
        return replace(self, field=field, coefficients=coefficients, residual=residual, is_exact=is_exact)

    @property
    def unweighted_residual(self) -> Tensor:
        """The data less the prediction, ``(N, C)``."""
        return self.residual / self.data.whitened(torch.ones_like(self.residual))

    @cached_property
    def findings(self) -> dict[Any, Any]:
        """A cache of what several checks would each work out from this residual."""
        return {}

    @cached_property
    def squares(self) -> float:
        """The sum of squares of the residual, with the linear unknowns' penalty."""
        penalty = self.coefficients @ self.linear.penalty @ self.coefficients
        return float(self.residual.square().sum() + penalty)

    def sensitivities(self, field: Field, with_additive: bool = True) -> Columns:
        """The derivative of the prediction by all Q unknowns, about a ``field`` of this model and data."""
        data, own = self.data, dict(field.jacobian()) if self.model.layout.changes_field else {}
        for block in self.model.layout:
            if block.is_additive and with_additive:
                own[block.name] = Columns.of(data.whitened(block.displacement_jacobian(data.points)))
            elif block.is_additive:
                own[block.name] = Columns.zeros(self.residual, block.size)
        parts = (own[block.name] for block in self.model.layout)
        self.release_field()  # joining copies the parts, which is the peak of a fit's memory
        columns = Columns.join([Columns.zeros(self.residual, 0), *parts])
        return columns if self.embedding is None else columns @ self.embedding

    def release_field(self) -> None:
        """Free the field's large arrays, if the data set is very large."""
        if len(self.residual) >= LARGE_FIELD and isinstance(self.field, Releasable):
            self.field.release()

    @cached_property
    def jacobian(self) -> Jacobian:
        """The Jacobian of this term's own field, with its linear unknowns projected out."""
        return Jacobian(self.sensitivities(self.field), self.linear)

    @cached_property
    def normal(self) -> Tensor:
        """The Jacobian's normal matrix ``(Q, Q)``, which is kept when the Jacobian is released."""
        return self.jacobian.normal


@dataclass(frozen=True)
class Misfit(Generic[M]):
    """A model, and its term for each data set. ``variances`` arguments hold one number for each."""

    model: M
    terms: tuple[Term, ...]
    termination: Termination = Termination.NOT_RUN  # of the solve that ended here

    @classmethod
    def of(cls, model: M, data: Sequence[DataSet]) -> "Misfit[M]":
        """Evaluate the model."""
        return cls(model, tuple(Term.of(model, index, each) for index, each in enumerate(data)))

    def moved(self, step: Tensor) -> "Misfit[M]":
        """The misfit after a ``step (Q,)``. If only additive blocks are free, the fields serve again."""
        model = self.model.moved(step)
        if model.layout.changes_field:
            return Misfit.of(model, self.data)
        terms = (replace(term, model=model.part(index)[0]) for index, term in enumerate(self.terms))
        return Misfit(model, tuple(term.refitted().corrected() for term in terms))

    def exact(self) -> "Misfit[M]":
        """The misfit with each field brought into line with its linear unknowns, to a few more digits."""
        return replace(self, terms=tuple(term.corrected() for term in self.terms))

    def sample(self) -> "Misfit[M]":
        """The misfit on at most ``SEARCH_POINTS`` points of each data set, for simulating noise."""
        return self if all(len(data.points) <= SEARCH_POINTS for data in self.data) else self._thinned

    @cached_property
    def _thinned(self) -> "Misfit[M]":
        return Misfit.of(self.model, [replace(data, thin=True) for data in self.data])

    def release(self) -> None:
        """Free the large arrays of very large data sets. They are worked out again if they are needed."""
        for term in self.terms:
            if len(term.residual) >= LARGE_FIELD:
                vars(term).pop("jacobian", None)
            term.release_field()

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
        left = 1 - self.model.layout.size / self.count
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
        """The variances, but not below each data set's ``least_variance``. All choices use these."""
        return tuple(
            max(variance, term.data.least_variance) for term, variance in self.weighed(self.variances)
        )

    def inflated(self, variances: Sequence[float]) -> tuple[float, ...]:
        """Each variance times its data set's ``inflation``. These weigh data against the prior."""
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

    @property
    def fitting_variances(self) -> tuple[float, ...]:
        """The ``inflated`` working variances, which every step of a fit weighs the data by."""
        return self.inflated(self.working_variances)

    def information(self, variances: Sequence[float]) -> Tensor:
        """The Fisher information Σ JᵀJ/σ², ``(Q, Q)``."""
        return torch.stack([term.normal / each for term, each in self.weighed(variances)]).sum(0)

    def negative_gradient(self, variances: Sequence[float], of: "Misfit[M] | None" = None) -> Tensor:
        """Σ Jᵀr/σ², ``(Q,)``, for this residual or that ``of`` another model on the same points."""
        pairs = zip(self.weighed(variances), (of or self).terms, strict=True)
        parts = [
            term.jacobian.negative_gradient(other.residual, term.coefficients) / each
            for (term, each), other in pairs
        ]
        return torch.stack(parts).sum(0)
