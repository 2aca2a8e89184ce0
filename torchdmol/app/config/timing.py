"""Giving each frame of a series its force from the testing machine's log."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from torchdmol.app.config.schema import DataConfig
from torchdmol.errors import InputError
from torchdmol.io.clock import Clock, fit_clock, responses
from torchdmol.io.readers import StepTable, read_field
from torchdmol.io.readers.logged import in_seconds
from torchdmol.io.readers.machine_log import MachineLog, read_log
from torchdmol.io.readers.steps import NO_FORCE_COLUMN
from torchdmol.io.readers.table import Array


@dataclass(frozen=True)
class Timing:
    """A log, the frames' ``times (n,)`` in s, and the ``offset``. A fitted one has a ``clock``."""

    log: MachineLog
    times: Array
    offset: float
    clock: Clock | None

    @classmethod
    def of(cls, table: StepTable, data: DataConfig, keys: dict[str, Any], use: list[int] | None) -> "Timing":
        """Read ``data.log``, and fit the offset to the steps in ``use`` unless it is given."""
        if table.has_forces:
            raise InputError("The steps have forces of their own, and data.log gives others. Leave out one.")
        cells = [row.columns.get(table.time or "") for row in table.rows]
        if table.time is None or any(isinstance(cell, str) for cell in cells):
            raise InputError(
                "data.log needs each frame's time, as a number. Give data.steps with a column 'time', or "
                "choose one, as in data.step_columns={time:Zeit}."
            )
        times = np.array(cells, float) * in_seconds(table.time, table.units[table.time])
        log = read_log(data.log or "", columns=data.log_columns, decimal=data.decimal)
        if data.time_offset is not None:
            return cls(log, times, data.time_offset, None)
        clock = fit_clock(log, times, responses(_fields(table, keys, use)))
        return cls(log, times, clock.offset, clock)

    @property
    def forces(self) -> Array:
        """Each frame's force ``(n,)``; NaN outside the log."""
        return np.interp(self.times + self.offset, self.log.times, self.log.forces, math.nan, math.nan)

    def applied(self, table: StepTable) -> StepTable:
        """The table with the forces of the log."""
        if np.isnan(self.forces).all():
            raise InputError(
                f"No frame falls within the log, which runs from {self.log.times[0]:g} to "
                f"{self.log.times[-1]:g} s. data.time_offset is the machine's time less the frames'."
            )
        forces = (None if math.isnan(force) else force for force in self.forces.tolist())
        rows = tuple(replace(row, force=force) for row, force in zip(table.rows, forces, strict=True))
        notes = [note for note in table.notes if not note.startswith(NO_FORCE_COLUMN)]
        notes += [*self.log.notes, f"The forces are from the log, whose clock is {self.offset:.6g} s ahead."]
        return replace(table, rows=rows, force_unit=self.log.force_unit, notes=tuple(notes))

    @property
    def warnings(self) -> list[str]:
        """Warnings that the offset rests on few frames, or is not identifiable."""
        if self.clock is None:
            return []
        if self.clock.is_identifiable:
            count = int(np.isfinite(self.clock.forces + self.times).sum())
            return [
                f"The offset between the clocks rests on the first {self.clock.frames} of {count} frames, "
                "since the others do not follow the log. Check it in clock.png."
            ] * (self.clock.frames < count)
        return [
            "The data cannot tell the offset between the clocks, as on a steady ramp with no start in view. "
            "Of those that fit, the one with the least preload was taken, so the forces and the preload may "
            f"all be shifted. The stiffness is uncertain by {self.clock.scale_std:.1%} for it. Give "
            "data.time_offset if you know it."
        ]


def _fields(
    table: StepTable, keys: dict[str, Any], use: list[int] | None
) -> Iterator[tuple[Array, Array] | None]:
    for index, row in enumerate(table.rows):
        try:
            file = read_field(row.path, **keys) if use is None or index in use else None
        except InputError:  # named when the step is fitted
            file = None
        yield None if file is None else (file.points, file.displacement)
