"""A series whose files hold only positions: the first is the reference, and each header may give a force."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers.logged import NEWTONS
from torchdmol.io.readers.programs.aramis import header_force, holds_only_positions
from torchdmol.io.readers.read import checked_options
from torchdmol.io.readers.source import open_table
from torchdmol.io.readers.step_table import StepTable
from torchdmol.io.readers.table import Table


def with_reference(table: StepTable, keys: dict[str, Any]) -> StepTable:
    """The table with its first file taken out as the ``reference``, if that file holds only positions.

    ``keys`` are the keywords of ``read_field``. Forces that the table gives win over the headers.
    """
    options = checked_options(**keys)

    def opened(path: Path) -> Table | None:
        try:
            return open_table(path, options, [])
        except (InputError, OSError):  # named when the step is read
            return None

    first, *rows = table.rows
    if options.columns or not rows or not (stage := opened(first.path)) or not holds_only_positions(stage):
        return table
    notes = [*table.notes, f"The files hold only positions. {first.file} is the reference, and is no step."]
    unit = table.force_unit
    if not table.has_forces:
        for index, row in enumerate(rows):
            if (stage := opened(row.path)) and (found := header_force(stage.preamble, options.decimal)):
                force, unit = found
                rows[index] = replace(row, force=force * NEWTONS[unit or "N"])
        notes += ["The forces are from the files' headers."] * any(row.force is not None for row in rows)
    return replace(table, rows=tuple(rows), force_unit=unit, notes=tuple(notes), reference=first.path)
