"""The common form of every container: named columns that are loaded on demand."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Table:
    """Columns of numbers, before any meaning is given to them.

    Attributes:
        container: "text", "xlsx", "npz", "mat" or "vtu".
        names: One name a column, with its unit if it has one. Empty strings where there is no header.
        preamble: The lines above the header.
        load: Maps K column indices to values of shape (N, K), NaN where missing. Columns that are never
            loaded may hold anything.
    """

    container: str
    names: Sequence[str]
    preamble: Sequence[str]
    load: Callable[[Sequence[int]], Array]

    def label(self, index: int) -> str:
        """Return the name of a column, or its position where it has none."""
        return self.names[index] or f"column {index}"
