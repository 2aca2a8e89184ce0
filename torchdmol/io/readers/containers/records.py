"""A small table of names and numbers, in text or a workbook, found by the names of its columns."""

import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers import limits
from torchdmol.io.readers.containers.decoding import check_text, to_utf8
from torchdmol.io.readers.containers.header import COMMENT
from torchdmol.io.readers.containers.layout import SEPARATORS, split
from torchdmol.io.readers.containers.text import NO_LINE_END
from torchdmol.io.readers.failures import parsing

Rating = Callable[[Sequence[str]], int]  # how many of the wanted columns these names hold; 0 is no header

_COMMENT = re.compile(rf"""[\s"]*{COMMENT}+\s*""")


@dataclass(frozen=True)
class Records:
    """The rows below a header, less blank ones and comments.

    Attributes:
        rows: Each as its place in the file and its cells, which may be fewer or more than the names.
        separator: ``None`` for a workbook, and for text of one column.
    """

    names: list[str]
    rows: list[tuple[str, list[Any]]]
    separator: str | None


def open_records(path: Path, rate: Rating, notes: list[str]) -> Records | None:
    """Read a small table from text or a workbook. ``None`` if no row is a header."""
    if not path.is_file():
        path.stat()
        raise InputError("this is not a file.")
    limits.check_bytes(path.stat().st_size, workbook=True)
    data = path.read_bytes()
    if data.startswith(b"PK\x03\x04"):
        return _from_workbook(data, rate, notes)
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or password-protected Excel workbook. Save it as plain xlsx or CSV.")
    try:
        check_text(data[:4096], None)
        text = to_utf8(data, None, notes).decode()
    except InputError:
        raise InputError("this is neither text nor a workbook. Save the table as CSV or xlsx.") from None
    return _from_text(text, rate, notes)


def _from_text(text: str, rate: Rating, notes: list[str]) -> Records | None:
    lines, headers = text.split("\n"), []
    for row, line in enumerate(lines[: limits.MAX_PREAMBLE_LINES]):
        for separator in SEPARATORS:
            if rating := rate(_names(split(line, separator))):  # a title may hold the same words
                rank = (-rating * (separator != " "), bool(_COMMENT.match(line)), -rating, row)
                headers.append((rank, -len(split(line, separator)), separator))
    if not headers:
        return None
    (*_, row), width, separator = min(headers)
    names, below = _names(split(lines[row], separator)), enumerate(lines[row + 1 :], row + 2)
    rows = [(f"line {number}", split(line, "\t" if width == -1 else separator)) for number, line in below]
    if len(names) > 1 and text[-1].isdigit():
        notes.append(NO_LINE_END)
    return Records(names, _filled(rows, notes), None if width == -1 else separator)


def _from_workbook(data: bytes, rate: Rating, notes: list[str]) -> Records | None:
    from openpyxl import load_workbook

    with parsing("xlsx"):
        book = load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        for sheet in sorted(book.worksheets, key=lambda sheet: sheet is not book.active):
            sheet.reset_dimensions()
            rows = [(f"row {number}", list(cells)) for number, cells in enumerate(sheet.values, 1)]
            ratings = [rate(_names(cells)) for _, cells in rows[: limits.MAX_PREAMBLE_LINES]]
            if any(ratings):
                row = ratings.index(max(ratings))
                if len(book.worksheets) > 1:
                    notes.append(f"Of the workbook's sheets, {sheet.title!r} was read.")
                return Records(_names(rows[row][1]), _filled(rows[row + 1 :], notes), None)
    return None


def _names(cells: Sequence[Any]) -> list[str]:
    names = [str(cell) for cell in _trimmed(cells)]
    if names and (comment := _COMMENT.match(names[0])):
        names[0] = names[0][comment.end() :]
    return names


def _trimmed(cells: Sequence[Any]) -> list[Any]:
    kept = ["" if cell is None else cell.strip() if isinstance(cell, str) else cell for cell in cells]
    while kept and kept[-1] == "":
        kept.pop()
    return kept


def _filled(rows: Sequence[tuple[str, Sequence[Any]]], notes: list[str]) -> list[tuple[str, list[Any]]]:
    filled = [(place, kept) for place, cells in rows if (kept := _trimmed(cells))]
    kept_rows = [(place, cells) for place, cells in filled if not _COMMENT.match(str(cells[0]))]
    if comments := len(filled) - len(kept_rows):
        notes.append(f"Lines below the header that start with #, % or // were skipped ({comments:,}).")
    return kept_rows
