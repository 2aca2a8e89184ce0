"""Table cells to numbers, one at a time: the exact rules, for workbooks and for irregular text."""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers.failures import quote
from torchdmol.io.readers.table import Array

MISSING = frozenset(
    {"", "-", "--", "?", "???", "–", "—", "na", "n/a", "#n/a", "null", "none", "#num!", "#div/0!"}
    | {"<na>", "#na", "#n/a n/a"}
    | {sign + word for sign in ("", "+", "-") for word in ("nan", "nan(ind)", "inf", "infinity")}
    | {sign + word for sign in ("", "-") for word in ("1.#ind", "1.#inf", "1.#qnan")}
)
FOOT_ROWS = 20
_TRUTH = {"true": 1.0, "false": 0.0}
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([ed][+-]?\d+)?", re.ASCII)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,' ’])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?", re.ASCII)


def clean(cell: object) -> str:
    """Return a cell as trimmed lower-case text, with typographic digits and minus signs made plain."""
    text = "" if cell is None else str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).replace("−", "-").strip("\ufeff\u200b")
    return text.strip().strip("'").lower()


def is_number(cell: object) -> bool:
    """Say whether a cell is a number, with either decimal mark."""
    text = clean(cell)
    return len(text) < 400 and bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text))


def refuse_summary_row(first_cells: Sequence[object], place: Callable[[int], str]) -> None:
    """Refuse a row like "Total" or "Mean" at the foot of a table, whose numbers would pass for a point.

    ``first_cells`` is the first column of the last rows, and ``place`` names one by its index from the end.
    """
    texts = [clean(cell) for cell in first_cells]
    for i in range(len(texts) - 1, 0, -1):
        is_word = texts[i] not in MISSING and re.fullmatch(r"[^\W\d]\D*", texts[i])
        if is_word and all(map(is_number, texts[:i])):
            raise InputError(
                f"{place(i - len(texts))} starts with {quote(first_cells[i])} below a column of numbers, "
                "so it is a summary and not a point. Delete it, and any rows after it."
            )


def to_numbers(
    rows: Sequence[Sequence[object]], names: Sequence[str], place: Callable[[int], str], decimal: str | None
) -> Array:
    """Convert N rows of K cells to shape (N, K). ``place`` names a row, for messages."""
    sample = rows[:: max(1, len(rows) // 5000)]
    mark = decimal or shown_mark(cell for row in sample for cell in row) or "."
    values: list[float] = []
    truth = [
        all(clean(row[j]) in _TRUTH or clean(row[j]) in MISSING for row in rows) for j in range(len(names))
    ]
    for i, row in enumerate(rows):
        for j, cell in enumerate(row):
            value: float | None
            if truth[j]:
                value = _TRUTH.get(clean(cell), math.nan)
            elif isinstance(cell, int | float) and not isinstance(cell, bool):
                value = cell
            else:
                value = _number(cell, mark, bool(decimal))
            if value is None:
                where = f"{place(i)} has {quote(cell)} in {quote(names[j])}"
                if is_number(cell):
                    raise InputError(
                        f"{where}, whose decimal mark is unclear or differs from the rest. "
                        "Use one mark throughout, or set data.decimal=point or comma."
                    )
                raise InputError(f"{where}, which is not a number. Correct it, blank it or delete the row.")
            values.append(value)
    return np.array(values, dtype=np.float64).reshape(len(rows), len(names))


def shown_mark(cells: Iterable[object]) -> str | None:
    """Return the commoner decimal mark, if any. "1,234" is no evidence, as it may be a thousand and more."""
    votes: Counter[str] = Counter()
    for text in (clean(cell) for cell in cells if isinstance(cell, str)):
        if ("." in text or "," in text) and is_number(text):
            if grouped := _GROUPED.fullmatch(text):
                votes[grouped[2] or ""] += 1
            else:
                votes["." if "." in text else ","] += 1
    return "," if votes[","] > votes["."] else "." if votes["."] else None


def _number(cell: object, mark: str, mark_is_given: bool) -> float | None:
    other = "," if mark == "." else "."
    if isinstance(cell, str) and other not in cell and "_" not in cell:
        try:
            return float(cell.replace(mark, "."))
        except ValueError:
            pass
    text = clean(cell)
    if text in MISSING:
        return math.nan
    if not is_number(text):
        return None
    if other not in text and _PLAIN.fullmatch(text):
        return float(text.replace(",", ".").replace("d", "e"))
    grouped = _GROUPED.fullmatch(text)
    if not grouped or grouped[1] == mark or grouped[2] == other:
        return None
    if grouped[1] == other and not (grouped[2] or mark_is_given):
        return None
    return float(text.replace(grouped[1], "").replace(",", "."))
