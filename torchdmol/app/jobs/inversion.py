"""Every noise realization in turn, with progress, curves and checkpoints.

On a domain or a map, the realizations go through Adam in batches, and are then refined one by one.
A specimen's regions need no Adam stage.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from torch import Tensor

from torchdmol.app.config import releases
from torchdmol.app.config.failures import cause_of, lacks_memory, worth_retrying
from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.display.terminal import progress
from torchdmol.app.folder import CURVES, RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.descent_log import log_step, write_curves
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.records import fit_record
from torchdmol.app.jobs.saving import Saver
from torchdmol.app.jobs.workers import in_worker_processes, is_small
from torchdmol.errors import SolverError
from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.energy.adam import AdamStage
from torchdmol.inverse.result import Fit, RefineStep, SpecimenFit
from torchdmol.inverse.workflows.stages import Stages

Fitted = tuple[Fit | SpecimenFit, list[RefineStep]]

# What a computation may raise, InputError and SolverError included. A full disk is no realization's fault.
_FAILURES = (RuntimeError, ValueError, ArithmeticError, LookupError, MemoryError)


@dataclass
class _State:
    """What a checkpoint holds.

    Attributes:
        runs: The record of each realization that has ended, well or not.
        batch, stage, notes: The realizations in hand, the state of their Adam stage, and its warnings.
        curves: Each realization's steps of Adam; see ``log_step``.
        first: The first realization that ended well, whose fit the figures show, with its batch and stage.
    """

    runs: dict[int, Record] = field(default_factory=dict)
    batch: list[int] = field(default_factory=list)
    stage: dict[str, Any] | None = None
    notes: list[str] = field(default_factory=list)
    first: tuple[int, list[int], dict[str, Any] | None] | None = None
    curves: dict[int, Tensor] = field(default_factory=dict)


class Inversion:
    """Runs the realizations batch by batch. The failure of one is recorded, and costs no other.

    A lack of memory ends the job instead, and leaves its checkpoint. A failure that the input does not
    explain is tried again on resuming.
    """

    def __init__(self, setup: Setup, folder: RunFolder, board: Board, notes: list[str]) -> None:
        self._setup, self._folder, self._board, self._notes = setup, folder, board, notes
        self._method = setup.method
        self._saver = Saver(setup, folder, board)
        self._state = self._load()
        self._first: Fitted | None = None
        self._error: Exception | None = None

    def run(self) -> list[Record]:
        """The record of every realization, in order. Raises if none gave an answer."""
        noise, state = self._setup.config.noise, self._state
        if state.batch:
            self._attempt(state.batch)
        while waiting := [number for number in range(noise.realizations) if number not in state.runs]:
            self._attempt(waiting[: noise.batch_size if self._method.takes_batches else 1])
        if state.first is None:
            if not any(worth_retrying(run["error"]) for run in state.runs.values()):
                self._saver.discard()
            raise self._error or SolverError(state.runs[0]["error"])
        write_curves(self._folder.path / CURVES, state.curves, state.runs)
        return [state.runs[number] for number in range(noise.realizations)]

    def first_fit(self) -> Fitted:
        """The first good fit, with its refinement's steps. After a resume it is refined once more."""
        if self._first is None:
            assert self._state.first is not None
            number, batch, saved = self._state.first
            steps: list[RefineStep] = []
            with collecting([]):
                fit = self._prepare(batch, saved).answer(batch.index(number), steps.append)
            self._first = fit, steps
        return self._first

    def _load(self) -> _State:
        state = _State(**self._saver.load())
        state.runs = {
            number: releases.completed_run(run)
            for number, run in state.runs.items()
            if not worth_retrying(run.get("error"))
        }
        return state

    def _attempt(self, batch: list[int]) -> None:
        """Run the realizations together, or else one by one, which also takes less memory."""
        self._run_together(batch)
        for number in batch:
            if number not in self._state.runs:
                self._run_together([number])

    def _run_together(self, batch: list[int]) -> None:
        state = self._state
        if batch != state.batch:
            state.batch, state.stage, state.notes = batch, None, []
        try:
            with collecting(state.notes):
                stages = self._prepare(batch, state.stage)
                if stages.adam:
                    self._descend(stages.adam)
        except _FAILURES as error:
            if len(batch) == 1:
                self._fail(batch[0], error)
        else:
            self._finish_batch(stages)
        state.batch, state.stage = [], None

    def _prepare(self, batch: list[int], saved: dict[str, Any] | None) -> Stages:
        setup = self._setup
        stages = Stages.of(setup.fitted_body, setup.load, setup.noisy(batch), self._method)
        if stages.adam and saved is not None:
            stages.adam.load_state_dict(saved)
        return stages

    def _descend(self, stage: AdamStage) -> None:
        label = self._label("Adam", self._state.batch)
        with progress(label, stage.iterations, quiet=self._folder.launch.quiet) as bar:
            while not stage.done:
                step = stage.step()
                log_step(self._setup, self._board, stage, step, self._state.batch, self._state.curves)
                bar.set_postfix_str(f"J = {float(step.terms.objective.mean()):.4g}", refresh=False)
                bar.update(step.iteration + 1 - bar.n)
                if self._saver.due:
                    self._save(stage)
            bar.total = bar.n
        self._save(stage)

    def _finish_batch(self, stages: Stages) -> None:
        """Refine the batch's realizations: on the spare cores, unless one fit is large enough to use them."""
        state = self._state
        waiting = [index for index, number in enumerate(state.batch) if number not in state.runs]
        pieces = [partial(self._finish_quietly, stages, index) for index in waiting]
        with in_worker_processes(pieces, fork=is_small(stages.problem.data.points)) as answers:
            for index, answer in zip(waiting, answers, strict=True):
                if answer is None:
                    self._finish(stages, index)
                    continue
                number, (record, curves) = state.batch[index], answer
                for count, values in enumerate(curves):
                    self._board.log("refine", number, count, values)
                self._keep(number, record)
                self._save()

    def _finish_quietly(self, stages: Stages, index: int) -> tuple[Record, list[dict[str, float]]]:
        """A realization's record and curves, with nothing shown or written."""
        steps: list[RefineStep] = []
        _, record = self._recorded(stages, index, steps.append)
        return record, [self._curves(stages.problem, step) for step in steps]

    def _finish(self, stages: Stages, index: int) -> None:
        number = self._state.batch[index]
        steps: list[RefineStep] = []
        quiet = self._folder.launch.quiet or not self._setup.config.refine.enabled

        def on_step(step: RefineStep) -> None:
            self._board.log("refine", number, len(steps), self._curves(stages.problem, step))
            steps.append(step)
            bar.set_postfix_str(f"{step.stage}, misfit = {step.misfit_rms:.4g}", refresh=False)
            bar.update()

        try:
            with progress(
                self._label("Refinement" if stages.adam else "Fit", [number]), None, quiet=quiet
            ) as bar:
                fit, record = self._recorded(stages, index, on_step)
        except _FAILURES as error:
            self._fail(number, error)
        else:
            self._keep(number, record, (fit, steps))
        self._save()

    def _recorded(
        self, stages: Stages, index: int, on_step: Callable[[RefineStep], None]
    ) -> tuple[Fit | SpecimenFit, Record]:
        with collecting([*self._notes, *self._state.notes]) as notes:
            fit = stages.answer(index, on_step)
            return fit, fit_record(self._setup, fit, self._state.batch[index], notes)

    def _keep(self, number: int, record: Record, fitted: Fitted | None = None) -> None:
        state = self._state
        state.runs[number] = record
        if state.first is None or number < state.first[0]:
            state.first, self._first = (number, state.batch, state.stage), fitted

    def _fail(self, number: int, error: Exception) -> None:
        if lacks_memory(error):
            raise error
        self._state.runs[number] = {"realization": number, "error": cause_of(error)}
        self._error = self._error or error

    def _save(self, stage: AdamStage | None = None) -> None:
        if stage is not None:
            self._state.stage = stage.state_dict()
        self._saver.save(vars(self._state))

    def _curves(self, problem: Problem[Any], step: RefineStep) -> dict[str, float]:
        error = None if self._method.map or not problem.has_scale else self._setup.error_of(step.material)
        return {"misfit_rms": step.misfit_rms} | ({} if error is None else {"l1_error": error})

    def _label(self, stage: str, batch: list[int]) -> str:
        count = self._setup.config.noise.realizations
        span = f"{batch[0] + 1}" + (f"-{batch[-1] + 1}" if len(batch) > 1 else "")
        return stage if count == 1 else f"{stage}, {span} of {count}"
