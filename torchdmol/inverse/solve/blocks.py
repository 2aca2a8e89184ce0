"""Parameter blocks: named groups of unknowns, and their places in one flat vector."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor


class Prior(NamedTuple):
    """A penalty in units of χ². After a step s it is at most value − 2 gᵀs + sᵀ hessian s."""

    value: float
    hessian: Tensor
    negative_gradient: Tensor  # g

    @classmethod
    def normal(cls, offsets: Tensor, jacobian: Tensor) -> "Prior":
        """Σ offsets², for j ``offsets`` in standard deviations and their ``jacobian (j, k)``."""
        return cls(float(offsets @ offsets), jacobian.T @ jacobian, -offsets @ jacobian)


@dataclass(frozen=True, eq=False, kw_only=True)
class ParameterBlock(ABC):
    """A group of parameters that a fit shares between its data sets. It is never changed in place.

    A block either changes the model's field, which then supplies its Jacobian; or it ``is_additive``, and
    overrides ``displacement`` and ``displacement_jacobian``.

    Attributes:
        name: The block's name, in the words that a warning uses.
        free: If false, the parameters stay as they are, and the block has no unknowns.
        unit: The change of an unknown that counts as a large step.
        source: The line of the uncertainty budget that its prior belongs to; by default its name.
    """

    is_additive: ClassVar[bool] = False
    name: str
    free: bool = True
    unit: float = 1.0
    source: str = ""

    @property
    @abstractmethod
    def count(self) -> int:
        """The number of parameters."""

    @property
    def size(self) -> int:
        """The number k of unknowns: all parameters, or none."""
        return self.count if self.free else 0

    @abstractmethod
    def moved(self, step: Tensor) -> Self:
        """The block after a ``step (k,)``."""

    @abstractmethod
    def prior(self) -> Prior:
        """The penalty on the block's own k unknowns. It must hold whatever the data may leave free."""

    def displacement(self, points: Tensor) -> Tensor:
        """What an additive block adds to the field at ``points (N, 2)``: ``(N, C)``."""
        raise NotImplementedError

    def displacement_jacobian(self, points: Tensor) -> Tensor:
        """The derivative ``(N, C, k)`` of ``displacement`` by the unknowns."""
        raise NotImplementedError


class Layout:
    """The places of the blocks among Q unknowns. ``layout[name]`` is a slice; tensors follow ``like``."""

    def __init__(self, blocks: Iterable[ParameterBlock], like: Tensor) -> None:
        self._blocks, self._like, self._slices, self.size = tuple(blocks), like, {}, 0
        for block in self._blocks:
            self._slices[block.name] = slice(self.size, self.size + block.size)
            self.size += block.size

    def __iter__(self) -> Iterator[ParameterBlock]:
        """The blocks that have unknowns."""
        return (block for block in self._blocks if block.size)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def count(self, name: str) -> int:
        """The number of unknowns in one block."""
        return self[name].stop - self[name].start

    def embed(self, name: str, columns: Tensor) -> Tensor:
        """``(..., k)`` for one block as ``(..., Q)``, with zeros for the others. A held block gives zeros."""
        whole = columns.new_zeros(*columns.shape[:-1], self.size)
        whole[..., self[name]] = columns[..., : self.count(name)]
        return whole

    def selector(self, name: str) -> Tensor:
        """The rows ``(k, Q)`` of the identity that pick one block's unknowns."""
        return torch.eye(self.size).to(self._like)[self[name]]

    @property
    def changes_field(self) -> bool:
        """Whether some unknown is not additive."""
        return any(not block.is_additive for block in self)

    @property
    def units(self) -> Tensor:
        """``(Q,)``: each unknown's ``ParameterBlock.unit``."""
        return self._like.new_tensor([block.unit for block in self for _ in range(block.size)])
