"""The curves of the Adam stage: in TensorBoard as it runs, and in ``adam.csv`` at the end."""

import math
from collections.abc import Mapping
from pathlib import Path

import torch
from torch import Tensor

from torchdmol.app.config.setup import Setup
from torchdmol.app.display.board import Board
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.maps import shape_errors
from torchdmol.inverse.energy.adam import AdamStage, AdamStep
from torchdmol.inverse.energy.sector_adam import SectorAdam
from torchdmol.inverse.workflows.maps.adam import MapAdam
from torchdmol.io.files import write_csv
from torchdmol.model.material import Material

TAGS = ("J", "J0", "TV", "penalty", "weight")  # of the ``Terms``
_COLUMNS = ("step", "seconds", "objective", "energy", "penalty", "weight", "l1_error", "shape_error")


def log_step(
    setup: Setup, board: Board, stage: AdamStage, step: AdamStep, batch: list[int], curves: dict[int, Tensor]
) -> None:
    """Show one step of the realizations in ``batch``, and add a row to each one's entry of ``curves``."""
    errors = _errors(setup, stage, step.stiffness)
    shown = dict(zip(TAGS, step.terms, strict=True)) | {"gradient_norm": step.gradient_norm} | errors
    kept = step.terms._asdict() | errors | {"seconds": step.seconds}
    for index in step.active.nonzero()[:, 0].tolist():
        values = {name: float(column[index]) for name, column in shown.items()}
        board.log("adam", batch[index], step.iteration, values | {"rate": step.rate})
        entries = (float(kept[name][index]) if name in kept else math.nan for name in _COLUMNS[1:])
        row = torch.tensor([[step.iteration, *entries]], dtype=torch.float64)
        earlier = curves.get(batch[index], row).cpu()
        curves[batch[index]] = torch.cat([earlier[earlier[:, 0] < step.iteration], row])


def write_curves(path: Path, curves: Mapping[int, Tensor], runs: Mapping[int, Record]) -> None:
    """A row for the start of each step. A domain's last row holds the time and the error of Adam's answer."""
    rows = []
    for number, curve in sorted(curves.items()):
        for step, *values in curve.tolist():
            known = {
                name: value for name, value in zip(_COLUMNS[1:], values, strict=True) if not math.isnan(value)
            }
            rows.append({"realization": number, **dict.fromkeys(_COLUMNS), **known, "step": int(step)})
        if adam := runs[number].get("adam"):
            end = {"step": adam["iterations"], "seconds": adam["seconds"], "l1_error": adam["l1_error"]}
            rows.append({"realization": number, **end})
    if rows:
        write_csv(path, rows)


def _errors(setup: Setup, stage: AdamStage, stiffness: Tensor) -> dict[str, Tensor]:
    """The error ``(R,)`` of a stiffness ``(R, C, 6)`` under its name, where the truth is known."""
    if setup.material is not None and isinstance(stage, MapAdam):
        return {"shape_error": shape_errors(setup, stage.problem.cells, stiffness)}
    if setup.material is not None and isinstance(stage, SectorAdam) and stage.problem.has_scale:
        sectors = Material(stiffness, stage.problem.domain.sector_edges(stiffness.shape[-2]))
        return {"l1_error": sectors.l1_error(setup.material, setup.body)}
    return {}
