"""Read the table of a series: a file and a force for each step, and whatever else was logged."""

import math
import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers import options as opt
from torchdmol.io.readers.containers.cells import MISSING, clean, is_number, shown_mark, to_numbers
from torchdmol.io.readers.containers.records import Records, open_records
from torchdmol.io.readers.failures import listing, quote
from torchdmol.io.readers.names import Name, parse_name
from torchdmol.io.readers.step_table import StepRow, StepTable, at_home

_POUND = 4.4482216152605
NEWTONS = {"N": 1.0, "mN": 1e-3, "daN": 10.0, "kN": 1e3, "MN": 1e6, "kgf": 9.80665}
NEWTONS |= {"lbf": _POUND, "kip": 1e3 * _POUND}
# Only its case tells mN from MN.
_SPELLINGS = {unit.lower(): unit for unit in NEWTONS if unit.lower() != "mn"} | {"mN": "mN", "MN": "MN"}
_SPELLINGS |= {"newton": "N", "newtons": "N", "lb": "lbf", "lbs": "lbf", "kips": "kip"}
_FILE_KEYS, _FORCE_KEYS = ("file", "filename", "files", "filepath", "path"), ("force", "load")
_SUMMARIES = {"total", "sum", "mean", "average", "min", "max"}
_UNIT_BEHIND = re.compile(r"(force|load)(?: in |[\s_/,]+)(\w+)", re.IGNORECASE)

Rows = list[tuple[str, list[Any]]]


def read_steps(path: str | os.PathLike[str], *, decimal: str | None = None) -> StepTable:
    """Read a table with the columns ``file`` and, if known, ``force``, as text or xlsx.

    Args:
        path: The table. The files that it names are relative to it.
        decimal: "point" or "comma". It settles numbers such as 1,250, where the table itself does not.

    Raises:
        InputError: The table cannot be used, or is ambiguous. A file that it names need not exist.
    """
    decimal = opt.check_choice("decimal", decimal, opt.DECIMALS)
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"data.steps must name a table of files and forces, not {path!r}.")
    try:
        return _read(Path(at_home(path)), decimal)
    except InputError as error:
        raise InputError(f"{path}: {error}") from error.__cause__
    except OSError as error:
        raise InputError(f"{path}: cannot open the table ({error.strerror}). Check data.steps.") from None


def _read(path: Path, decimal: str | None) -> StepTable:
    notes: list[str] = []
    records = open_records(path, _rating, notes)
    if records is None:
        raise InputError(
            "no line names a column 'file'. Begin the table with a header such as: file,force [N]. "
            "One displacement file goes in data.path."
        )
    names = [_name(text) for text in records.names]
    file, force = _column(names, _FILE_KEYS), _column(names, _FORCE_KEYS)
    assert file is not None
    names, rows = _with_units(names, _aligned(records, file), file)
    rows = _with_files(rows, file, notes)
    others = _others(names, {file, force})
    numeric = [j for j in others.values() if all(_is_numeric(cells[j]) for _, cells in rows)]
    records = replace(records, rows=rows)
    mark = shown_mark(cell for _, cells in rows for j, cell in enumerate(cells) if j != file) or decimal
    values: dict[int, Sequence[float | str | None]]
    values = {j: [str(cells[j]) or None for _, cells in rows] for j in others.values()}
    for j in numeric:
        try:
            values[j] = _numbers(records, j, mark)
        except InputError as error:
            notes.append(f"A column was kept as text: {error}")
    forces: list[float | None] = [None] * len(rows)
    unit = None if force is None else _force_unit(names[force])
    if force is None:
        notes.append(
            "The table has no column 'force'." + (f" Its others are {listing(others)}." if others else "")
        )
    else:
        written = _numbers(records, force, mark)
        forces = [None if value is None else value * NEWTONS[unit or "N"] for value in written]
        notes += [f"The forces were converted from {unit} to N."] if unit not in (None, "N") else []
    steps = tuple(
        StepRow(
            str(cells[file]),
            _beside(path, str(cells[file])),
            forces[i],
            {name: values[j][i] for name, j in others.items()},
        )
        for i, (_, cells) in enumerate(rows)
    )
    return StepTable(steps, unit, {name: names[j].unit for name, j in others.items()}, tuple(notes))


def in_newtons(column: str, unit: str | None) -> float:
    """The factor from the ``unit`` of a column of forces to N; 1 if it has none."""
    return NEWTONS[_force_unit(Name(column, column, unit)) or "N"]


def _rating(texts: Sequence[str]) -> int:
    keys = {_name(text).key for text in texts}
    return 0 if keys.isdisjoint(_FILE_KEYS) else 1 + (not keys.isdisjoint(_FORCE_KEYS))


def _name(text: str) -> Name:
    """Parse a column name, also taking the unit from ``force_kN`` and ``Force / kN``."""
    name = parse_name(text)
    match = _UNIT_BEHIND.fullmatch(name.stem)
    if match and name.unit is None and _spelled(match[2]):
        return Name(match[1], match[1].lower(), match[2])
    return name


