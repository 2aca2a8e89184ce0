"""Everything that a finished task leaves in its folder."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from torch import Tensor

from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.display.plots.subject import Subject, history_of
from torchdmol.app.display.report import write_report
from torchdmol.app.display.rows import has_scale
from torchdmol.app.folder import RESULT, RunFolder
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.figures import Plotter
from torchdmol.app.jobs.map_outputs import export_map
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.result import AdamResult, RefineStep
from torchdmol.inverse.workflows.coupons.result import Drawing
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.io.abaqus import write_cards
from torchdmol.io.export import write_phases, write_regions, write_steps, write_tips, write_vtu
from torchdmol.io.files import write_bytes, write_json
from torchdmol.io.results import Result, load_result
from torchdmol.io.sampling import FieldGrid, FieldMesh, sample_fields, sample_specimen
from torchdmol.model.measurement import Measurement

_FIRST_KEYS = ("task", "exponents", "data", "runs")


@dataclass(frozen=True)
class Outcome:
    """A task's record, and what the figures need of its first run.

    Attributes:
        fit: The library's answer, for a field or a series, by which a coupon is joined to the others.
        coupons: The coupons of a joint fit or a plan, which has no solution of its own.
        map: The fit itself, if it is a map.
    """

    record: Record
    solution: Solution | BodySolution | None = None
    data: Measurement | None = None
    residual: Tensor | None = None
    outliers: Tensor | None = None
    adam: AdamResult | None = None
    steps: Sequence[RefineStep] = ()
    fit: Any = None
    coupons: Mapping[str, Setup] | None = None
    map: MapFit | None = None


def write_outputs(setup: Setup, outcome: Outcome, folder: RunFolder, board: Board, plotter: Plotter) -> None:
    """Write ``result.json`` first, so that no failure costs the numbers; then the rest from that file."""
    head = {**folder.stamp, "experiment": folder.launch.experiment, **dict.fromkeys(_FIRST_KEYS)}
    write_json(folder.path / RESULT, head | outcome.record)
    result = load_result(folder.path)
    if setup.series is not None:
        write_steps(
            folder.path,
            result,
            [setup.config.data.steps, setup.config.data.log, *(row.path for row in setup.series.table.rows)],
        )
    if outcome.coupons is not None:
        if result.runs:
            _export_regions(folder.path, result)
        drawings = {
            name: Drawing(each.body, each.true_load, each.config.specimen.angle_deg)
            for name, each in outcome.coupons.items()
        }
        subject = Subject(result, coupons=drawings)
    elif outcome.solution is None:
        subject = _inspected(setup, outcome, result)
    elif outcome.map is not None:
        _export_regions(folder.path, result)
        subject = _solved(setup, outcome, result, export_map(setup, outcome.map, folder.path, result))
    else:
        subject = _solved(setup, outcome, result, _export(folder.path, outcome.solution, result))
    for name, picture in plotter.pictures(subject).items() if setup.config.output.figures else ():
        write_bytes(folder.path / f"{name}.png", picture)
        board.image(name, picture)
    write_report(folder.path, result)
    board.conclude(setup.config, folder.launch, result)


def _export(folder: Path, solution: Solution | BodySolution, result: Result) -> FieldGrid | FieldMesh:
    """Write the files for other programs. Returns the fields, as they were sampled for one of them."""
    run = result.runs[0]
    fields: FieldGrid | FieldMesh
    if isinstance(solution, Solution):
        write_phases(folder / "phases.csv", result.runs)
        fields = sample_fields(solution, run.material)
    else:
        _export_regions(folder, result)
        fields = sample_specimen(solution)
    write_vtu(folder / "fields.vtu", fields)
    return fields


def _export_regions(folder: Path, result: Result) -> None:
    run = result.runs[0]
    write_regions(folder / "regions.csv", result.runs)
    if run.tips:
        write_tips(folder / "tips.csv", result.runs)
    if has_scale(run) and result.task != "plan":
        write_cards(folder / "materials.inp", run, result.config["material"]["plane"], result.units["stress"])


def _inspected(setup: Setup, outcome: Outcome, result: Result) -> Subject:
    data, is_placed = outcome.data, result.data["points_used"] is not None
    assert data is not None
    subject = Subject(result, inspected=(data, setup.usable(data.points) if is_placed else None))
    if setup.config.has_specimen():
        return replace(subject, body=setup.body, load=setup.true_load)
    return replace(subject, body=setup.body) if is_placed else subject


def _solved(setup: Setup, outcome: Outcome, result: Result, fields: FieldGrid | FieldMesh) -> Subject:
    solution, data, residual = outcome.solution, outcome.data, outcome.residual
    assert solution is not None
    subject = Subject(
        result,
        fields=partial(copy, fields),  # a lambda could not be pickled for the drawing process
        misfit=None if data is None or residual is None else (data, residual, outcome.outliers),
        rigid=setup.load.measured,
        history=outcome.map.history if outcome.map else history_of(outcome.adam),
        steps=outcome.steps,
        map=outcome.map,
        true_body=setup.body if outcome.map else None,
    )
    if isinstance(solution, Solution):
        return replace(subject, body=solution.domain)
    return replace(subject, body=solution.specimen, load=setup.true_load)
