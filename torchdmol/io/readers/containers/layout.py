"""Find the separator of a text file."""

import csv
import re
from dataclasses import replace

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.cells import is_number
from torchdmol.io.readers.containers.header import COMMENT, Header, find_header
from torchdmol.io.readers.options import Options

SEPARATORS = ("\t", ";", "|", ",", " ")
# A word, with any unit in brackets and any COMSOL parameter that follow it.
_WORD = re.compile(r'"([^"]*)"|([^ \t]+(?: ?[\[(][^\])]{0,20}[\])])?(?: @ [^ \t]+)?)')
_LEADING_COMMENT = re.compile(rf"^(\s*{COMMENT}+)\s+")


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line. A space as the separator stands for any run of blanks."""
    if separator == " ":
        return [quoted or bare for quoted, bare in _WORD.findall(_LEADING_COMMENT.sub(r"\1", line))]
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return [line]


def find_layout(lines: list[str], options: Options) -> tuple[str, Header]:
    """Return the separator that gives a known header, or else the most numbers, and that header."""
    found = []
    for separator in [options.separator] if options.separator else SEPARATORS:
        rows = [split(line, separator) for line in lines]
        if header := find_header(rows, options):
            if header.recognised:
                return separator, _rejoin_names(header, lines, rows) if separator == " " else header
            numbers = sum(
                1 if is_number(cell) else -1 for row in rows[header.start :][:50] for cell in row if cell
            )
            found.append((numbers, separator, header))
    if not found:
        raise InputError(
            "found no table of numbers with the four columns x, y, u and v. "
            "Check that this is a displacement export, or set data.separator."
        )
    return max(found, key=lambda candidate: candidate[0])[1:]


def _rejoin_names(header: Header, lines: list[str], rows: list[list[str]]) -> Header:
    """Mend names like "X coord" that were split at their space, where wider gaps mark the columns."""
    width = next((len(row) for row in rows[header.start :] if row), 0)
    names = re.split(r"\s{2,}", lines[header.row].strip("#% \t"))
    return replace(header, names=names) if len(header.names) > len(names) == width else header
