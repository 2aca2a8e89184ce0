"""Jobs small enough for tests, and ways to look at what they leave."""

import csv
import json
import sys
from pathlib import Path

COMMAND = [sys.executable, "-m", "torchdmol"]
SMALL = ["data.points=500", "material.sectors=4", "adam.iterations=6", "solver.order=3", "solver.elements=12"]
QUICK = [*SMALL, "refine.enabled=false", "output.figures=false"]
COARSE = ["solver.order=4", "solver.elements=8", "output.figures=false"]


def saved(folder):
    """``result.json``, parsed strictly."""

    def refuse(constant):
        raise ValueError(f"{constant} is not JSON")

    return json.loads((Path(folder) / "result.json").read_text(), parse_constant=refuse)


def coefficients(folder):
    """Every coefficient of every phase and realization, in order."""
    runs = saved(folder)["runs"]
    return [value for run in runs for phase in run["phases"] for value in phase["stiffness"].values()]


def rows(path):
    with Path(path).open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def contents(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def write_field(path, points, displacement, header="x,y,u,v"):
    lines = (
        ",".join(map(repr, [*xy, *uv])) for xy, uv in zip(points.tolist(), displacement.tolist(), strict=True)
    )
    Path(path).write_text("\n".join([header, *lines]) + "\n", encoding="utf-8")
