"""Results for other programs: phases, regions, tips, steps and maps as CSV, and fields as VTU."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import meshio
import numpy as np

from torchdmol.io.files import atomic, write_csv
from torchdmol.io.results import Result, Run, SpecimenRun
from torchdmol.io.sampling import FieldGrid, FieldMesh
from torchdmol.model.measurement import Measurement
from torchdmol.model.paths import at_home
from torchdmol.model.stiffness import NAMES

_FACTORS = ("K_I", "K_II", "T", "T_upper", "T_lower")
_TENSORS = ("strain_xx", "strain_yy", "gamma_xy", "stress_xx", "stress_yy", "stress_xy")
_STEP_HEADERS = (b"step,file,force,used,reason,response,", b"step,file,force,found")


def write_phases(path: Path, runs: Iterable[Run]) -> None:
    """One row for each phase of each realization, with its standard deviations."""
    rows = []
    for run in runs:
        for index in range(len(run.engineering)):
            edges = dict(zip(("from_deg", "to_deg"), run.material.edges_deg[index:], strict=False))
            stds = [] if run.edge_std_deg is None else run.edge_std_deg[index:].tolist()
            head = {"realization": run.realization, "phase": index + 1}
            rows.append(head | _material_row(run, index, edges, dict(zip(edges, stds, strict=False))))
    write_csv(path, rows)


def write_regions(path: Path, runs: Iterable[SpecimenRun]) -> None:
    """One row for each region of each realization, with its standard deviations."""
    rows = [
        {"realization": run.realization, "region": name, "symmetry": run.symmetry[index]}
        | _material_row(run, index, {}, {})
        for run in runs
        for index, name in enumerate(run.material.names)
    ]
    write_csv(path, rows)


def write_tips(path: Path, runs: Iterable[SpecimenRun]) -> None:
    """One row for each crack tip of each realization."""
    rows = []
    for run in runs:
        for number, tip in enumerate(run.tips, 1):
            head = {"realization": run.realization, "tip": number}
            rows.append(head | _tip_row(tip, _FACTORS) | {"trusted": run.trusted})
    write_csv(path, rows)


def write_steps(folder: Path, result: Result, inputs: Iterable[str | Path | None]) -> None:
    """One row for each step, in ``steps.csv``; or under the next free name, if a user's file has that one."""
    rows = []
    for step in result.runs[0].steps if result.runs else result.inspection["steps"]:
        rows.append({key: value for key, value in step.items() if key not in ("tips", "warnings")})
        for number, tip in enumerate(step.get("tips", ()), 1):
            keys = [key for key in (*_FACTORS, "advance", "da_dN") if tip.get(key) is not None]
            rows[-1] |= {f"tip_{number}_{key}": value for key, value in _tip_row(tip, keys).items()}
        if "warnings" in step:
            rows[-1]["warnings"] = " | ".join(step["warnings"])
    read = {Path(at_home(path)).resolve() for path in inputs if path is not None}
    paths = (folder / ("steps" + "_result" * count + ".csv") for count in itertools.count())
    free = (
        path for path in paths if path.resolve() not in read and (not path.exists() or is_step_output(path))
    )
    write_csv(next(free), rows)


