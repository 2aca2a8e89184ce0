"""``task=invert`` or ``task=map`` over a series, with progress, curves and checkpoints."""

from collections.abc import Callable, Generator, Iterator
from contextlib import closing
from dataclasses import asdict
from functools import partial
from typing import Any

from torch import Tensor

from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.display.terminal import progress
from torchdmol.app.folder import RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.descent_log import TAGS
from torchdmol.app.jobs.entries import Record, fracture_entry, point_entry
from torchdmol.app.jobs.records import fit_record
from torchdmol.app.jobs.saving import Saver
from torchdmol.app.jobs.steps import as_tip, estimate_entries, offset_entries, step_entry, step_scalars
from torchdmol.app.jobs.workers import in_worker_processes, is_small
from torchdmol.errors import TorchDmolError
from torchdmol.forward.fracture import SingularPoint
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.inverse.workflows.series.result import Progress, SeriesFit, StepResult
from torchdmol.inverse.workflows.series.run import SeriesRun

_STAGES = {
    "pilot": "Fitting a first step",
    "steps": "Measuring each step",
    "sum": "Summing the steps in use",
    "fit": "Fitting their sum",
    "tips": "Reading each step's tips",
}
_FOLLOWED_BY = {"pilot": "steps", "steps": "sum", "sum": "fit"}
_NO_TIPS = "The last step in use gave no fracture parameters. The other steps' are in steps.csv."


def invert_steps(setup: Setup, folder: RunFolder, board: Board, notes: list[str]) -> tuple[SeriesFit, Record]:
    """The fit, and the record of its run."""
    saver, run = Saver(setup, folder, board), _new_run(setup)
    try:
        with closing(_units(run, notes, fork=is_small(setup.clean.points))) as units:
            _follow(run, units, saver, board, notes, len(setup.steps), quiet=folder.launch.quiet)
        series = run.result()
    except TorchDmolError:
        saver.discard()
        raise
    record = _record(setup, series, notes)
    for step in record["steps"]:
        board.log("steps", 0, step["step"], step_scalars(step))
    fit, curves = series.fit, list[Tensor]()
    if isinstance(fit, MapFit):
        curves = [*fit.history.T, fit.penalty, fit.weight]
    elif adam := fit.adam:
        curves = [adam.objective, adam.energy, adam.total_variation, adam.penalty, adam.weight]
    for iteration, values in enumerate(zip(*curves, strict=True)):
        board.log("adam", 0, iteration, dict(zip(TAGS, map(float, values), strict=True)))
    for iteration, refined in enumerate(series.refinement):
        board.log("refine", 0, iteration, {"misfit_rms": refined.misfit_rms})
    return series, record


def _new_run(setup: Setup) -> SeriesRun:
    assert setup.series is not None
    keys = {"use": setup.series.chosen, "preload": setup.config.load.preload, **asdict(setup.config.fracture)}
    return SeriesRun(setup.body, setup.load, setup.steps, setup.method, **keys)


def _units(run: SeriesRun, notes: list[str], *, fork: bool) -> Generator[Progress, None, None]:
    """Advance the run to its end. Spare cores take their share of each stage's steps."""
    while not run.done:
        pieces = [partial(_with_warnings, piece) for piece in run.pieces()]
        if not pieces:
            yield run.advance()
        with in_worker_processes(pieces, fork=fork) as answers:
            for answer, warnings in (each or (None, []) for each in answers):
                notes += [note for note in warnings if note not in notes]
                yield run.advance(answer)


def _with_warnings(piece: Callable[[], Any]) -> tuple[Any, list[str]]:
    with collecting([]) as warnings:
        return piece(), warnings


def _follow(
    run: SeriesRun,
    units: Iterator[Progress],
    saver: Saver,
    board: Board,
    notes: list[str],
    steps: int,
    *,
    quiet: bool,
) -> None:
    logged, shown = 0, "pilot"
    if saved := saver.load():
        run.load_state_dict(saved["run"])
        notes[:], logged = dict.fromkeys([*notes, *saved["notes"]]), saved["logged"]
    with progress("Going on" if saved else _STAGES["pilot"], 1, quiet=quiet) as bar:
        for stage, done, count in units:
            if saver.due or done == count:
                for number, row in enumerate(run.rows[logged:], logged + 1):
                    logged = number
                    if row.response is not None and row.misfit_rms is not None:
                        values = {"response": row.response.value, "misfit_rms": row.misfit_rms}
                        board.log("first_pass", 0, number, values)
                saver.save({"run": run.state_dict(), "notes": notes, "logged": logged})
            if done == count and stage in _FOLLOWED_BY:  # a long fit may be next, so it is named beforehand
                stage, done, count = _FOLLOWED_BY[stage], 0, 1 if stage == "sum" else steps
            if stage != shown or done < bar.n:
                shown = stage
                bar.set_description(_STAGES[stage], refresh=False)
                bar.reset(count)
            bar.total = count
            bar.update(done - bar.n)


def _record(setup: Setup, series: SeriesFit, notes: list[str]) -> Record:
    assert setup.series is not None
    run = fit_record(setup, series.fit, 0, notes)
    steps = [step_entry(setup.series, k, _step(row, run)) for k, row in enumerate(series.steps)]
    tips = [step["tips"] for step in steps if step["used"]][-1]
    if not run["relative"] and (run.get("tips") or (run.get("fracture") or {}).get("intensities")):
        run["warnings"] += [] if tips else [_NO_TIPS]
        if "tips" in run:
            run["tips"] = tips
        else:
            run["fracture"] = {key: tips[0][key] for key in run["fracture"]} if tips else None
    extra = estimate_entries("preload", series.preload) | {"shared_noise": series.shared_noise}
    return run | extra | offset_entries(setup.series) | {"steps": steps}


def _step(row: StepResult, run: Record) -> Record:
    tips = [
        point_entry(tip, relative=False)
        if isinstance(tip, SingularPoint)
        else as_tip(run, fracture_entry(tip, relative=False))
        for tip in row.tips
    ]
    return (
        {key: getattr(row, key) for key in ("force", "used", "reason", "misfit_rms", "points", "outliers")}
        | estimate_entries("response", row.response)
        | estimate_entries("modulus_ratio", row.modulus_ratio)
        | {"tips": tips}
    )
