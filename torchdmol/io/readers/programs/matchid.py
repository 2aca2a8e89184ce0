"""MatchID's sets of matrices: a file for each of X, Y, U and V, and for a stereo test Z and W."""

import re
from pathlib import Path

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers import limits
from torchdmol.io.readers.containers.cells import MISSING, clean, is_number, to_numbers
from torchdmol.io.readers.containers.decoding import to_utf8
from torchdmol.io.readers.containers.layout import SEPARATORS, split
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.table import Array, Table, table_of

_MEMBER = re.compile(r"(.+_)([xyzuvw])(_trans)?(\.\w+)", re.IGNORECASE)


def matrix_set(path: Path) -> dict[str, Path]:
    """The files of the set that ``path`` belongs to, by letter; nothing unless X, Y, U and V exist."""
    if not (match := _MEMBER.fullmatch(path.name)):
        return {}
    stem, own, variant, suffix = match.groups("")

    def member(letter: str, ending: str) -> Path:
        return path.with_name(f"{stem}{letter.upper() if own.isupper() else letter}{ending}{suffix}")

    for ending in [variant] if own.lower() in "uvw" else dict.fromkeys([variant, "", "_trans"]):
        files = {letter: member(letter, ending) for letter in "xyuvzw"}
        files |= {letter: member(letter, "") for letter in "xyz" if not files[letter].is_file()}
        if all(files[letter].is_file() for letter in "xyuv"):
            return {letter: file for letter, file in files.items() if file.is_file()}
    return {}


def open_matrices(files: dict[str, Path], options: Options, notes: list[str]) -> Table | None:
    """One row for each place in the matrices. ``None`` if the files are no bare matrices."""
    found = {file.name: _matrix(file, options, notes) for file in files.values()}
    if not (matrices := [matrix for matrix in found.values() if matrix is not None]):
        return None
    if other := [name for name, matrix in found.items() if matrix is None]:
        raise InputError(
            f"{other[0]}, of this set of matrices, is not a bare matrix of numbers. Export it again."
        )
    if len({matrix.shape for matrix in matrices}) > 1:
        shapes = ", ".join(f"{file.name} {m.shape}" for file, m in zip(files.values(), matrices, strict=True))
        raise InputError(f"the matrices of this set differ in shape: {shapes}. Export them again.")
    notes.append(f"The set of matrices was read: {', '.join(file.name for file in files.values())}.")
    return table_of("text", list(files), np.stack(matrices, -1).reshape(-1, len(files)), program="matchid")


def _matrix(path: Path, options: Options, notes: list[str]) -> Array | None:
    limits.check_bytes(path.stat().st_size)
    lines = to_utf8(path.read_bytes(), options.encoding, notes).decode().split("\n")
    lines = [line for line in lines if line.strip(" \t,;")]
    separator = options.separator or next((mark for mark in SEPARATORS if lines and mark in lines[-1]), ",")
    rows = [split(line, separator) for line in lines]
    while rows and 2 * sum(map(bool, rows[0])) <= len(rows[-1]) and not all(map(_is_value, rows[0])):
        del rows[0]  # a title
    if not (rows and all(map(_is_value, rows[0]))):
        return None
    if len({len(row) for row in rows}) > 1:
        raise InputError(f"the rows of {path.name} differ in length. Export it again, or set data.separator.")
    limits.check_points(len(rows) * len(rows[0]))
    return to_numbers(rows, [path.name] * len(rows[0]), lambda i: f"row {i + 1}", options.decimal)


def _is_value(cell: str) -> bool:
    return is_number(cell) or clean(cell) in MISSING
