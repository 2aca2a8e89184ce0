"""Named blocks of unknowns, and their places in one flat vector."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import torch
from torch import Tensor


@dataclass(frozen=True)
class Block:
    """A group of k unknowns. A block of size 0 is held constant.

    Attributes:
        unit: The change that counts as a large step.
        bounds: The least and the greatest next step, ``(2, k)``.
    """

    name: str
    size: int
    unit: float = 1.0
    bounds: Tensor | None = None


class Blocks:
    """Blocks in order, Q unknowns in all. ``blocks[name]`` is the slice of one; tensors follow ``like``."""

    def __init__(self, blocks: Iterable[Block], like: Tensor) -> None:
        self._blocks, self._like, self._slices, self.size = tuple(blocks), like, {}, 0
        for block in self._blocks:
            self._slices[block.name] = slice(self.size, self.size + block.size)
            self.size += block.size

    def __iter__(self) -> Iterator[Block]:
        return iter(self._blocks)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def count(self, name: str) -> int:
        """The size of one block."""
        return self[name].stop - self[name].start

    def split(self, vector: Tensor) -> dict[str, Tensor]:
        """The part of ``(Q, ...)`` that belongs to each block."""
        return {name: vector[place] for name, place in self._slices.items()}

    def embed(self, name: str, columns: Tensor) -> Tensor:
        """``(..., k)`` for one block as ``(..., Q)``, with zeros for the others."""
        whole = columns.new_zeros(*columns.shape[:-1], self.size)
        whole[..., self[name]] = columns
        return whole

    @property
    def units(self) -> Tensor:
        """``(Q,)``."""
        return self._like.new_tensor([block.unit for block in self for _ in range(block.size)])

    @property
    def bounds(self) -> Tensor:
        """``(2, Q)``; infinite where a block has none."""
        endless = self._like.new_tensor([[-math.inf], [math.inf]])
        parts = (endless.expand(2, block.size) if block.bounds is None else block.bounds for block in self)
        return torch.cat([endless[:, :0], *parts], 1)
