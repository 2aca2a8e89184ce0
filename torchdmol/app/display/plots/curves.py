"""The coefficients against angle, and the course of the two stages."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, MultipleLocator
from torch import Tensor

from torchdmol.app.display.plots.style import BLUE, GREEN, GREY, INK, ORANGE, canvas, styled
from torchdmol.app.display.units import Units, labelled
from torchdmol.inverse.result import RefineStep
from torchdmol.io.results import BaseRun, DomainResult
from torchdmol.model.domain import Domain
from torchdmol.model.material import Material
from torchdmol.model.stiffness import NAMES
from torchdmol.numerics import REAL

_OTHER_RUNS = 31


@styled
def profile_figure(domain: Domain, result: DomainResult) -> Figure:
    """The first run with its 95% band, Adam's own sectors, the truth, and the other realizations."""
    run, figure = result.runs[0], canvas(11.5, 6.2)
    panels = figure.subplots(2, 3, sharex=True)

    def draw(material: Material, **style: Any) -> None:
        degrees, phases = _steps(material, domain)
        for axes, values in zip(panels.flat, material.stiffness[phases].T, strict=True):
            axes.plot(degrees, values, **style)

    if run.adam is not None and run.std is not None:
        draw(run.adam.material, color=ORANGE, linewidth=1.2, label="Adam stage")
    for index, other in enumerate(result.runs[1 : 1 + _OTHER_RUNS]):
        draw(
            other.material,
            color=GREY,
            linewidth=0.6,
            alpha=0.6,
            label=None if index else "other realizations",
        )
    draw(run.material, color=BLUE, linewidth=2, label="Adam stage" if run.std is None else "refined")
    if result.truth is not None and not run.relative:
        draw(result.truth, color=INK, linewidth=1.1, linestyle=(0, (4, 3)), label="truth")
    degrees, phases = _steps(run.material, domain)
    size = float(run.material.stiffness.abs().max())
    for index, axes in enumerate(panels.flat):
        if run.std is not None:  # a band wider than the values themselves is cut off by the frame
            values, half = run.material.stiffness[phases, index], 1.96 * run.std[phases, index]
            half, (least, most) = half.clamp(max=1e3 * size), axes.get_ylim()
            axes.fill_between(
                degrees, values - half, values + half, color=BLUE, alpha=0.2, lw=0, label="95% band"
            )
            low, high = axes.get_ylim()
            axes.set_ylim(max(low, least - size), min(high, most + size))
        axes.set(title=labelled(NAMES[index], Units.of(result).stress), xlim=(degrees[0], degrees[-1]))
        axes.xaxis.set_major_locator(
            MultipleLocator(90) if degrees[-1] - degrees[0] > 200 else MaxNLocator(6)
        )
        axes.grid()
    for axes in panels[1]:
        axes.set_xlabel("angle (°)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


@styled
def loss_figure(history: Tensor | None, steps: Sequence[RefineStep], run: BaseRun) -> Figure:
    """Adam's objective and its two parts, then the refinement's misfit: whichever of them ran."""
    adam = history is not None
    figure = canvas(11.5 if adam else 5.8, 3.6)
    panels = figure.subplots(1, 2 * adam + bool(steps), squeeze=False)[0]
    if history is not None:
        _draw_adam(panels, *history.cpu().T)
    if steps:
        _draw_misfit(panels[-1], steps, run)
        panels[-1].set_title("Refinement: misfit (rms)" if adam else "Misfit (rms)")
    for axes in panels:
        axes.set_xlabel("step")
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        axes.grid()
    return figure


def _draw_adam(panels: Sequence[Axes], objective: Tensor, energy: Tensor, variation: Tensor) -> None:
    panels[0].plot(objective, color=BLUE, linewidth=2, label="objective J")
    panels[0].plot(energy, "--", color=ORANGE, linewidth=1.5, label="energy J₀")
    if len(energy) and (energy > 0).all() and objective.max() > 10 * energy.min():
        panels[0].set_yscale("log")
    panels[0].set_title("Adam: objective")
    panels[0].legend()
    panels[1].plot(variation, color=GREEN, linewidth=2)
    panels[1].set_title("Adam: total variation")


def _draw_misfit(axes: Axes, steps: Sequence[RefineStep], run: BaseRun) -> None:
    for stage in dict.fromkeys(step.stage for step in steps):
        misfits = [step.misfit_rms if step.stage == stage else math.nan for step in steps]
        axes.plot(
            misfits, "o-", color=ORANGE if stage == "sectors" else BLUE, markersize=4, label=f"on {stage}"
        )
    axes.axhline(run.noise_std or 0, color=INK, linestyle="--", linewidth=1, label="noise, estimated")
    if steps[0].misfit_rms > 10 * steps[-1].misfit_rms:
        axes.set_yscale("log")
    axes.legend()


def _steps(material: Material, domain: Domain) -> tuple[np.ndarray, torch.Tensor]:
    """The angles in degrees of a staircase over the span, and the phase at each."""
    material = material.over_faces(domain)
    edges = torch.tensor(sorted({domain.start, *material.interfaces(domain), domain.stop}), dtype=REAL)
    phases = material.phase_at((edges[1:] + edges[:-1]) / 2)
    return np.degrees(edges.numpy()).repeat(2)[1:-1], phases.repeat_interleave(2)
