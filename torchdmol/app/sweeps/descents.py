"""A sweep over the Adam stage: the L-curve of a penalty's weight, and optimisers side by side."""

from statistics import median

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from torchdmol.app.display.plots.style import canvas, phase_colour, styled
from torchdmol.app.sweeps.figure import job_label, legend_below
from torchdmol.app.sweeps.rows import JobRows

_ERROR_LABELS = {
    "l1_error": "L¹ error of the stiffness (%)",
    "shape_error": "L¹ error of the map, given its scale (%)",
}


@styled
def l_curve_figure(jobs: list[JobRows], keys: list[str]) -> Figure:
    """The final penalty against the final energy, and any error against the weight; medians of each job.

    ``keys`` are the other keys that were swept. Each combination of them has its own curve.
    """
    has_truth = any(job.values("adam_l1_error") for job in jobs)
    figure = canvas(11 if has_truth else 6.5, 5)
    panels = figure.subplots(1, 1 + has_truth, squeeze=False)[0]
    curves: dict[str, list[list[float]]] = {}
    for job in jobs:
        columns = ("adam_weight", "adam_energy", "adam_penalty", "adam_l1_error")
        curves.setdefault(job_label(job, keys), []).append(
            [median(job.values(each) or [np.nan]) for each in columns]
        )
    for number, (name, points) in enumerate(curves.items()):
        weights, energies, penalties, errors = np.array(sorted(points)).T
        panels[0].plot(energies, penalties, "o-", color=phase_colour(number), label=name or None)
        for weight, *place in zip(weights, energies, penalties, strict=True):
            panels[0].annotate(
                f"{weight:.3g}", tuple(place), (6, 4), textcoords="offset points", fontsize="small"
            )
        if has_truth:
            panels[1].plot(weights, 100 * errors, "o-", color=phase_colour(number))
    panels[0].set(xlabel="energy", ylabel="penalty", title="L-curve, with the weight at each point")
    if has_truth:
        panels[1].set(xlabel="weight", ylabel=_ERROR_LABELS["l1_error"], title="Error after the Adam stage")
    for axes in panels:
        _log_scale_if_wide(axes, "xy")
    legend_below(figure, panels[0])
    return figure


@styled
def optimizer_figure(jobs: list[JobRows], keys: list[str]) -> Figure:
    """Each realization's error against steps and against time. Where no truth is known, its energy."""
    present = {name for job in jobs for curve in job.curves for name in curve}
    column = next((name for name in _ERROR_LABELS if name in present), "energy")
    figure = canvas(11, 4.8)
    panels = figure.subplots(1, 2, sharey=True)
    for number, job in enumerate(jobs):
        for curve in (each for each in job.curves if column in each):
            values = np.array(curve[column]) * (100 if column in _ERROR_LABELS else 1)
            for axes, along in zip(panels, ("step", "seconds"), strict=True):
                places = np.array(curve[along]) - (curve[along][0] if along == "seconds" else 0)
                axes.plot(places, values, color=phase_colour(number), label=job_label(job, keys))
    panels[0].set(xlabel="step", ylabel=_ERROR_LABELS.get(column, column), title="By step")
    panels[1].set(xlabel="seconds since the first step, for the whole batch", title="By time")
    for axes in panels:
        _log_scale_if_wide(axes, "y")
    legend_below(figure, panels[0])
    return figure


def _log_scale_if_wide(axes: Axes, which: str) -> None:
    """Make the named axes logarithmic where their values are positive and span a factor of four."""
    for name in which:
        low, high = getattr(axes.dataLim, f"interval{name}")
        if 0 < 4 * low < high:
            axes.set(**{f"{name}scale": "log"})
            if 0.01 < low < high < 1000:  # plain numbers, in place of 4 × 10⁰
                axis = getattr(axes, f"{name}axis")
                axis.set(
                    major_locator=LogLocator(subs=(1, 2, 5)), major_formatter="{x:g}", minor_formatter=""
                )
    axes.margins(0.08)
    axes.grid()
