"""A sweep's errors: against the noise level if that was swept, and otherwise job by job."""

from collections.abc import Sequence
from statistics import median

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from torchdmol.app.display.formatting import percent
from torchdmol.app.display.plots.style import INK, canvas, phase_colour, plain, styled
from torchdmol.app.sweeps.rows import JobRows

_MAX_BARS = 40


@styled
def error_figure(jobs: list[JobRows], keys: list[str]) -> Figure:
    """Each realization, their median and quartiles, the Cramér–Rao floor, and the paper's figures."""
    jobs = [job for job in jobs if job.values("l1_error")]
    figure = canvas(8, 5.4)
    axes = figure.add_subplot()
    by_level = "noise.level" in keys or not keys
    if by_level:
        series: dict[str, list[JobRows]] = {}
        for job in sorted(jobs, key=lambda job: job.values("noise.level")[0]):
            series.setdefault(job_label(job, [key for key in keys if key != "noise.level"]), []).append(job)
        for index, (name, members) in enumerate(series.items()):
            levels = [job.values("noise.level")[0] for job in members]
            _draw(axes, levels, members, name or "median", phase_colour(index), "-")
        levels = sorted({job.values("noise.level")[0] for job in jobs})
        if levels[0] > 0 and levels[-1] > 20 * levels[0]:
            axes.set(xscale="log", yscale="log")
        axes.set_xticks(levels, [f"{level:g}" for level in levels])
        axes.set_xlabel("noise level δ")
    else:
        _draw(axes, list(range(len(jobs))), jobs, "median", phase_colour(0), "")
        axes.set_xticks(range(len(jobs)), [job_label(job, keys) for job in jobs], rotation=20, ha="right")
    for place, job in enumerate(jobs):
        for error in job.values("paper_l1_error")[:1]:
            at = job.values("noise.level")[0] if by_level else place
            axes.plot(at, 100 * error, "D", color=INK, markerfacecolor="white", label="paper")
    if axes.get_yscale() == "linear":
        axes.set_ylim(bottom=0)
    axes.set(ylabel="L¹ error of the stiffness (%)", title="Error over the realizations")
    axes.grid()
    legend_below(figure, axes)
    return figure


@styled
def plan_figure(plans: list[JobRows], keys: list[str]) -> Figure:
    """A bar of the expected error for each ``task=plan`` job, in the order given."""
    figure = canvas(8, 1.4 + 0.32 * min(len(plans), _MAX_BARS))
    axes, plans = figure.add_subplot(), plans[:_MAX_BARS]
    errors = [job.values("expected_error")[0] for job in plans]
    bars = axes.barh(range(len(plans)), [100 * error for error in errors], color=phase_colour(0))
    axes.bar_label(bars, list(map(percent, errors)), padding=3)
    axes.set_yticks(range(len(plans)), [job_label(job, keys) or f"job {job.name}" for job in plans])
    axes.invert_yaxis()
    axes.margins(x=0.12)
    axes.set(xlabel="expected error of the stiffness (%)", title="Plans, best first")
    return figure


def _draw(
    axes: Axes, places: Sequence[float], jobs: list[JobRows], name: str, colour: str, line: str
) -> None:
    errors = [100 * np.array(job.values("l1_error")) for job in jobs]
    low, middle, high = np.array([np.quantile(draws, [0.25, 0.5, 0.75]) for draws in errors]).T
    axes.plot(places, middle, marker="o", linestyle=line, color=colour, linewidth=2, label=name)
    axes.vlines(places, low, high, color=colour, alpha=0.25, linewidth=12, label="quartiles")
    for place, draws in zip(places, errors, strict=True):
        axes.plot([place] * len(draws), draws, ".", color=colour, alpha=0.6, label="one realization")
    floors = [100 * median(job.values("error_floor") or [np.nan]) for job in jobs]
    if not np.isnan(floors).all():
        axes.plot(
            places,
            floors,
            marker="_",
            ms=16,
            linestyle=line and "--",
            color=colour,
            label="Cramér–Rao floor (a mean)",
        )


def job_label(job: JobRows, keys: list[str]) -> str:
    """A job's label in a figure: ``key=value`` for each of ``keys``."""
    return plain(", ".join(f"{key}={job.overrides.get(key)}"[:40] for key in keys))


def legend_below(figure: Figure, axes: Axes) -> None:
    """Put a legend below the figure, with one entry for each distinct label on ``axes``."""
    handles, labels = axes.get_legend_handles_labels()
    if entries := dict(zip(labels, handles, strict=True)):
        figure.legend(entries.values(), entries, loc="outside lower center", ncols=3)
