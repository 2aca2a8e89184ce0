"""Everything that a finished task leaves in its folder."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from torch import Tensor

from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.display.plots import curves, drawing, maps, shapes
from torchdmol.app.display.plots.catalogue import Subject, catalogue
from torchdmol.app.display.plots.style import as_png
from torchdmol.app.display.report import write_report
from torchdmol.app.display.rows import has_scale
from torchdmol.app.folder import RESULT, RunFolder
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.map_outputs import export_map
from torchdmol.app.jobs.workers import shared_out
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

Figures = dict[str, Callable[[], Figure]]  # by name, the function that draws each

_SLOWEST = ("misfit", "profiles", "stress")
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


def write_outputs(setup: Setup, outcome: Outcome, folder: RunFolder, board: Board) -> None:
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
        figures = catalogue(Subject(result, coupons=drawings))
    elif outcome.solution is None:
        figures = _inspection_figures(setup, outcome, result)
    elif outcome.map is not None:
        _export_regions(folder.path, result)
        figures = _figures(setup, outcome, result, export_map(setup, outcome.map, folder.path, result))
    else:
        figures = _figures(setup, outcome, result, _export(folder.path, outcome.solution, result))
    if setup.config.output.figures:
        _save(figures, folder.path, board)
    write_report(folder.path, result)
    board.conclude(setup.config, folder.launch, result)


def _save(figures: Figures, folder: Path, board: Board) -> None:
    """Draw the figures on all cores. The slowest start first, so that no core is left with one at the end."""
    names = sorted(figures, key=lambda name: name not in _SLOWEST)
    pictures = dict(zip(names, shared_out([partial(_picture, figures[name]) for name in names]), strict=True))
    for name in figures:
        write_bytes(folder / f"{name}.png", pictures[name])
        board.image(name, pictures[name])


def _picture(draw: Callable[[], Figure]) -> bytes:
    return as_png(draw())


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


def _inspection_figures(setup: Setup, outcome: Outcome, result: Result) -> Figures:
    config, data, placed = setup.config, outcome.data, result.data["points_used"] is not None
    assert data is not None
    overlay: maps.Overlay
    figures: Figures = {}
    if config.has_specimen():
        figures["specimen"] = partial(
            drawing.specimen_figure, setup.body, setup.true_load, result, data.points
        )
        overlay = partial(drawing.draw_specimen, specimen=setup.body, load=setup.true_load)
    elif suggestion := result.inspection.get("suggestion"):
        overlay = partial(drawing.draw_suggestion, keys=suggestion)
    else:
        domain, given = setup.body if placed else None, config.domain.center
        center = domain.center if domain else None if given == "auto" else given
        overlay = partial(shapes.draw_placement, domain=domain, center=center)
    return figures | {
        "data": partial(maps.data_figure, data, setup.usable if placed else None, overlay, result)
    }


def _figures(setup: Setup, outcome: Outcome, result: Result, fields: FieldGrid | FieldMesh) -> Figures:
    solution, data, residual = outcome.solution, outcome.data, outcome.residual
    assert solution is not None
    return catalogue(
        Subject(
            result,
            body=solution.domain if isinstance(solution, Solution) else solution.specimen,
            load=setup.true_load,
            fields=lambda: fields,
            misfit=None if data is None or residual is None else (data, residual, outcome.outliers),
            rigid=setup.load.measured,
            history=outcome.map.history if outcome.map else curves.history_of(outcome.adam),
            steps=outcome.steps,
            map=outcome.map,
            true_body=setup.body if outcome.map else None,
        )
    )
