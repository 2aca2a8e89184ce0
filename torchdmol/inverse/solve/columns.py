"""Tall matrices that are never formed: K fields, as N points with C components each see them.

A matrix is H F + D M. The fields F live in a model's own space, and H reads them at the points. Products
between such columns go through HᵀH, at a cost that does not grow with N. The few columns D are given at the
points, and M mixes them in. Either part may be absent.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import torch
from torch import Tensor

from torchdmol.numerics import identity, tall_product


class Sensors(Protocol):
    """The observation operator H, from fields ``(..., R)`` to values ``(N, C, R)``."""

    def read(self, fields: Tensor) -> Tensor:
        """Apply H: the values of ``fields`` at the points."""

    def spread(self, values: Tensor) -> Tensor:
        """Apply Hᵀ: ``values`` at the points as forces on the fields' unknowns."""

    def weigh(self, fields: Tensor) -> Tensor:
        """Apply the Gram matrix HᵀH to ``fields``."""

    def select(self, rows: Tensor) -> "Sensors":
        """The rows of H in the mask ``(N,)``."""


@dataclass(frozen=True)
class ComponentSensors:
    """Sensors whose components are times ``factors (C,)``. A field's unknowns take turns in those."""

    plain: Sensors
    factors: Tensor

    @classmethod
    def of(cls, plain: Sensors, weights: Tensor | None) -> Sensors:
        """The sensors scaled by the square roots of ``weights (C,)``, if there are any."""
        return plain if weights is None else cls(plain, weights.sqrt())

    def read(self, fields: Tensor) -> Tensor:
        """Apply H, and scale each component."""
        return self.plain.read(fields) * self.factors[:, None]

    def spread(self, values: Tensor) -> Tensor:
        """Scale each component of ``values (N, C, R)``, and apply Hᵀ."""
        return self.plain.spread(values * self.factors[:, None])

    def weigh(self, fields: Tensor) -> Tensor:
        """Apply the Gram matrix of the scaled H to ``fields``."""
        return (
            self.plain.weigh(fields)
            * self.factors.square().repeat(fields.shape[-2] // len(self.factors))[:, None]
        )

    def select(self, rows: Tensor) -> Sensors:
        """The rows of H in the mask ``(N,)``."""
        return ComponentSensors(self.plain.select(rows), self.factors)


@dataclass(frozen=True)
class Columns:
    """The K columns of H F + D M, a matrix that is never formed.

    ``direct`` is D ``(N, C, M)``, ``mix`` is M ``(M, K)`` and ``fields`` is F ``(..., K)``.
    Columns that are combined must share their sensors.
    """

    direct: Tensor
    mix: Tensor
    sensors: Sensors | None = None
    fields: Tensor | None = None

    @classmethod
    def of(cls, values: Tensor) -> "Columns":
        """Columns that are given at the points, ``(N, C, K)``."""
        return cls(values, identity(values.shape[-1], values))

    @classmethod
    def zeros(cls, like: Tensor, size: int) -> "Columns":
        """Zero columns for values ``like (N, C)``."""
        return cls(like.new_zeros(*like.shape, 0), like.new_zeros(0, size))

    @classmethod
    def read_by(cls, sensors: Sensors, fields: Tensor, like: Tensor) -> "Columns":
        """H F, for values ``like (N, C)``."""
        empty = cls.zeros(like, fields.shape[-1])
        return cls(empty.direct, empty.mix, sensors, fields)

    @classmethod
    def join(cls, parts: Sequence["Columns"]) -> "Columns":
        """The columns of all parts, side by side."""
        if len(filled := [part for part in parts if part.size]) == 1:
            return filled[0]
        direct, mix = torch.cat([p.direct for p in parts], -1), torch.block_diag(*(p.mix for p in parts))
        for part in parts:
            if (like := part.fields) is not None:
                fields = [
                    like.new_zeros(*like.shape[:-1], p.size) if p.fields is None else p.fields for p in parts
                ]
                return cls(direct, mix, part.sensors, torch.cat(fields, -1))
        return cls(direct, mix)

    @property
    def size(self) -> int:
        """The number K of columns."""
        return self.mix.shape[1]

    @cached_property
    def gram(self) -> Tensor:
        """The Gram matrix ``(K, K)`` of the columns."""
        return self.inner(self)

    def __matmul__(self, coefficients: Tensor) -> "Columns":
        return Columns(
            self.direct,
            self.mix @ coefficients,
            self.sensors,
            None if self.fields is None else tall_product(self.fields, coefficients),
        )

    def __sub__(self, other: "Columns") -> "Columns":
        if not len(other.mix):
            direct, mix = self.direct, self.mix
        elif torch.equal(self.mix, other.mix):
            direct, mix = self.direct - other.direct, self.mix
        else:
            direct, mix = torch.cat([self.direct, other.direct], -1), torch.cat([self.mix, -other.mix])
        if other.fields is None:
            return Columns(direct, mix, self.sensors, self.fields)
        return Columns(
            direct, mix, other.sensors, -other.fields if self.fields is None else self.fields - other.fields
        )

    def select(self, rows: Tensor) -> "Columns":
        """The columns at the points in the mask ``(N,)``. They are formed, if that is the smaller matrix."""
        direct, sensors = self.direct[rows], self.sensors and self.sensors.select(rows)
        if sensors and self.fields is not None and direct.shape[:2].numel() <= self.fields.shape[:-1].numel():
            return Columns.of(direct @ self.mix + sensors.read(self.fields))
        return Columns(direct, self.mix, sensors, self.fields)

    def apply(self, coefficients: Tensor) -> Tensor:
        """The product with ``(K, R)``: values ``(N, C, R)``."""
        values = tall_product(self.direct, self.mix @ coefficients)
        if self.sensors is not None and self.fields is not None and coefficients.numel():
            values += self.sensors.read(tall_product(self.fields, coefficients))
        return values

    def adjoint(self, values: Tensor) -> Tensor:
        """The transpose's product with ``(N, C, R)``: ``(K, R)``."""
        result = self.mix.T @ _contract(self.direct, values)
        if self.sensors is not None and self.fields is not None and result.numel():
            result += _contract(self.fields, self.sensors.spread(values))
        return result

    def inner(self, other: "Columns") -> Tensor:
        """The transpose's product with other columns: ``(K, K′)``."""
        result = self.mix.T @ _contract(self.direct, other.direct) @ other.mix
        if not result.numel():
            return result
        if self.sensors and self.fields is not None and len(other.mix):
            result += _contract(self.fields, other._spread(self.sensors)) @ other.mix
        if other.sensors and other.fields is not None:
            if self.fields is not None:
                result += _contract(self.fields, other.sensors.weigh(other.fields))
            if len(self.mix):
                result += self.mix.T @ _contract(self._spread(other.sensors), other.fields)
        return result

    def _spread(self, sensors: Sensors) -> Tensor:
        """Hᵀ D."""
        return self._own_spread if sensors is self.sensors else sensors.spread(self.direct)

    @cached_property
    def _own_spread(self) -> Tensor:
        assert self.sensors is not None
        return self.sensors.spread(self.direct)


def _contract(left: Tensor, right: Tensor) -> Tensor:
    """leftᵀ right, summed over all but their last dimensions."""
    return tall_product(left.flatten(0, -2).T, right.flatten(0, -2))