def is_step_output(path: Path) -> bool:
    """Whether ``write_steps`` wrote the file."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(64).startswith(_STEP_HEADERS)


def write_map(path: Path, points: np.ndarray, cells: np.ndarray, columns: Mapping[str, np.ndarray]) -> None:
    """One row for each of ``points (N, 2)``, with the ``columns (T,)`` of its entry in ``cells (N,)``.

    A cell's values are turned into text once, since there may be a million points.
    """
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    texts = [
        ",".join(f"{value:.8g}" if isinstance(value, float) else str(value) for value in row) for row in rows
    ]
    with atomic(path) as scratch, scratch.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join(["x", "y", *columns]) + "\n")
        places = zip(*points.T.tolist(), cells.tolist(), strict=True)
        file.writelines(f"{x!r},{y!r},{texts[cell]}\n" for x, y, cell in places)


def write_field(path: Path, field: Measurement, unit: str | None) -> None:
    """Displacements, in the plainest form that ``read_field`` takes."""
    names = [f"{name} [{unit}]" if unit else name for name in "xyuv"]
    rows = np.hstack([field.points.numpy(), field.values.numpy()]).tolist()
    write_csv(path, [dict(zip(names, row, strict=True)) for row in rows])


def write_vtu(
    path: Path, fields: FieldGrid | FieldMesh, by_element: Mapping[str, np.ndarray] | None = None
) -> None:
    """Displacement, strain, stress and the number of the phase or region, at the corners of small cells.

    Args:
        by_element: More values ``(T,)``, one for each triangle of a specimen. They become cell data.
    """

    def spatial(planar: np.ndarray) -> np.ndarray:
        return np.pad(planar.reshape(-1, 2), ((0, 0), (0, 1)))

    values = {"displacement": spatial(fields.displacement)}
    in_cells = {}
    if isinstance(fields, FieldMesh):
        owners = fields.element[fields.triangles[:, 0]]
        in_cells = {name: [column[owners]] for name, column in (by_element or {}).items()}
        cells, values["region"] = ("triangle", fields.triangles), fields.region + 1
    else:
        cells, values["phase"] = ("quad", _quads(fields)), np.tile(fields.phase + 1, len(fields.points))
    values |= dict(
        zip(_TENSORS, np.concatenate([fields.strain, fields.stress], -1).reshape(-1, 6).T, strict=True)
    )
    with atomic(path) as scratch:
        meshio.Mesh(spatial(fields.points), [cells], point_data=values, cell_data=in_cells).write(
            scratch, "vtu"
        )


def read_vtu(path: Path) -> tuple[FieldGrid | FieldMesh, dict[str, np.ndarray]]:
    """Read a file of ``write_vtu`` back. Each facet of a specimen counts as an element of its own."""
    mesh = meshio.vtu.read(str(path))
    values, (cells,) = mesh.point_data, mesh.cells
    strain, stress = np.split(np.stack([values[name] for name in _TENSORS], 1), 2, 1)
    fields = mesh.points[:, :2], values["displacement"][:, :2], strain, stress
    if cells.type == "quad":
        rays = cells.data[0, 1] - cells.data[0, 0]
        points, displacement, strain, stress = (each.reshape(-1, rays, each.shape[1]) for each in fields)
        return FieldGrid(points, displacement, strain, stress, values["phase"][:rays] - 1), {}
    element = np.zeros(len(mesh.points), int)
    element[cells.data] = np.arange(len(cells.data))[:, None]
    by_element = {name: np.array(column) for name, (column,) in mesh.cell_data.items()}
    return FieldMesh(*fields, values["region"] - 1, cells.data, element), by_element


def _tip_row(tip: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    values = dict(zip("xy", tip["at"], strict=True)) | {key: tip.get(key) for key in keys}
    stds = dict(zip(("x_std", "y_std"), tip.get("at_std") or (None, None), strict=True))
    return values | stds | {f"{key}_std": tip.get(f"{key}_std") for key in keys}


def _quads(grid: FieldGrid) -> np.ndarray:
    index = np.arange(math.prod(grid.points.shape[:2])).reshape(grid.points.shape[:2])
    quads = np.stack([index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]], -1)
    return quads[:, grid.phase[:-1] == grid.phase[1:]].reshape(-1, 4)


def _material_row(
    run: Run | SpecimenRun, index: int, values: dict[str, Any], stds: dict[str, Any]
) -> dict[str, Any]:
    """``values`` and the constants of one phase or region, and then the deviation of each."""
    values = values | dict(zip(NAMES, run.material.stiffness[index].tolist(), strict=True))
    values, stds = values | run.engineering[index], stds | run.engineering_std[index]
    if run.std is not None:
        stds |= dict(zip(NAMES, run.std[index].tolist(), strict=True))
    flags = {"identifiable": run.identifiable, "relative": run.relative, "trusted": run.trusted}
    return values | {f"{name}_std": stds.get(name) for name in values} | flags
