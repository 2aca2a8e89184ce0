"""A series, step by step: the force against the response, each tip's track, and da/dN."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogFormatter, LogFormatterSciNotation, MaxNLocator

from torchdmol.app.display.plots.style import BLUE, INK, ORANGE, canvas, phase_colour, plain, styled
from torchdmol.app.display.units import Units, labelled
from torchdmol.io.results import Result, is_held

Entry = Mapping[str, Any]

_NUMBERED = 20  # steps that can each bear their number
_FEW = 60  # steps that can have full-size marks


@styled
def clock_figure(result: Result) -> Figure:
    """The machine's force against its time, and each frame there."""
    log, figure = result.series["log"], canvas(8, 4)
    axes, label = (
        figure.add_subplot(),
        "frames, by the size of their deformation" if log["fitted"] else "frames",
    )
    axes.plot(log["times"], log["forces"], color=INK, linewidth=1, label="machine's log")
    times, forces = (np.array(log[key], float) for key in ("frame_times", "frame_forces"))
    axes.errorbar(times, forces, **_marks(BLUE, len(times), filled=True), label=label)
    axes.set(
        xlabel="machine's time (s)", ylabel=labelled("force", result.series["force_unit"]), title="Clocks"
    )
    axes.grid()
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@styled
def response_figure(result: Result) -> Figure:
    """Response, modulus and misfit by step. Elastic steps lie on the line; those left out are hollow."""
    run, units = result.runs[0], Units.of(result)
    forced = any(step["modulus_ratio"] is not None for step in run.steps)
    figure = canvas(11.5, 4.2)
    panels = list(figure.subplots(1, 2 + forced))
    for used, colour in ((True, BLUE), (False, ORANGE)):
        steps = [step for step in run.steps if step["used"] == used and step["response"] is not None]
        style = _marks(colour, len(run.steps), filled=used) | {"label": "in use" if used else "left out"}
        along = _column(steps, result.series["against"])
        if steps and forced:
            response, force = _column(steps, "response"), _column(steps, "force")
            panels[0].errorbar(response, force, xerr=_column(steps, "response_std"), **style)
        if steps:
            _draw(panels[-2], along, steps, "modulus_ratio" if forced else "response", style)
            panels[-1].errorbar(along, _column(steps, "misfit_rms"), **style)
    if forced:
        _draw_line(panels[0], result)
        _frame_moduli(panels[1], result)
    else:
        panels[0].set(title="Size of each step's field", ylabel="over that of the combined field")
    panels[-1].set(title="Misfit of each step", ylabel=labelled("rms", units.length))
    panels[-1].set_ylim(0, 1.08 * panels[-1].get_ylim()[1])
    for axes in panels[-2:]:
        _label_along(axes, result)
    for axes in panels:
        axes.grid()
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


@styled
def tips_figure(result: Result) -> Figure:
    """K_I, K_II and T of each tip, and its position if it was tracked. Unreliable steps are hollow."""
    run, units, followed = result.runs[0], Units.of(result), result.task == "fracture"
    figure = canvas(11.5, 7 if followed else 4)
    panels = figure.subplots(1 + followed, 3, sharex=True, squeeze=False).flatten()
    factor = f"{units.stress or 'stress'}·√{units.length or 'length'}"
    names = {"K_I": factor, "K_II": factor, "T": units.stress}
    if followed:
        names |= dict.fromkeys(("x", "y", "advance"), units.length)
    for index in range(max(len(step["tips"]) for step in run.steps)):
        having = [step for step in run.steps if len(step["tips"]) > index]
        moves = followed and not all(is_held(step["tips"][index]) for step in having)
        for sound in (True, False):
            steps = [step for step in having if _is_sound(step, index, moves=moves) == sound]
            label = f"tip {index + 1}" + (
                "" if sound else ", held or not trusted" if followed else ", left out"
            )
            style = _marks(phase_colour(index), len(run.steps), filled=sound) | {"label": label}
            tips = [_flat(step["tips"][index]) for step in steps]
            for axes, name in zip(panels, names, strict=True) if steps else ():
                _draw(axes, _column(steps, result.series["against"]), tips, name, style)
    for axes, (name, unit) in zip(panels, names.items(), strict=True):
        axes.set_title(labelled(name, unit))
        axes.grid()
    for axes in panels[-3:]:
        _label_along(axes, result)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=6)
    return figure


