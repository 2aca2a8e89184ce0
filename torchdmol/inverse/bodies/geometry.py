"""A body's geometry during a fit: its parameter blocks, their bounds, and the points that it covers.

The points are chosen about an *anchor*, and keep a margin from every edge that may move. So the same points
stay inside the body from step to step, and χ² is smooth. Once the margin is used up, a new anchor is taken.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from torch import Tensor

from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.model import replaced
from torchdmol.inverse.statistics.core import Core

FIRST_MARGIN, LAST_MARGIN = 0.04, 0.004  # of the reach


@dataclass(frozen=True, eq=False, kw_only=True)
class GeometryBlock(Imperfection):
    """Offsets from the user's geometry. The points were chosen where the values were ``anchor (k,)``."""

    anchor: Tensor

    def holding(self, numbers: Iterable[int]) -> Self:
        """The block, and its anchor, back at the user's geometry."""
        return replace(super().holding(numbers), anchor=0 * self.anchor)


@dataclass(frozen=True, eq=False, kw_only=True)
class Geometry(ABC):
    """The base of every body's geometry: its parameter blocks, its margin and what is left out.

    Attributes:
        search_margin: The margin to settle at while the model is still being chosen.
        margin, least_margin: How far an edge may move, as a share of the reach; and its least value so far.
        exclude_radius, exclude_faces: The lengths that the user left out.
        core_radius: The radius round singular points that is left out because the answer depended on it.
    """

    search_margin: ClassVar[float] = FIRST_MARGIN
    blocks: tuple[GeometryBlock, ...]
    margin: float = FIRST_MARGIN
    least_margin: float = FIRST_MARGIN
    exclude_radius: float = 0.0
    exclude_faces: float = 0.0
    core_radius: float = 0.0

    @property
    @abstractmethod
    def core(self) -> Core:
        """What is left out round the singular points."""

    @abstractmethod
    def covers(self, points: Tensor) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""

    @abstractmethod
    def edge_distance(self, points: Tensor, limit: float) -> Tensor:
        """The distance ``(M,)`` from ``points (M, 2)`` to the nearest free edge or crack, up to a limit."""

    @abstractmethod
    def next_margin(self, reduction: Callable[[], float]) -> float | None:
        """The margin for a new anchor, or ``None`` if there is room left.

        Args:
            reduction: Gives the reduction of χ² that a step with no bounds predicts.
        """

    @property
    def is_free(self) -> bool:
        """Whether any edge may move."""
        return any(block.size for block in self.blocks)

    def with_blocks(self, *blocks: ParameterBlock) -> Self:
        """The geometry with those of these blocks that are its own."""
        new = replaced(self.blocks, blocks)
        return self if new == self.blocks else replace(self, blocks=new)

    def freeing(self, *names: str) -> Self:
        """The geometry with only the blocks of these names free."""
        return self.with_blocks(*(replace(block, free=block.name in names) for block in self.blocks))

    def anchored(self, margin: float = FIRST_MARGIN) -> Self:
        """The geometry anchored where it is now."""
        moved = self.with_blocks(*(replace(block, anchor=block.values) for block in self.blocks))
        return replace(moved, margin=margin)

    def following(self, least: float, reduction: Callable[[], float]) -> Self | None:
        """The geometry at a new anchor, or ``None`` if this one will do.

        The margin grows while the body travels. Once it is at rest, the margin falls to ``least``, once.
        """
        if margin := self.next_margin(reduction):
            return self.anchored(margin)
        if self.is_free and self.least_margin > least:
            return replace(self.anchored(least), least_margin=least)
        return None
