"""The summary of a sweep, built from its jobs' files alone: a table, ``summary.csv`` and a plot."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from torchdmol.app.folder import JOB, RESULT, shown
from torchdmol.app.formatting import Table, number, percent
from torchdmol.app.sweep import by_key, read_plan, varying
from torchdmol.app.terminal import print_files, print_notes, print_table
from torchdmol.errors import InputError
from torchdmol.io.files import read_json, write_csv

_MEASURES = ("l1_error", "adam_l1_error", "error_floor", "misfit_rms", "phases", "identifiable")
_DETAILS = ("adam_iterations", "K_I", "K_II", "T", "warnings", "error")


@dataclass(frozen=True)
class JobRows:
    """One job of a sweep: its overrides by key, and a row for each realization."""

    name: str
    overrides: dict[str, str]
    rows: list[dict[str, Any]]

    def values(self, column: str) -> list[Any]:
        """The entries of a column that are present."""
        return [row[column] for row in self.rows if row.get(column) is not None]


def summarise(folder: Path) -> bool:
    """Write and print the summary. Returns whether every job and realization succeeded."""
    jobs = _collect(folder)
    keys = varying([job.overrides for job in jobs])
    columns = dict.fromkeys(("experiment", "noise.level", "realization", "status", *_MEASURES, *_DETAILS))
    rows = [
        {"job": job.name, **columns, **{key: job.overrides.get(key) for key in keys}, **row}
        for job in jobs
        for row in job.rows
    ]
    write_csv(folder / "summary.csv", rows)
    files = {"summary.csv": "one row for each job and realization"}
    if any(job.values("l1_error") for job in jobs):
        from torchdmol.app.plots.errors import error_figure
        from torchdmol.app.plots.style import save

        save(error_figure(jobs, keys), folder / "summary.png")
        files["summary.png"] = "the error, with its spread"
    print_table(_table(jobs, keys))
    causes = Counter((job.name, cause) for job in jobs for cause in job.values("error"))
    print_notes(
        "Failed",
        [f"Job {name}{f', {n} times' if n > 1 else ''}: {cause}" for (name, cause), n in causes.items()],
    )
    print_files(shown(folder), files, board=True)
    return not causes


def _collect(folder: Path) -> list[JobRows]:
    jobs = {}
    for number_, overrides in enumerate(read_plan(folder)):
        jobs[number_, ""] = JobRows(str(number_), by_key(overrides), [_failed("The job has not started.")])
    for path in folder.rglob(JOB):
        name = path.parent.relative_to(folder).as_posix()
        record: dict[str, Any] = {"number": int(name) if name.isdecimal() else None, "overrides": []}
        try:
            record = read_json(path)
            rows = _rows(path.parent, record)
        except InputError as error:
            rows = [_failed(str(error))]
        place = -1 if record["number"] is None else record["number"]
        jobs.pop((place, ""), None)
        jobs[place, name] = JobRows(name, by_key(record["overrides"]), rows)
    if not jobs:
        raise InputError(
            f"{folder} holds no jobs. Name the folder of a sweep, such as outputs/sweeps/FOLDER."
        )
    return [jobs[place] for place in sorted(jobs)]


def _failed(cause: str) -> dict[str, Any]:
    return {"status": "failed", "error": cause}


def _rows(folder: Path, job: dict[str, Any]) -> list[dict[str, Any]]:
    if job["status"] != "finished":
        return [
            _failed(job["error"] or "The job has not finished. If it was stopped, rerun with resume=true.")
        ]
    result = read_json(folder / RESULT)
    common = {"experiment": result["experiment"], "noise.level": result["config"]["noise"]["level"]}
    rows = []
    for run in result["runs"]:
        row = {**common, "realization": run["realization"]}
        if run.get("error"):
            rows.append(row | _failed(run["error"]))
            continue
        row |= {"status": "ok", "error_floor": result.get("error_floor"), "phases": len(run["phases"])}
        row |= {key: run.get(key) for key in ("l1_error", "misfit_rms", "identifiable")}
        row |= {f"adam_{key}": (run.get("adam") or {}).get(key) for key in ("l1_error", "iterations")}
        row |= {key: (run.get("fracture") or {}).get(key) for key in ("K_I", "K_II", "T")}
        rows.append(row | {"warnings": " | ".join(run["warnings"]) or None})
    return rows or [common | {"status": "ok"}]


def _table(jobs: list[JobRows], keys: list[str]) -> Table:
    columns = {
        "L¹ error": ("l1_error", lambda values: percent(median(values))),
        "range": ("l1_error", lambda values: f"{percent(min(values))}–{percent(max(values))}"),
        "floor": ("error_floor", lambda values: percent(values[0])),
        "Adam": ("adam_l1_error", lambda values: percent(median(values))),
        "misfit": ("misfit_rms", lambda values: f"{median(values):.2e}"),
        "K_I": ("K_I", lambda values: number(median(values))),
        "warned": ("warnings", lambda values: str(len(values))),
    }
    columns = {title: way for title, way in columns.items() if any(job.values(way[0]) for job in jobs)}
    if all(len(job.rows) == 1 for job in jobs):
        columns.pop("range", None)
    rows = []
    for job in jobs:
        done = job.values("status").count("ok")
        cells = [show(job.values(key)) if job.values(key) else "" for key, show in columns.values()]
        settings = [job.overrides.get(key, "") for key in keys]
        rows.append([job.name, *settings, f"{done}/{len(job.rows)}" if done else "failed", *cells])
    return Table("Sweep: medians over the realizations", ["job", *keys, "done", *columns], rows)
