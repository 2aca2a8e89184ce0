"""Numbers and tables as text, the same in the terminal and in the report."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

from torchdmol.summary.formatting import estimate as estimate
from torchdmol.summary.formatting import number as number
from torchdmol.summary.formatting import percent as percent

_MOST_RANGES = 12


@dataclass(frozen=True)
class Table:
    """Rows of text. The first column names each row; ``header`` is empty for a list of facts."""

    title: str
    header: list[str]
    rows: list[list[str]]


def ranges(numbers: Sequence[int]) -> str:
    """Rising numbers as ``2-6, 9``. A long list is cut short."""
    runs = [[value for _, value in run] for _, run in groupby(enumerate(numbers), lambda at: at[1] - at[0])]
    texts = [f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs]
    return ", ".join(texts[:_MOST_RANGES]) + (", ..." if len(texts) > _MOST_RANGES else "")


def complex_number(value: complex) -> str:
    """An exponent, without an imaginary part that is only rounding."""
    sign = "+" if value.imag > 0 else "-"
    return f"{value.real:.6g}" + (f" {sign} {abs(value.imag):.6g}i" if abs(value.imag) > 1e-4 else "")
