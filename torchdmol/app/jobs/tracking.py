"""``task=fracture`` over a series: each step's tips are sought from those of the step before."""

from dataclasses import dataclass, field
from typing import Any

from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.display.formatting import ranges
from torchdmol.app.display.terminal import progress
from torchdmol.app.folder import RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.growth import with_growth
from torchdmol.app.jobs.records import fit_record
from torchdmol.app.jobs.saving import Saver
from torchdmol.app.jobs.steps import as_tip, offset_entries, step_entry, step_scalars
from torchdmol.errors import InputError, TorchDmolError
from torchdmol.inverse.procedure.plausibility import since_preload
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.cracks.finding import NoCrackError
from torchdmol.inverse.workflows.series.rows import NOT_CHOSEN
from torchdmol.io.results import is_held
from torchdmol.model.measurement import Measurement


@dataclass
class _State:
    """What a checkpoint holds.

    Attributes:
        steps: The entry of each step so far.
        tracker: The tracker's state after the last step that was fitted.
        last: That step's index, and the tracker's state before it.
    """

    steps: list[Record] = field(default_factory=list)
    tracker: dict[str, Any] | None = None
    last: tuple[int, dict[str, Any]] | None = None


class Tracking:
    """Tracks tips over a series, keeping only the last fit in memory. A failed step costs only its row."""

    def __init__(self, setup: Setup, folder: RunFolder, board: Board) -> None:
        assert setup.series is not None
        self._setup, self._series, self._steps = setup, setup.series, setup.steps
        self._board, self._quiet, self._saver = board, folder.launch.quiet, Saver(setup, folder, board)
        self._state, self._tracker = _State(**self._saver.load()), setup.tracker()
        self._last: tuple[Fit | SpecimenFit, Record] | None = None
        if self._state.tracker is not None:
            self._tracker.load_state_dict(self._state.tracker)

    def run(self, notes: list[str]) -> tuple[Fit | SpecimenFit, Record]:
        """The fit of the last step in use, and the record of the whole run."""
        state, count = self._state, len(self._steps)
        with progress("Following the tips", count, quiet=self._quiet) as bar:
            bar.update(len(state.steps))
            for index in range(len(state.steps), count):
                state.steps.append(step_entry(self._series, index, self._attempt(index)))
                self._board.log("steps", 0, index + 1, step_scalars(state.steps[-1]))
                if self._saver.due or index + 1 == count:
                    self._saver.save(vars(state))
                bar.update()
        if state.last is None:
            self._saver.discard()
            reason = state.steps[self._series.shown]["reason"].partition(": ")[2]
            raise InputError(f"No step could be fitted. Step {self._series.shown + 1}: {reason}")
        if self._last is None:
            index, before = state.last
            self._tracker.load_state_dict(before)
            self._last = self._fit(index, self._steps[index].read())
        fit, run = self._last
        warnings = list(dict.fromkeys([*notes, *run["warnings"], *_step_warnings(state.steps)]))
        own = {"warnings": warnings, "preload": self._setup.config.load.preload, "steps": state.steps}
        own |= offset_entries(self._setup.series)
        return fit, with_growth(run | own, self._series)

    def _attempt(self, index: int) -> Record:
        if self._series.chosen is not None and index not in self._series.chosen:
            return {"reason": NOT_CHOSEN}
        try:
            data = self._steps[index].read()
        except InputError as error:
            return {"reason": f"unreadable: {error}"}
        before = self._tracker.state_dict()
        try:
            fit, run = self._last = self._fit(index, data)
        except TorchDmolError as error:
            return {"reason": f"{'no crack' if isinstance(error, NoCrackError) else 'failed'}: {error}"}
        self._state.tracker, self._state.last = self._tracker.state_dict(), (index, before)
        tips = run["tips"] if "tips" in run else [as_tip(run, run["fracture"] or {})]
        own = {
            key: run[key]
            for key in ("misfit_rms", "outliers", "trusted", "converged", "termination", "warnings")
        }
        return {"used": True, "points": len(fit.data), "tips": tips, **own}

    def _fit(self, index: int, data: Measurement) -> tuple[Fit | SpecimenFit, Record]:
        force, load = self._steps[index].force, self._setup.config.load
        change = None if force is None else force - (load.preload or 0)
        with collecting([]) as notes:
            fit = self._tracker.fit(data, change or None if self._setup.load.cells else None)
            fit = since_preload(fit, change, load.preload)
            return fit, fit_record(self._setup, fit, 0, notes)


def _step_warnings(steps: list[Record]) -> list[str]:
    followed = any(not is_held(tip) for step in steps for tip in step["tips"])
    groups: dict[str, list[int]] = {}
    for step in steps:
        kind = (step["reason"] or "").partition(":")[0]
        remarks = {
            f"left out ({kind})": kind not in ("", "not chosen"),
            "not trusted": step.get("trusted") is False,
            "with a tip that was held, not measured": followed and any(map(is_held, step["tips"])),
            "with warnings of their own, in steps.csv": step.get("warnings"),
        }
        for remark in (remark for remark, applies in remarks.items() if applies):
            groups.setdefault(remark, []).append(step["step"])
    return [f"{len(numbers)} step(s) {what}: {ranges(numbers)}." for what, numbers in groups.items()]
