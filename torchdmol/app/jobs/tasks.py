"""The tasks, for either kind of body. Each gives a record, and what the figures need."""

from contextlib import closing, suppress
from dataclasses import replace
from functools import partial

import torch

from torchdmol import threads
from torchdmol.app.config.domain import DomainSetup
from torchdmol.app.config.schema import Config
from torchdmol.app.config.setup import Setup
from torchdmol.app.config.source import Source
from torchdmol.app.config.specimen import SpecimenSetup
from torchdmol.app.display.board import Board
from torchdmol.app.folder import RunFolder
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.coupons import plan, run_coupons, set_up_coupons
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.figures import Plotter
from torchdmol.app.jobs.inspection import inspection_record
from torchdmol.app.jobs.inversion import Inversion
from torchdmol.app.jobs.outputs import Outcome, write_outputs
from torchdmol.app.jobs.placement import placed, standard_record
from torchdmol.app.jobs.records import fit_record, forward_record, job_record, solution_record, truth_record
from torchdmol.app.jobs.series import invert_steps
from torchdmol.app.jobs.tracking import Tracking
from torchdmol.app.jobs.workers import beside, is_small
from torchdmol.errors import TorchDmolError
from torchdmol.inverse.api import fit_field
from torchdmol.inverse.floor import error_floor
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.synthetic import noise_std
from torchdmol.inverse.workflows.maps.result import MapFit


def perform(config: Config, source: Source, folder: RunFolder) -> None:
    """Do the config's task, and write all that it gives into the folder."""
    with threads.at_most(config.threads or folder.launch.threads or threads.allowed()), Plotter() as plotter:
        _perform(config, source, folder, plotter)


def _perform(config: Config, source: Source, folder: RunFolder, plotter: Plotter) -> None:
    config = placed(config, source, folder)
    if config.coupons is None and config.task != "plan":
        kind = SpecimenSetup if config.has_specimen() else DomainSetup
        _run(kind(config, source.file, source.series), folder, plotter)
        return
    setup = SpecimenSetup(config)
    coupons = set_up_coupons(setup, source)
    with (
        closing(Board(folder.path)) as board,
        collecting([*folder.launch.warnings, *setup.warnings]) as notes,
    ):
        if config.task == "plan":
            outcome = plan(setup, coupons, notes)
        else:
            outcome = run_coupons(setup, coupons, folder, notes, partial(_run, plotter=plotter))
        write_outputs(setup, outcome, folder, board, plotter)


def _run(setup: Setup, folder: RunFolder, plotter: Plotter) -> Outcome:
    with (
        closing(Board(folder.path)) as board,
        collecting([*folder.launch.warnings, *setup.warnings]) as notes,
    ):
        if setup.config.is_inversion():
            setup.noisy()  # a fault here would otherwise be met, and recorded, by each realization in turn
        if setup.config.output.figures and setup.config.task != "map":  # a map's fit cannot be sent to it
            plotter.prepare()  # only now, since making synthetic data takes all cores
        if setup.config.is_inversion():
            outcome = _invert(setup, folder, board, notes)
        elif setup.config.task == "fracture":
            outcome = _fracture(setup, folder, board, notes)
        else:
            outcome = _forward(setup, notes) if setup.config.task == "forward" else _inspect(setup, notes)
        outcome.record.update(standard_record(setup, outcome.record["runs"]))
        write_outputs(setup, outcome, folder, board, plotter)
    return outcome


def _invert(setup: Setup, folder: RunFolder, board: Board, notes: list[str]) -> Outcome:
    truth = setup.material
    if isinstance(setup, DomainSetup) and setup.config.domain.center == "auto":
        notes += setup.crack.warnings
    if truth is None:
        return _inverted(setup, folder, board, notes)
    with beside(partial(_floor, setup), fork=is_small(setup.clean.points)) as floor:
        outcome = _inverted(setup, folder, board, notes)
        is_relative = (outcome.fit if setup.series is None else outcome.fit.fit).relative
        outcome.record.update(
            truth=truth_record(setup), **({"error_floor": None} if is_relative else floor())
        )
    return outcome


def _inverted(setup: Setup, folder: RunFolder, board: Board, notes: list[str]) -> Outcome:
    if setup.series is not None:
        series, run = invert_steps(setup, folder, board, notes)
        fitted = _fitted(setup, series.fit, [run])
        return replace(fitted, adam=series.fit.adam, steps=series.refinement, fit=series)
    inversion = Inversion(setup, folder, board, notes)
    runs = inversion.run()
    fit, steps = inversion.first_fit()
    return replace(_fitted(setup, fit, runs), adam=fit.adam, steps=steps)


def _fitted(setup: Setup, fit: Fit | SpecimenFit, runs: list[Record]) -> Outcome:
    record = job_record(setup, len(fit.data)) | solution_record(fit.solution) | {"runs": runs}
    found = fit if isinstance(fit, MapFit) else None
    return Outcome(record, fit.solution, fit.data, fit.residual, fit.outliers, fit=fit, map=found)


def _floor(setup: Setup) -> Record:
    """The error floor for the noise that was added, where it can be had. No fit depends on it."""
    level, floor = setup.noise_level, None
    load_unknown = setup.load.measured and setup.file is not None
    if level and not (load_unknown or setup.clean.is_strain or setup.method.map):
        body = (setup.body, setup.given_material, setup.true_load)
        points, noise = setup.used(setup.clean).points, noise_std(setup.clean, level)
        with suppress(TorchDmolError):
            floor = error_floor(*body, points, noise, unknowns=setup.unknowns, measured=setup.load.measured)
    return {"error_floor": floor}


def _forward(setup: Setup, notes: list[str]) -> Outcome:
    solution = setup.solved()
    run, data, residual = forward_record(setup, solution, notes), None, None
    if setup.file is not None:
        data = setup.used(setup.noisy())
        residual = data.values - solution.displacement(data.points)
        run["misfit_rms"] = float(residual.square().mean().sqrt())
    record = job_record(setup, None if data is None else len(data)) | solution_record(solution)
    return Outcome(record | {"runs": [run]}, solution, data, residual)


def _fracture(setup: Setup, folder: RunFolder, board: Board, notes: list[str]) -> Outcome:
    if setup.series is not None:
        fit, run = Tracking(setup, folder, board).run(notes)
        return _fitted(setup, fit, [run])
    if setup.config.domain.center == "auto":
        fit = setup.tracker().fit(setup.noisy())
    else:
        fit = fit_field(setup.body, setup.given_material, setup.load, setup.noisy(), **setup.fit_options)
    return _fitted(setup, fit, [fit_record(setup, fit, 0, notes)])


def _inspect(setup: Setup, notes: list[str]) -> Outcome:
    data = setup.noisy()
    found = inspection_record(setup, data)
    if found and (warnings := [note for note in notes if note not in setup.warnings]):
        found["warnings"] = warnings
    has_body = setup.config.has_body() and (found or {}).get("crack", True)
    record = job_record(setup, int(setup.usable(data.points).sum()) if has_body else None)
    record["data"]["extent"] = torch.stack([data.points.amin(0), data.points.amax(0)], 1).tolist()
    return Outcome(record | {"inspection": found, "runs": []}, data=data)
