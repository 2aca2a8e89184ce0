"""The summary of a sweep, built from its jobs' files alone: a table, ``summary.csv`` and a plot."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from torchdmol.app.display.formatting import Table, number, percent
from torchdmol.app.display.terminal import print_files, print_notes, print_table
from torchdmol.app.folder import shown
from torchdmol.app.sweeps.plan import varying
from torchdmol.app.sweeps.rows import JobRows, collect, ranked
from torchdmol.io.files import write_bytes, write_csv

_MAIN_COLUMNS = ("l1_error", "adam_l1_error", "error_floor", "misfit_rms", "phases", "identifiable")
_DETAIL_COLUMNS = (
    "adam_iterations",
    "K_I",
    "K_II",
    "T",
    "warnings",
    "error",
    "trusted",
    "K_I_std",
    "K_II_std",
    "T_std",
    "converged",
    "grade",
    "relative_bound",
    "adam_energy",
    "adam_penalty",
    "adam_weight",
    "paper_l1_error",
)
_WEIGHT_KEYS = ("penalty.weight", "adam.tv_weight", "map.tv_factor")
_OPTIMIZER_KEYS = ("optimizer", "scheduler", "adam.method", "adam.lr", "map.lr")


def summarise(folder: Path) -> bool:
    """Write and print the summary. Returns whether every job and realization succeeded."""
    jobs = collect(folder)
    keys = varying([job.overrides for job in jobs])
    plans = ranked(jobs)
    for rank, job in enumerate(plans, 1):
        job.rows[0]["rank"] = rank
    columns = dict.fromkeys(
        ("experiment", "noise.level", "realization", "status", *_MAIN_COLUMNS, *_DETAIL_COLUMNS)
    )
    rows = [
        {"job": job.name, **columns, **{key: job.overrides.get(key) for key in keys}, **row}
        for job in jobs
        for row in job.rows
    ]
    write_csv(folder / "summary.csv", rows)
    files = {"summary.csv": "one row for each job and realization"}
    for name, purpose, picture in _figures(jobs, plans, keys):
        write_bytes(folder / name, picture)
        files[name] = purpose
    print_table(_table(sorted(jobs, key=lambda job: job.values("rank") or [math.inf]), keys))
    causes = Counter((job.name, cause) for job in jobs for cause in job.values("error"))
    print_notes(
        "Failed",
        [f"Job {name}{f', {n} times' if n > 1 else ''}: {cause}" for (name, cause), n in causes.items()],
    )
    print_files(shown(folder), files, board=True)
    return not causes


def _figures(jobs: list[JobRows], plans: list[JobRows], keys: list[str]) -> Iterator[tuple[str, str, bytes]]:
    """The name, the purpose and the content of each figure that this sweep has the numbers for."""
    from torchdmol.app.display.plots.style import as_png
    from torchdmol.app.sweeps.descents import l_curve_figure, optimizer_figure
    from torchdmol.app.sweeps.figure import error_figure, plan_figure

    if plans:
        yield "summary.png", "the expected error of each plan", as_png(plan_figure(plans, keys))
    elif any(job.values("l1_error") for job in jobs):
        yield "summary.png", "the error, with its spread", as_png(error_figure(jobs, keys))
    adam_jobs = [job for job in jobs if job.values("adam_weight")]
    other_keys = [key for key in keys if key not in _WEIGHT_KEYS]
    if adam_jobs and other_keys != keys:
        yield "l_curve.png", "the penalty against the energy", as_png(l_curve_figure(adam_jobs, other_keys))
    if any(key.startswith(_OPTIMIZER_KEYS) for key in keys) and any(job.curves for job in adam_jobs):
        yield "optimizers.png", "each descent by step and by time", as_png(optimizer_figure(adam_jobs, keys))


def _table(jobs: list[JobRows], keys: list[str]) -> Table:
    planned = any("expected_error" in job.rows[0] for job in jobs)
    columns = {
        "rank": ("rank", lambda values: str(values[0])),
        "expected error": ("expected_error", lambda values: percent(values[0])),
        "L¹ error": ("l1_error", lambda values: percent(median(values))),
        "range": ("l1_error", lambda values: f"{percent(min(values))}–{percent(max(values))}"),
        "floor": ("error_floor", lambda values: percent(values[0])),
        "Adam": ("adam_l1_error", lambda values: percent(median(values))),
        "energy": ("adam_energy", lambda values: f"{median(values):.3e}"),
        "penalty": ("adam_penalty", lambda values: f"{median(values):.3g}"),
        "misfit": ("misfit_rms", lambda values: f"{median(values):.2e}"),
        "E1 of base": ("base_E1", lambda values: number(median(values))),
        "K_I": ("K_I", lambda values: number(median(values))),
        "trusted": ("trusted", lambda values: f"{sum(values)}/{len(values)}"),
        "agree": ("agree", lambda values: "yes" if all(values) else "no"),
        "warned": ("warnings", lambda values: str(len(values))),
    }
    columns = {
        title: column for title, column in columns.items() if any(job.values(column[0]) for job in jobs)
    }
    if planned:
        columns.pop("E1 of base", None)
        columns["identifiable"] = ("identifiable", lambda values: "yes" if all(values) else "no")
    if not set(keys) & set(_WEIGHT_KEYS):
        columns = {title: column for title, column in columns.items() if title not in ("energy", "penalty")}
    if all(len(job.rows) == 1 for job in jobs):
        columns.pop("range", None)
    rows = []
    for job in jobs:
        done = job.values("status").count("ok")
        cells = [show(job.values(key)) if job.values(key) else "" for key, show in columns.values()]
        settings = [job.overrides.get(key, "") for key in keys]
        rows.append([job.name, *settings, f"{done}/{len(job.rows)}" if done else "failed", *cells])
    title = "Plans, best first" if planned else "Sweep: medians over the realizations"
    return Table(title, ["job", *keys, "done", *columns], rows)
