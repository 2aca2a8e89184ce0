"""Read a testing machine's own log: the force against its clock."""

import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers import limits, logged
from torchdmol.io.readers import options as opt
from torchdmol.io.readers.containers.cells import is_number, to_numbers
from torchdmol.io.readers.containers.records import Records, open_records
from torchdmol.io.readers.containers.text import TextRows
from torchdmol.io.readers.failures import reading
from torchdmol.io.readers.table import Array

_ROLES = ("time", "force")


class MachineLog(NamedTuple):
    """A testing machine's log: rising ``times (n,)`` in s, and ``forces (n,)``, in N if it states a unit."""

    times: Array
    forces: Array
    force_unit: str | None
    notes: tuple[str, ...]


def read_log(path: str | os.PathLike[str], *, columns: Any = None, decimal: str | None = None) -> MachineLog:
    """Read text or xlsx with a time and a force, which ``columns`` may choose by name or by index from 0."""
    chosen = logged.check_choices("log_columns", columns, _ROLES)
    with reading(path, "log", "data.log") as file:
        return _read(file, chosen, opt.check_choice("decimal", decimal, opt.DECIMALS))


def _read(path: Path, chosen: logged.Choices, decimal: str | None) -> MachineLog:
    def rating(texts: Sequence[str]) -> int:
        return not any(map(is_number, texts)) and all(logged.has_roles(texts, _ROLES, chosen))

    records = open_records(path, rating, [], most=limits.MAX_PREAMBLE_LINES)
    if records is None or not records.rows:
        raise InputError(
            "no line names a time and a force, with numbers below. Choose them, as in "
            "data.log_columns={time:Zeit,force:Kanal1}."
        )
    names, notes = [logged.logged_name(text) for text in records.names], list[str]()
    names = logged.with_units(names, records.rows[0][1]) or names
    time, force = (logged.column_of(names, role, chosen, "log_columns") or 0 for role in _ROLES)
    unit = logged.force_unit(names[force], records.remarks, notes)
    values = _numbers(records, time, force, decimal, notes)
    values = values[np.isfinite(values).all(1)]
    values *= [logged.in_seconds(names[time].stem, names[time].unit), logged.NEWTONS[unit or "N"]]
    steps = np.diff(values[:, 0])
    if not (steps > 0).any():
        raise InputError("the log needs forces at two or more times.")
    if (steps < 0).any():
        raise InputError(
            f"the time falls after {values[(steps < 0).argmax(), 0]:g} s. Keep one test in the log."
        )
    times, forces = np.ascontiguousarray(values[np.r_[True, steps > 0]].T)
    return MachineLog(times, forces, unit, tuple(notes))


def _numbers(records: Records, time: int, force: int, decimal: str | None, notes: list[str]) -> Array:
    """The times and forces ``(n, 2)``. Rows with no time, such as repeated headers, are passed over."""
    if records.text is None or records.separator is None:
        rows = [
            (place, row)
            for place, row in records.rows
            if len(row) > max(time, force) and is_number(row[time])
        ]
        names = [records.names[time], records.names[force]]
        return to_numbers([[row[time], row[force]] for _, row in rows], names, lambda i: rows[i][0], decimal)
    mark = re.escape(records.separator)
    cell = r"[ \t]*\S+[ \t]" if records.separator == " " else rf'(?: *"[^"\n]*")?+[^{mark}\n]*{mark}'
    untimed = re.compile(rf'^(?!(?:{cell}){{{time}}} *"? *[-+]?[.]?\d).+'.encode(), re.MULTILINE)
    body = TextRows(
        untimed.sub(b"", records.text), records.line, records.names, records.separator, decimal, notes
    )
    return body.load([time, force])
