"""Find the header and the first data row among titles, comments and blank rows."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.cells import MISSING, clean, is_number
from torchdmol.io.readers.dialects import X_KEYS, Y_KEYS
from torchdmol.io.readers.failures import quote
from torchdmol.io.readers.names import known_unit, parse_name
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.programs.davis import title_program

Row = Sequence[str]

# A spreadsheet's "#N/A" is a missing value, not a comment.
COMMENT = r"(?:#(?!N/A|NUM!|DIV/0!|VALUE!|REF!|NAME\?)|%|//)"
_COMMENT = re.compile(rf"\s*{COMMENT}+\s*")


@dataclass(frozen=True)
class Header:
    """Where a table starts.

    Attributes:
        names: One a column; empty strings where there is no header.
        row: The index of the header row, or of the first data row if there is none.
        start: The index of the first data row.
        recognised: Whether the names include coordinates.
    """

    names: list[str]
    row: int
    start: int
    recognised: bool


def find_header(rows: Sequence[Row], options: Options) -> Header | None:
    """Return the first header that names coordinates above numbers, or else the first block of numbers."""
    filled = [i for i, row in enumerate(rows) if any(cell.strip() for cell in row)]
    titles = {i for i in filled if title_program(" ".join(rows[i][:20]))}
    data = [i for i in filled if i not in titles and not _COMMENT.match(rows[i][0]) and _is_data(rows[i])]
    others = sorted(set(filled) - set(data) - titles)
    headers = [i for i in others if len(rows[i]) >= 4 and _names_coordinates(column_names(rows[i]), options)]
    for i, following in zip(headers, [*headers[1:], None], strict=False):
        below_are_numbers = any(i < j < (following or len(rows)) for j in data)
        if not below_are_numbers and i != filled[-1]:
            continue
        names, start = column_names(rows[i]), i + 1
        below = next((j for j in filled if j > i), None)
        if below is not None and _is_units(rows[below]):
            names, start = _with_units(names, rows[below]), below + 1
        return Header(names, i, start, recognised=True)
    first = next((i for i in data if len(rows[i]) >= 4), None)
    return None if first is None else _unrecognised(rows, [i for i in filled if i < first], first)


def names_absent_flag(names: Row, widths: set[int], notes: list[str]) -> bool:
    """Say whether the last name is DaVis's ``isValid``, and rows of these ``widths`` all lack it."""
    absent = widths == {len(names) - 1} and parse_name(names[-1]).key == "isvalid"
    if absent:
        notes.append(f"The header names {quote(names[-1])}, but no row has that column.")
    return absent


def _unrecognised(rows: Sequence[Row], above: list[int], first: int) -> Header:
    """Take the row above the numbers for the header if it has a name for each of them."""
    width = max(len(trimmed(row)) for row in rows[first : first + 20])
    units = rows[above.pop()] if len(above) > 1 and _is_units(rows[above[-1]]) else []
    if above and not title_program(" ".join(rows[above[-1]])):
        names = column_names(rows[above[-1]])
        if len(names) == width:
            return Header(_with_units(names, units), above[-1], first, recognised=False)
    return Header(_with_units([""] * width, units), first, first, recognised=False)


def trimmed(row: Sequence[Any]) -> list[Any]:
    """The cells of a row of text or of a workbook, stripped, and without the blank ones at its end."""
    cells = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in row]
    while cells and cells[-1] == "":
        cells.pop()
    return cells


def column_names(row: Sequence[Any], mark: re.Pattern[str] = _COMMENT) -> list[str]:
    """A row as the names of columns, without a comment's ``mark`` before the first."""
    names = [str(cell) for cell in trimmed(row)]
    if names and (comment := mark.match(names[0])):
        names[0] = names[0][comment.end() :]
    return names


def _names_coordinates(names: Row, options: Options) -> bool:
    keys = {parse_name(name).key for name in names}
    given = {parse_name(column).key for column in options.columns.values() if isinstance(column, str)}
    return bool(keys & X_KEYS and keys & Y_KEYS) or (len(given) > 1 and given <= keys)


def _is_data(row: Row) -> bool:
    cells = [cell for cell in row[:100] if cell.strip()]
    numbers = (cell for cell in cells if is_number(cell) or clean(cell) in MISSING)
    return len(list(islice(numbers, 2))) == min(len(cells), 2)


def _is_units(row: Row) -> bool:
    cells = [cell.strip(" []()") for cell in column_names(row)]
    if set(cells) <= {"", "-"}:
        return "-" in cells
    return sum(known_unit(cell) is not None for cell in cells) >= 2 and not any(
        is_number(cell) and cell != "1" for cell in cells
    )


def _with_units(names: list[str], row: Row) -> list[str]:
    """Join a row of units to the names above it."""
    names = list(names)
    for i, cell in enumerate(column_names(row)[: len(names)]):
        unit, own = cell.strip(" []()"), parse_name(names[i]).unit
        if own is None and unit not in ("", "-"):
            names[i] = f"{names[i]} [{unit}]"
        elif known_unit(own or "") and known_unit(unit) not in (None, own):
            raise InputError(f"{quote(names[i])} has the unit {quote(unit)} below it. Delete the wrong one.")
    return names
