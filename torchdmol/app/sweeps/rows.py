"""The jobs of a sweep as rows, read from their files."""

import csv
import math
from dataclasses import dataclass
from itertools import groupby
from operator import itemgetter
from pathlib import Path
from typing import Any

from torchdmol.app.folder import CURVES, JOB, RESULT
from torchdmol.app.sweeps.plan import by_key, read_plan, read_slurm_failures
from torchdmol.app.sweeps.published import published_error
from torchdmol.errors import InputError
from torchdmol.io.files import read_json

_FRACTURE_COLUMNS = ("K_I", "K_II", "T", "K_I_std", "K_II_std", "T_std")
_UNFINISHED = "The job has not finished. If it was stopped, rerun with resume=true."


@dataclass(frozen=True)
class JobRows:
    """One job of a sweep: its overrides by key, a row for each realization, and its folder if it has one."""

    name: str
    overrides: dict[str, str]
    rows: list[dict[str, Any]]
    folder: Path | None = None

    @property
    def curves(self) -> list[dict[str, list[float]]]:
        """For each realization, the columns of ``adam.csv`` that have values. A blank is NaN."""
        if self.folder is None or not (self.folder / CURVES).exists():
            return []
        with (self.folder / CURVES).open(encoding="utf-8", newline="") as file:
            parts = [list(rows) for _, rows in groupby(csv.DictReader(file), itemgetter("realization"))]
        return [
            {name: [float(row[name] or math.nan) for row in rows] for name in rows[0] if rows[0][name]}
            for rows in parts
        ]

    def values(self, column: str) -> list[Any]:
        """The job's values in one column of the summary, without the blanks."""
        return [row[column] for row in self.rows if row.get(column) is not None]


def collect(folder: Path) -> list[JobRows]:
    """Every job that was planned or started, in order."""
    jobs, slurm_failures = {}, read_slurm_failures(folder)
    for number, overrides in enumerate(read_plan(folder)):
        cause = slurm_failures.get(number, "The job has not started.")
        jobs[number, ""] = JobRows(str(number), by_key(overrides), [_failed(cause)])
    for path in folder.rglob(JOB):
        name = path.parent.relative_to(folder).as_posix()
        record: dict[str, Any] = {"number": int(name) if name.isdecimal() else None, "overrides": []}
        try:
            record = read_json(path)
            rows = _rows(path.parent, record, slurm_failures.get(record["number"]))
        except InputError as error:
            rows = [_failed(str(error))]
        place = -1 if record["number"] is None else record["number"]
        jobs.pop((place, ""), None)
        jobs[place, name] = JobRows(name, by_key(record["overrides"]), rows, path.parent)
    if not jobs:
        raise InputError(
            f"{folder} holds no jobs. Name the folder of a sweep, such as outputs/sweeps/FOLDER."
        )
    return [jobs[place] for place in sorted(jobs)]


def ranked(jobs: list[JobRows]) -> list[JobRows]:
    """The ``task=plan`` jobs whose test determines the whole stiffness, by increasing expected error."""
    plans = [job for job in jobs if job.values("expected_error")]
    return sorted(plans, key=lambda job: job.values("expected_error"))


def _failed(cause: str) -> dict[str, Any]:
    return {"status": "failed", "error": cause}


def _rows(folder: Path, job: dict[str, Any], slurm_failure: str | None) -> list[dict[str, Any]]:
    """A row for each realization of a finished job, or one row that says why the job has no result."""
    if job["status"] != "finished":  # SLURM's cause comes first: the job's own may be of an earlier launch
        return [_failed(slurm_failure or job["error"] or _UNFINISHED)]
    result = read_json(folder / RESULT)
    common = {"experiment": result["experiment"], "noise.level": result["config"]["noise"]["level"]}
    rows, published = [], published_error(result["config"])
    for run in result["runs"]:
        row = {**common, "realization": run["realization"]}
        if run.get("error"):
            rows.append(row | _failed(run["error"]))
            continue
        parts, tips = run.get("phases") or run["regions"], run.get("tips") or [run.get("fracture") or {}]
        row |= {"status": "ok", "error_floor": result.get("error_floor"), "phases": len(parts)}
        row |= {key: run.get(key) for key in ("l1_error", "misfit_rms", "identifiable", "converged")}
        adam = run.get("adam") or run.get("map", {}).get("adam", {})
        row |= {
            f"adam_{key}": adam.get(key) for key in ("l1_error", "iterations", "energy", "penalty", "weight")
        }
        row["paper_l1_error"] = published
        row["warnings"], row["trusted"] = " | ".join(run["warnings"]) or None, run.get("trusted")
        row |= {key: (run.get("verdict") or {}).get(key) for key in ("grade", "relative_bound")}
        if result["task"] == "plan":
            row["expected_error"] = run["relative_std"] if run["identifiable"] else None
        row |= {"agree": run["agreement"]["agree"]} if "agreement" in run else {}
        row |= {"preload": run["preload"]} if "preload" in run else {}
        rows.append(row | {key: tips[0].get(key) for key in _FRACTURE_COLUMNS} | _specimen_columns(run))
    return rows or [common | {"status": "ok"}]


def _specimen_columns(run: dict[str, Any]) -> dict[str, Any]:
    """The engineering constants of each region, and the stress intensity factors and T at each crack tip."""
    columns = {"relative": run.get("relative")} if "regions" in run else {}
    for region in run.get("regions", ()):
        for field, ending in (("engineering", ""), ("engineering_std", "_std")):
            columns |= {
                f"{region['name']}_{key}{ending}": value for key, value in region.get(field, {}).items()
            }
    for number, tip in enumerate(run.get("tips", ()), 1):
        columns |= {f"tip_{number}_{key}": tip.get(key) for key in _FRACTURE_COLUMNS}
    return columns