def _spelled(unit: str) -> str | None:
    return _SPELLINGS.get(unit) or _SPELLINGS.get(unit.lower())


def _force_unit(name: Name) -> str | None:
    if name.unit is not None and _spelled(name.unit) is None:
        raise InputError(
            f"the column {quote(name.stem)} is in {quote(name.unit)}, which is not a known unit of force. "
            f"Use one of: {' '.join(NEWTONS)}"
        )
    return name.unit and _spelled(name.unit)


def _column(names: Sequence[Name], keys: Sequence[str]) -> int | None:
    """The index of the column named by the first of ``keys`` that the table has, or ``None``."""
    for key in keys:
        found = [index for index, name in enumerate(names) if name.key == key]
        if len(found) > 1:
            raise InputError(f"{len(found)} columns are named {quote(key)}. Rename all but one.")
        if found:
            return found[0]
    return None


def _others(names: Sequence[Name], taken: set[int | None]) -> dict[str, int]:
    """The indices of the columns that are not ``taken``, each under a unique name."""
    stems = {j: name.stem or f"column {j + 1}" for j, name in enumerate(names) if j not in taken}
    counts = Counter(stems.values())
    return {stem if counts[stem] == 1 else f"{stem} {j + 1}": j for j, stem in stems.items()}


def _aligned(records: Records, file: int) -> Rows:
    """A cell for each name. Where blanks separate the cells, those left over belong to the file's name."""
    rows, width = [], len(records.names)
    for place, cells in records.rows:
        if [str(cell) for cell in cells] == records.names:
            continue
        extra = len(cells) - width
        if extra > 0 and records.separator == " " and Path(cells[file + extra]).suffix[1:2].isalpha():
            cells = [*cells[:file], " ".join(cells[file : file + extra + 1]), *cells[file + extra + 1 :]]
        elif extra > 0:
            raise InputError(
                f"{place} has {len(cells)} cells, but the table has {width} columns. Put quotes round a cell "
                "that holds the separator, such as a number with a decimal comma."
            )
        elif extra < 0 and records.separator == " " and len(cells) > 1:
            raise InputError(f"{place} has {len(cells)} cells for {width} columns. Write NaN in the gap.")
        rows.append((place, cells + [""] * (width - len(cells))))
    return rows


def _with_units(names: list[Name], rows: Rows, file: int) -> tuple[list[Name], Rows]:
    """Join a row of units to the names above it."""
    units = [str(cell).strip(" []()") for cell in rows[0][1]] if rows else []
    if not units or units[file] not in ("", "-") or any(is_number(unit) and unit != "1" for unit in units):
        return names, rows
    for name, unit in zip(names, units, strict=True):
        if name.unit and _spelled(unit) not in (None, _spelled(name.unit)):
            raise InputError(f"{quote(name.stem)} is in {name.unit}, with {unit} below it. Delete one.")
    stated = [None if unit in ("", "-", "1") else unit for unit in units]
    return [name._replace(unit=name.unit or unit) for name, unit in zip(names, stated, strict=True)], rows[1:]


def _with_files(rows: Rows, file: int, notes: list[str]) -> Rows:
    kept = [(place, cells) for place, cells in rows if clean(cells[file]) not in MISSING | _SUMMARIES]
    if not kept:
        raise InputError("no row below the header names a file.")
    if len(kept) < len(rows):
        notes.append(f"Rows that name no file were skipped ({len(rows) - len(kept):,}).")
    return kept


def _is_numeric(cell: Any) -> bool:
    return is_number(cell) or clean(cell) in MISSING


def _numbers(records: Records, column: int, mark: str | None) -> list[float | None]:
    """One column as numbers. The decimal mark is the one that its cells show, or else ``mark``."""
    places, cells = [place for place, _ in records.rows], [row[column] for _, row in records.rows]
    mark, name = shown_mark(cells) or mark, records.names[column]
    dotted = [
        place for place, cell in zip(places, cells, strict=True) if "." in str(cell) and is_number(cell)
    ]
    if mark is None and records.separator == ";" and dotted:
        raise InputError(
            f"{dotted[0]} has a point in {quote(name)} that may mark decimals or thousands. Write numbers "
            "without thousands, or set data.decimal=point or comma."
        )
    values = to_numbers([[cell] for cell in cells], [name], places.__getitem__, mark)[:, 0].tolist()
    return [int(v) if v.is_integer() and abs(v) < 1e15 else v if math.isfinite(v) else None for v in values]


def _beside(table: Path, name: str) -> Path:
    if "\0" in name:
        raise InputError(f"{quote(name)} cannot be the name of a file.")
    literal = table.parent / at_home(name)
    return literal if os.path.lexists(literal) else table.parent / at_home(name.replace("\\", "/"))
