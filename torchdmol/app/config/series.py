"""The files of a series, read one at a time, and held to the same conventions."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from torchdmol.app.config.schema import DataConfig
from torchdmol.app.config.timing import Timing
from torchdmol.errors import InputError
from torchdmol.io.readers import FieldFile, StepTable, read_field
from torchdmol.io.readers.logged import in_newtons
from torchdmol.io.readers.names import parse_name
from torchdmol.model.reading import FORCE

_VOTING_STEPS = 3
_RANGE = re.compile(r"\s*(\d+)\s*(?:(-)\s*(\d+)?\s*)?", re.ASCII)
_ABSCISSA_COLUMNS = ("cycles", "cycle", "time")


@dataclass(frozen=True)
class Series:
    """A table of steps, and how to read its files.

    Attributes:
        keys: The keywords of ``read_field``.
        chosen: The indices that ``data.use_steps`` gives, if it is set.
        shown, file: The index and the field of the representative step: the readable one of largest
            force, or else the last.
        timing: How the forces came from ``data.log``, if they did.
    """

    table: StepTable
    keys: dict[str, Any]
    chosen: list[int] | None
    shown: int
    file: FieldFile
    timing: Timing | None = None

    @classmethod
    def open(cls, table: StepTable, keys: dict[str, Any], data: DataConfig) -> "Series":
        """Open a series. The first few steps that could represent it vote on the file conventions."""
        chosen = None if data.use_steps is None else chosen_steps(data.use_steps, len(table.rows))
        keys = keys | {"reference": table.reference}
        timing = None if data.log is None else Timing.of(table, data, keys, chosen)
        table = table if timing is None else timing.applied(table)
        voters = list(islice(_readable(table, keys, chosen), _VOTING_STEPS))
        votes = Counter(str(_conventions(file)) for _, file in voters)
        shown, file = max(voters, key=lambda voter: votes[str(_conventions(voter[1]))])
        return cls(table, keys, chosen, shown, file, timing)

    def read(self, index: int) -> FieldFile:
        """Read one step's file. Refuses one that is unreadable, or whose conventions are not the others'."""
        if index == self.shown:
            return self.file
        rows = self.table.rows
        if not rows[index].path.exists():
            raise InputError(f"There is no file {rows[index].path}.")
        file, usual = read_field(rows[index].path, **self.keys), _conventions(self.file)
        for name, own in _conventions(file).items():
            if own != usual[name]:
                raise InputError(
                    f"{rows[index].path}: its {name} is {own or 'not stated'}, but that of "
                    f"{rows[self.shown].file} is {usual[name] or 'not stated'}. Export all steps alike."
                )
        return file

    def column(self, *names: str) -> str | None:
        """The table's own spelling of the first of these columns that holds numbers."""
        numeric = {
            parse_name(name).key: name
            for name in self.table.units
            if any(isinstance(row.columns[name], int | float) for row in self.table.rows)
        }
        return next((numeric[key] for name in names if (key := parse_name(name).key) in numeric), None)

    def forces(self, cells: Sequence[str]) -> list[dict[str, float | None]]:
        """For each step, the named load cells' columns, in N if they state a unit."""
        found: list[dict[str, float | None]] = [{} for _ in self.table.rows]
        for cell in (each for each in cells if each != FORCE):
            if (name := self.column(cell)) is None:
                choices = [*[FORCE] * self.table.has_forces, *filter(self.column, self.table.units)]
                raise InputError(
                    f"load.sections names the column '{cell}', which is no column of numbers in the table of "
                    f"steps. It has: {', '.join(choices) or 'none'}."
                )
            newtons = in_newtons(name, self.table.units[name])
            for own, row in zip(found, self.table.rows, strict=True):
                own[cell] = None if (value := row.columns[name]) is None else newtons * float(value)
        return found

    @property
    def cycles(self) -> str | None:
        """The column that counts the cycles of a fatigue test."""
        return self.column(*_ABSCISSA_COLUMNS[:2])

    def against(self, wish: str | None) -> str:
        """What the steps are plotted against: a column, ``force`` or ``step``."""
        if wish is None:
            return self.column(*_ABSCISSA_COLUMNS) or "step"
        own = ["step", *(["force"] if self.table.has_forces else [])]
        if found := self.column(wish) or next((name for name in own if name == parse_name(wish).key), None):
            return found
        choices = ", ".join([*own, *filter(self.column, self.table.units)])
        raise InputError(
            f"output.against={wish} is no column of numbers in the table. Choose from: {choices}."
        )

    @property
    def warnings(self) -> list[str]:
        """Warnings about the table: a file that is named twice, or an uncertain clock offset."""
        path, count = Counter(row.path for row in self.table.rows).most_common(1)[0]
        twice = f"The table names {path.name} {count} times. Each counts as a measurement of its own."
        return [twice] * (count > 1) + (self.timing.warnings if self.timing else [])


def chosen_steps(value: Any, count: int) -> list[int]:
    """Indices from 0, for numbers from 1 and ranges such as ``2-6``, or ``2-`` for all from there on."""
    chosen: set[int] = set()
    for part in value if isinstance(value, list) else str(value).split(","):
        if not (match := _RANGE.fullmatch(str(part))):
            raise InputError(f"data.use_steps takes numbers and ranges, as in [2,4-6]; got {value}.")
        first, last = int(match[1]), int(match[3] or (count if match[2] else match[1]))
        if not 1 <= first <= last <= count:
            raise InputError(f"data.use_steps has {part}, but the steps are numbered from 1 to {count}.")
        chosen.update(range(first - 1, last))
    if not chosen:
        raise InputError("data.use_steps is empty. Name some steps, or set it to null.")
    return sorted(chosen)


def _readable(
    table: StepTable, keys: dict[str, Any], chosen: list[int] | None
) -> Iterator[tuple[int, FieldFile]]:
    among, failure, failures = chosen or range(len(table.rows)), "", 0
    for index in sorted(among, key=lambda k: (abs(table.rows[k].force or 0), k), reverse=True):
        try:
            yield index, read_field(table.rows[index].path, **keys)
        except InputError as error:
            failure, failures = failure or str(error).removesuffix(" Check data.path."), failures + 1
    if failures == len(among):
        raise InputError(f"None of the {failures} step(s) can be read. {failure}")


def _conventions(file: FieldFile) -> dict[str, str | None]:
    return {
        "unit": file.unit,
        "unit of displacement": parse_name(file.columns["u"]).unit,
        "direction of y": file.y_direction,
        "kind of positions": file.positions,
    }
