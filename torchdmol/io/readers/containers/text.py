"""Delimited text as a table."""

import csv
import io
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from operator import itemgetter
from typing import Any

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers import limits
from torchdmol.io.readers.containers.cells import FOOT_ROWS, MISSING, refuse_summary_row, to_numbers
from torchdmol.io.readers.containers.header import COMMENT, names_absent_flag
from torchdmol.io.readers.containers.layout import find_layout, split
from torchdmol.io.readers.failures import parsing
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.table import Array, Table

NO_LINE_END = "The last line has no line end. If the file was cut, its last number is wrong."
_HEAD_BYTES = 1_000_000
_COMMENT_LINE = re.compile(rf'\n[ \t"]*{COMMENT}.*'.encode())
_BLANK_LINE = re.compile(rb'\n[ \t,;|"]+(?=\n|\Z)')
_NOT_PRINTABLE_ASCII = re.compile(rb"[^ -~\n]")
_SWAP_MARKS = bytes.maketrans(b".,", b",.")
# A comma that cannot be a thousands separator.
_DECIMAL_COMMA = re.compile(rb"(?<!\d)0,\d|\d{4},\d|\d,(?:\d{1,2}(?!\d)|\d{4}|\d+[eE])")


def open_text(data: bytes, options: Options, notes: list[str]) -> Table:
    """Find the table in UTF-8 text."""
    if not data or data.isspace():
        raise InputError("the file is empty. Export the field again.")
    lines = data[:_HEAD_BYTES].split(b"\n")[: limits.MAX_PREAMBLE_LINES]
    head = [line.decode(errors="replace") for line in lines]
    separator, header = find_layout(head, options)
    offset = sum(len(line) + 1 for line in lines[: header.start])
    if header.recognised and (repeat := data.find(b"\n" + lines[header.row] + b"\n", offset - 1)) >= 0:
        number = data.count(b"\n", 0, repeat) + 2
        raise InputError(
            f"line {number} repeats the header. If the blocks are load steps, keep one. "
            "If they are areas of one step, delete only the repeated headers."
        )
    rows, comments = _COMMENT_LINE.subn(b"\n", b"\n" + data[offset:])
    rows = _BLANK_LINE.sub(b"\n", rows)[1:]
    if comments:
        notes.append(f"Lines below the header that start with #, % or // were skipped ({comments:,}).")
    body = TextRows(rows, header.start + 1, header.names, separator, options.decimal, notes)
    return Table("text", body.names, head[: header.row], body.load)


class TextRows:
    """The rows below the header. Blank and comment lines stay, emptied, so that lines keep their numbers."""

    def __init__(
        self, data: bytes, line: int, names: list[str], separator: str, decimal: str | None, notes: list[str]
    ) -> None:
        self.data = data.replace(b"\t", b" ") if separator == " " else data
        self.first_line, self.names, self.notes = line, names, notes
        self.separator, self.decimal = separator, decimal
        width = len(names)
        with parsing("text"):
            self.widths = np.fromiter(
                (len(row) if len(row) <= width else _filled_width(row, width) for row in self._reader()), int
            )
        self.rows = np.flatnonzero(self.widths)
        limits.check_points(len(self.rows))
        if not len(self.rows):
            raise InputError("there are no rows below the header. Export the field again.")
        if names_absent_flag(names, set(np.unique(self.widths[self.rows]).tolist()), notes):
            self.names = names[:-1]
        if (long := np.flatnonzero(self.widths > width)).size:
            raise InputError(
                f"{self._describe(long[0])}. If commas are both separator and decimal mark, export with "
                "semicolons; otherwise correct the line, or set data.separator."
            )
        foot = [line for line in self.data[-100_000:].decode(errors="replace").split("\n") if line]
        cells = [(split(line, separator) or [""])[0] for line in foot[-FOOT_ROWS:]]
        refuse_summary_row(cells[-len(self.rows) :], lambda i: self._place(self.rows[i]))

    def load(self, columns: Sequence[int]) -> Array:
        """Return K columns, shape (N, K)."""
        values = self._load_plain(columns)
        if values is None:
            pick, blanks = itemgetter(*columns, 0), [""] * len(self.names)
            cells = [pick(row + blanks)[:-1] for row in self._reader() if row]
            names = [self.names[j] or f"column {j}" for j in columns]
            values = to_numbers(cells, names, lambda i: self._place(self.rows[i]), self.decimal)
        self._check_short_rows(max(columns))
        return values

    def _check_short_rows(self, last_column: int) -> None:
        """Refuse a cut file, and rows in which a gap would shift values to the wrong column."""
        width, widths = len(self.names), self.widths[self.rows]
        short = widths < width
        same = len(widths) > 1 and (widths == widths[0]).all()
        if same and short[0] and (self.separator == " " or widths[0] <= last_column):
            raise InputError(
                f"the header has {width} names, but every row has {widths[0]} cells. "
                "Delete the names that have no column, or put quotes round names that hold a blank."
            )
        if short[-1] and (widths[-1] <= last_column or short.sum() == 1):
            raise InputError(
                f"{self._describe(self.rows[-1])}: the file looks cut short. "
                "Export it again, or delete that line."
            )
        if (unclear := self.rows[short & (widths > last_column)]).size:
            if self.separator == " ":
                raise InputError(f"{self._describe(unclear[0])}. Write NaN in the gap, or delete the line.")
            self.notes.append(
                "Some rows have fewer cells than the header: the last ones were taken as blank."
            )
        if last_column == width - 1 and self.data[-1:].isdigit():
            self.notes.append(NO_LINE_END)

    def _load_plain(self, columns: Sequence[int]) -> Array | None:
        """Parse with NumPy, which is quick. Return None where any cell needs a closer look."""
        separator = None if self.separator == " " else self.separator
        if separator is None and _NOT_PRINTABLE_ASCII.search(self.data):  # NumPy splits at any kind of space
            return None
        for mark in self.decimal or ".,":
            data = self.data
            if mark == ",":
                if self.separator == "," or not (self.decimal or _DECIMAL_COMMA.search(data, 0, _HEAD_BYTES)):
                    continue
                data = data.translate(_SWAP_MARKS)  # so that a stray point fails
            for converter in (None, _plain_or_missing):
                with suppress(ValueError):
                    lines = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="\n")
                    keys: dict[str, Any] = {"usecols": columns, "converters": converter, "quotechar": '"'}
                    values = np.loadtxt(lines, delimiter=separator, comments=None, ndmin=2, **keys)
                    return values if len(values) == len(self.rows) else None
        return None

    def _reader(self) -> Any:
        """Return a ``csv.reader`` over the rows; its type has no public name."""
        lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(self.data), encoding="utf-8", newline="\n")
        if self.separator == " ":
            lines = map(str.strip, lines)
        return csv.reader(lines, delimiter=self.separator, skipinitialspace=True)

    def _place(self, record: int) -> str:
        reader = self._reader()
        for _ in range(record):
            next(reader)
        return f"line {self.first_line + reader.line_num}"

    def _describe(self, record: int) -> str:
        cells, columns = self.widths[record], len(self.names)
        return f"{self._place(record)} has {cells} cells, but the table has {columns} columns"


def _plain_or_missing(cell: str) -> float:
    """A number as Python writes it, or NaN for a missing one. Anything else raises ``ValueError``."""
    return math.nan if cell.strip().lower() in MISSING else float(cell.replace("_", "?"))


def _filled_width(row: list[str], width: int) -> int:
    """Count the cells of a long row, unless the extra ones are only trailing separators."""
    return len(row) if "".join(row[width:]).strip() else width
