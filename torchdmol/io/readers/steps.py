"""Read the table of a series: a file and a force for each step, and whatever else was logged."""

import math
import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers import logged
from torchdmol.io.readers import options as opt
from torchdmol.io.readers.containers.cells import MISSING, clean, is_number, shown_mark, to_numbers
from torchdmol.io.readers.containers.records import Records, open_records
from torchdmol.io.readers.failures import listing, quote, reading
from torchdmol.io.readers.names import Name
from torchdmol.io.readers.step_table import StepRow, StepTable
from torchdmol.model.paths import at_home

NO_FORCE_COLUMN = "The table has no column 'force'."
_SUMMARIES = {"total", "sum", "mean", "average", "min", "max"}
_ROLES = ("file", "time", "force")
_PLAIN_FORCES = ("force", "load")
_IMAGES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg")

Rows = list[tuple[str, list[Any]]]


def read_steps(path: str | os.PathLike[str], *, decimal: str | None = None, columns: Any = None) -> StepTable:
    """Read a table with the columns ``file`` and, if known, ``force``, as text or xlsx.

    Args:
        path: The table. The files that it names are relative to it.
        decimal: "point" or "comma". It settles numbers such as 1,250, where the table itself does not.
        columns: Maps some of ``file``, ``time`` and ``force`` to names or to indices from 0.

    Raises:
        InputError: The table cannot be used, or is ambiguous. A file that it names need not exist.
    """
    decimal = opt.check_choice("decimal", decimal, opt.DECIMALS)
    chosen = logged.check_choices("step_columns", columns, _ROLES)
    if not isinstance(path, str | os.PathLike) or not str(path) or "\0" in str(path):
        raise InputError(f"data.steps must name a table of files and forces, not {path!r}.")
    with reading(path, "table", "data.steps") as file:
        return _read(file, decimal, chosen)


def _read(path: Path, decimal: str | None, chosen: logged.Choices) -> StepTable:
    def rating(texts: Sequence[str]) -> int:
        file, force = logged.has_roles(texts, ("file", "force"), chosen)
        return (file and not any(map(is_number, texts[:1]))) * (1 + force)

    notes: list[str] = []
    records = open_records(path, rating, notes)
    if records is None:
        raise InputError(
            "no line names a column 'file'. Begin the table with a header such as: file,force [N]; or choose "
            "the column in data.step_columns. One displacement file goes in data.path."
        )
    names = [logged.logged_name(text) for text in records.names]
    file = logged.column_of(names, "file", chosen, "step_columns") or 0
    rows = _aligned(records, file)
    if rows and str(rows[0][1][file]).strip(" []()") in ("", "-"):
        names, rows = (units, rows[1:]) if (units := logged.with_units(names, rows[0][1])) else (names, rows)
    rows = _with_files(rows, file, notes)
    force = _force_column(names, rows, chosen)
    if force is not None and 1 < records.width <= force:
        raise InputError(
            f"{rows[0][0]} and the others have at most {records.width} cells, and the force is in column "
            f"{force + 1}. Use one separator throughout."
        )
    is_plain = force is not None and names[force].key in _PLAIN_FORCES
    others = _other_columns(names, {file, force} if is_plain else {file})  # other names are carried as well
    times = logged.candidates(names, "time", chosen)
    time = (
        logged.column_of(names, "time", chosen, "step_columns")
        if "time" in chosen
        else min(times, key=lambda j: names[j].key, default=None)
    )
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
    unit = None if force is None else logged.force_unit(names[force], records.remarks, notes)
    if force is None:
        notes.append(
            NO_FORCE_COLUMN + (f" data.step_columns can choose among {listing(others)}." if others else "")
        )
    else:
        written = _numbers(records, force, mark)
        forces = [None if value is None else value * logged.NEWTONS[unit or "N"] for value in written]
        notes += [f"The forces were converted from {unit} to N."] if unit not in (None, "N") else []
    steps = tuple(
        StepRow(
            str(cells[file]),
            _step_path(path, str(cells[file])),
            forces[i],
            {name: values[j][i] for name, j in others.items()},
        )
        for i, (_, cells) in enumerate(rows)
    )
    stated = {name: names[j].unit for name, j in others.items()}
    return StepTable(
        steps, unit, stated, tuple(notes), next((n for n, j in others.items() if j == time), None)
    )


def _force_column(names: Sequence[Name], rows: Rows, chosen: logged.Choices) -> int | None:
    """The index of the force. A name like ``Kraft`` counts only if just one such column holds forces."""
    found = logged.candidates(names, "force", chosen)
    if "force" in chosen or any(names[j].key in _PLAIN_FORCES for j in found):
        return logged.column_of(names, "force", chosen, "step_columns")
    found = [
        j for j in found if logged.may_be_force(names[j]) and all(_is_numeric(row[j]) for _, row in rows)
    ]
    return found[0] if len(found) == 1 else None


def _other_columns(names: Sequence[Name], taken: set[int | None]) -> dict[str, int]:
    """The indices of the columns that are not ``taken``, each under a unique name."""
    stems = {j: name.stem or f"column {j + 1}" for j, name in enumerate(names) if j not in taken}
    counts = Counter(stems.values())
    return {stem if counts[stem] == 1 else f"{stem} {j + 1}": j for j, stem in stems.items()}


def _aligned(records: Records, file: int) -> Rows:
    """The rows, with one cell a column. Where blanks separate cells, extra ones belong to the file's name."""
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


def _step_path(table: Path, name: str) -> Path:
    if "\0" in name:
        raise InputError(f"{quote(name)} cannot be the name of a file.")
    literal = table.parent / at_home(name)
    path = literal if os.path.lexists(literal) else table.parent / at_home(name.replace("\\", "/"))
    if path.suffix.lower() not in _IMAGES:
        return path
    # A camera's table names images. The field of each is named after it.
    names = [stem + ending for stem in (path.name, path.stem) for ending in (".csv", ".mat", "_U.csv")]
    return next(filter(Path.is_file, map(path.with_name, names)), path)
