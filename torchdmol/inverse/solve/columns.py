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

from torchdmol.numerics import identity


class Sensors(Protocol):
    """H, from fields ``(..., R)`` to values ``(N, C, R)``."""

    def read(self, fields: Tensor) -> Tensor:
        """H fields."""

    def spread(self, values: Tensor) -> Tensor:
        """Hᵀ values."""

    def weigh(self, fields: Tensor) -> Tensor:
        """HᵀH fields."""


@dataclass(frozen=True)
class Columns:
    """``direct`` is D ``(N, C, M)``, ``mix`` is M ``(M, K)`` and ``fields`` is F ``(..., K)``.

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
        """Side by side."""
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
        """K."""
        return self.mix.shape[1]

    @cached_property
    def gram(self) -> Tensor:
        """The transpose's product with the columns themselves, ``(K, K)``."""
        return self.inner(self)

    def __matmul__(self, amounts: Tensor) -> "Columns":
        return Columns(
            self.direct,
            self.mix @ amounts,
            self.sensors,
            None if self.fields is None else self.fields @ amounts,
        )

    def __sub__(self, other: "Columns") -> "Columns":
        direct, mix = torch.cat([self.direct, other.direct], -1), torch.cat([self.mix, -other.mix])
        if other.fields is None:
            return Columns(direct, mix, self.sensors, self.fields)
        return Columns(
            direct, mix, other.sensors, -other.fields if self.fields is None else self.fields - other.fields
        )

    def apply(self, amounts: Tensor) -> Tensor:
        """The product with ``(K, R)``: values ``(N, C, R)``."""
        values = self.direct @ (self.mix @ amounts)
        if self.sensors is not None and self.fields is not None and amounts.numel():
            values += self.sensors.read(self.fields @ amounts)
        return values

    def adjoint(self, values: Tensor) -> Tensor:
        """The transpose's product with ``(N, C, R)``: ``(K, R)``."""
        result = self.mix.T @ _contract(self.direct, values)
        if self.sensors is not None and self.fields is not None and result.numel():
            result += _contract(self.fields, self.sensors.spread(values))
        return result

    def inner(self, other: "Columns") -> Tensor:
        """The transpose's product with other columns: ``(K, K′)``."""
        result = self.adjoint(other.direct) @ other.mix
        if other.sensors is not None and other.fields is not None and result.numel():
            if self.fields is not None:
                result += _contract(self.fields, other.sensors.weigh(other.fields))
            if len(self.mix):
                result += self.mix.T @ _contract(other.sensors.spread(self.direct), other.fields)
        return result


def _contract(left: Tensor, right: Tensor) -> Tensor:
    return left.flatten(0, -2).T @ right.flatten(0, -2)
