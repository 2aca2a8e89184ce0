"""A table of names and numbers, in text or a workbook, found by the names of its columns."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers import limits
from torchdmol.io.readers.containers.decoding import check_text, to_utf8
from torchdmol.io.readers.containers.header import COMMENT, column_names, trimmed
from torchdmol.io.readers.containers.layout import SEPARATORS, split
from torchdmol.io.readers.containers.text import NO_LINE_END
from torchdmol.io.readers.failures import parsing

Rating = Callable[[Sequence[str]], int]  # scores a row as the header: higher is likelier, and 0 is none

_COMMENT = re.compile(rf"""[\s"]*{COMMENT}+\s*""")


@dataclass(frozen=True)
class Records:
    """The rows below a header, less blank ones and comments.

    Attributes:
        rows: Each as its place in the file and its cells, which may be fewer or more than the names.
        separator: ``None`` for a workbook, and for text of one column.
        remarks: The lines above the header, and the comments below it.
        width: The most cells in any row, blank ones included.
        text, line: In a text file, all that is below the header, and the number of its first line.
    """

    names: list[str]
    rows: list[tuple[str, list[Any]]]
    separator: str | None
    remarks: list[str]
    width: int
    text: bytes | None = None
    line: int = 0


def open_records(path: Path, rate: Rating, notes: list[str], most: int | None = None) -> Records | None:
    """Read a table from text or a workbook. ``None`` if no row is a header.

    The row that ``rate`` scores highest is the header. In text, only ``most`` lines below it are split.
    """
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
        data = to_utf8(data, None, notes)
    except InputError:
        raise InputError("this is neither text nor a workbook. Save the table as CSV or xlsx.") from None
    return _from_text(data, rate, notes, most)


def _from_text(data: bytes, rate: Rating, notes: list[str], most: int | None) -> Records | None:
    head = data.split(b"\n", limits.MAX_PREAMBLE_LINES)[: limits.MAX_PREAMBLE_LINES]
    lines, headers = [line.decode() for line in head], []
    for row, line in enumerate(lines):
        for separator in SEPARATORS:
            if rating := rate(_names(split(line, separator))):  # a title may hold the same words
                rank = (-rating * (separator != " "), bool(_COMMENT.match(line)), -rating, row)
                headers.append((rank, -len(split(line, separator)), separator))
    if not headers:
        return None
    (*_, row), width, separator = min(headers)
    names, text = _names(split(lines[row], separator)), data[sum(map(len, head[: row + 1])) + row + 1 :]
    below = [line.decode() for line in text.split(b"\n", most or -1)[:most]]
    rows = list(_split_lines(below, row + 2, "\t" if width == -1 else separator))
    if len(names) > 1 and data[-1:].isdigit():
        notes.append(NO_LINE_END)
    found = _records(names, lines[:row], rows, notes)
    return replace(found, separator=None if width == -1 else separator, text=text, line=row + 2)


def _split_lines(lines: list[str], first: int, separator: str) -> Iterator[tuple[str, list[str]]]:
    """Each row's cells, with its line number as text. A cell in quotes may hold line breaks."""
    start = 0
    while start < len(lines):
        end, cells = start + 1, split(lines[start], separator)
        if separator != " " and '"' in lines[start] and not _COMMENT.match(lines[start]):
            rest = chain((lines[k] + "\n" for k in range(start, len(lines))), ["\n"])
            reader = csv.reader(rest, delimiter=separator, skipinitialspace=True)
            with parsing("text"):
                cells, end = next(reader), start + reader.line_num
            if end > len(lines):
                raise InputError(f"line {first + start} opens a quote that is never closed.")
        yield f"line {first + start}", cells
        start = end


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
                titles = [" ".join(map(str, trimmed(cells))) for _, cells in rows[:row]]
                found = _records(_names(rows[row][1]), titles, rows[row + 1 :], notes)
                return replace(found, width=len(found.names))  # a sheet has no short rows
    return None


def _names(cells: Sequence[Any]) -> list[str]:
    return column_names(cells, _COMMENT)


def _records(
    names: list[str], titles: list[str], rows: Sequence[tuple[str, Sequence[Any]]], notes: list[str]
) -> Records:
    filled = [(place, kept) for place, cells in rows if (kept := trimmed(cells))]
    comments = [" ".join(map(str, cells)) for _, cells in filled if _COMMENT.match(str(cells[0]))]
    if comments:
        notes.append(f"Lines below the header that start with #, % or // were skipped ({len(comments):,}).")
    kept_rows = [(place, cells) for place, cells in filled if not _COMMENT.match(str(cells[0]))]
    width = max((len(cells) for _, cells in rows), default=0)
    return Records(names, kept_rows, None, titles + comments, width)
