"""All that the least-squares engine asks of what it fits: a ``Model``, and its ``Field`` for a data set."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple, Protocol, Self, TypeVar, runtime_checkable

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.blocks import Layout, ParameterBlock, Prior
from torchdmol.inverse.solve.columns import Columns


class LinearBlock(NamedTuple):
    """K unknowns β that add ``columns`` β to a field, and βᵀ ``penalty`` β to its sum of squares."""

    name: str
    columns: Columns
    penalty: Tensor


class Field(Protocol):
    """What a model predicts for one data set, with linear unknowns of its own, such as boundary values.

    All ``Columns`` are at the points in use, and times the square roots of their weights.
    """

    def at(self, points: Tensor) -> Tensor:
        """The values ``(N, C)`` at any of the points that the data set covers."""

    def linear_block(self) -> LinearBlock:
        """The linear unknowns, which start at zero. Approximate columns do: ``with_linear`` corrects them."""

    def with_linear(self, coefficients: Tensor) -> Self:
        """The field for these values ``(K,)`` of the linear unknowns."""

    def jacobian(self) -> Mapping[str, Columns]:
        """The derivative by each free block that changes the field, with the linear unknowns held."""


@runtime_checkable
class Releasable(Protocol):
    """A ``Field`` that holds large arrays, which it can work out again."""

    def release(self) -> None:
        """Free those arrays, until they are next needed."""


class Model(ABC):
    """One trial answer: parameter blocks, and the field that follows from them. It is never changed."""

    @property
    @abstractmethod
    def blocks(self) -> tuple[ParameterBlock, ...]:
        """The parameter blocks, free or not."""

    @property
    @abstractmethod
    def like(self) -> Tensor:
        """A tensor of the model's type and device."""

    @abstractmethod
    def with_blocks(self, *blocks: ParameterBlock) -> Self:
        """The model with these blocks in place of those of the same names."""

    def field(self, data: DataSet) -> Field:
        """The prediction before the additive blocks. It may raise ``SolverError`` to refuse a step."""
        raise NotImplementedError

    def part(self, index: int) -> tuple["Model", Tensor | None]:
        """The model of one data set; and the map ``(Q′, Q)`` to its unknowns, if it is not this one."""
        return self, None

    def limits(self) -> Mapping[str, Tensor]:
        """The least and the greatest next step ``(2, k)`` of each block that has limits."""
        return {}

    @cached_property
    def layout(self) -> Layout:
        """The places of the blocks among the Q unknowns."""
        return Layout(self.blocks, self.like)

    @cached_property
    def bounds(self) -> Tensor:
        """The least and the greatest next step ``(2, Q)``."""
        bounds = self.like.new_tensor([[-math.inf], [math.inf]]).repeat(1, self.layout.size)
        for name, limits in self.limits().items():
            bounds[:, self.layout[name]] = limits[:, : self.layout.count(name)]
        return bounds

    @cached_property
    def prior(self) -> Prior:
        """The sum of the blocks' priors, on all Q unknowns."""
        none = self.like.new_zeros(0, 0)
        parts = [Prior(0.0, none, none.sum(0)), *(block.prior() for block in self.layout)]
        values, hessians, gradients = zip(*parts, strict=True)
        return Prior(sum(values), torch.block_diag(*hessians), torch.cat(gradients))

    def moved(self, step: Tensor) -> Self:
        """The model after a ``step (Q,)``."""
        steps = ((block, step[self.layout[block.name]]) for block in self.layout)
        return self.with_blocks(*(block.moved(own) for block, own in steps if own.any()))

    def added(self, points: Tensor) -> Tensor | float:
        """What the additive blocks add to the field at ``points (N, 2)``."""
        return sum((block.displacement(points) for block in self.blocks if block.is_additive), 0.0)


M = TypeVar("M", bound=Model)
B = TypeVar("B", bound=ParameterBlock)


def replaced(blocks: tuple[B, ...], others: tuple[ParameterBlock, ...]) -> tuple[B, ...]:
    """``blocks``, each exchanged for the one of the same name among ``others``, if there is one."""
    by_name: dict = {block.name: block for block in others}
    return tuple(by_name.get(block.name, block) for block in blocks)