@styled
def growth_figure(result: Result) -> Figure:
    """da/dN against K_I for each tip, on logarithmic axes unless those would hide most of the rates."""
    run, units, figure = result.runs[0], Units.of(result), canvas(5.8, 5.2)
    axes, positive = figure.add_subplot(), []
    for tip in run.growth:
        K, rate, K_std, std = (np.array(tip[key], float) for key in ("K_I", "da_dN", "K_I_std", "da_dN_std"))
        style = _marks(phase_colour(tip["tip"] - 1), len(K), filled=True)
        axes.errorbar(K, rate, std, K_std, label=f"tip {tip['tip']}", **style)
        positive += ((K > 0) & (rate > 0)).tolist()
    hidden = positive.count(False)
    if logarithmic := 4 * hidden < len(positive):
        axes.set(xscale="log", yscale="log")
        axes.xaxis.set_major_formatter(LogFormatter())
        axes.xaxis.set_minor_formatter(LogFormatter(minor_thresholds=(1.5, 0.6)))
        axes.yaxis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(1.5, 0.6)))
    axes.set(
        xlabel=f"K_I since the reference image ({units.stress or 'stress'}·√{units.length or 'length'})",
        ylabel=f"da/dN ({units.length or 'length'} per cycle)",
        title="Growth rate" + (f" ({hidden} not positive, and not shown)" if logarithmic and hidden else ""),
    )
    axes.grid(which="both")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _draw_line(axes: Axes, result: Result) -> None:
    run, unit = result.runs[0], result.series["force_unit"]
    steps = [step for step in run.steps if None not in (step["response"], step["force"])]
    ends = np.quantile([0, *_column(steps, "response")], [0, 1])
    axes.plot(ends, ends + (run.preload or 0), color=INK, linewidth=1, zorder=1.8, label="elastic")
    for step in steps if len(steps) <= _NUMBERED else ():
        place = step["response"], step["force"]
        axes.annotate(str(step["step"]), place, (-5, 4), textcoords="offset points", ha="right", fontsize=8)
    axes.set(
        title="Force against response",
        xlabel=labelled("force that the field carries", unit),
        ylabel=labelled("load cell", unit),
    )
    axes.xaxis.set_major_locator(MaxNLocator(5))


def _frame_moduli(axes: Axes, result: Result) -> None:
    """Label and limit the axes of moduli: a nearly unloaded step must not flatten the others."""
    run, (low, high) = result.runs[0], axes.get_ylim()
    axes.axhline(1, color=INK, linewidth=1, zorder=1.8)
    axes.set(title="Modulus of each step", ylabel="over that of the series")
    axes.set_ylim(max(min(low, 0.995), 0), min(max(high, 1.005), 2))
    if not run.relative and len(run.engineering) == 1:
        modulus = run.engineering[0]["E1"]
        right = axes.secondary_yaxis("right", (lambda ratio: ratio * modulus, lambda E: E / modulus))
        right.set_ylabel(labelled("E1", Units.of(result).stress))


def _draw(axes: Axes, along: np.ndarray, entries: Sequence[Entry], name: str, style: Entry) -> None:
    axes.errorbar(along, _column(entries, name), _column(entries, f"{name}_std"), **style)


def _label_along(axes: Axes, result: Result) -> None:
    name = result.series["against"]
    unit = result.series["force_unit"] if name == "force" else result.series["columns"].get(name)
    axes.set_xlabel(plain(labelled(name, unit)))
    axes.xaxis.set_major_locator(MaxNLocator(5, integer=name == "step", min_n_ticks=1))


def _marks(colour: str, count: int, *, filled: bool) -> dict[str, Any]:
    size, face = 5 if count <= _FEW else 2.5, colour if filled else "white"
    return {"fmt": "o", "color": colour, "markerfacecolor": face, "markersize": size, "elinewidth": 1}


def _is_sound(step: Entry, tip: int, *, moves: bool) -> bool:
    return step["used"] and step.get("trusted") is not False and not (moves and is_held(step["tips"][tip]))


def _flat(tip: Entry) -> Entry:
    places = [*tip["at"], *(tip["at_std"] or (None, None))]
    return {**tip, **dict(zip(("x", "y", "x_std", "y_std"), places, strict=True))}


def _column(entries: Sequence[Entry], name: str) -> np.ndarray:
    """One value of each entry, as an array with NaN for what is missing."""
    return np.array([entry.get(name) for entry in entries], float)
