"""The domain with its phases, and each phase's or region's stiffness by direction."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchdmol.app.display.plots.style import INK, canvas, phase_colour, plain, styled
from torchdmol.app.display.units import Units, labelled
from torchdmol.io.results import DomainResult, Result
from torchdmol.model.domain import Domain
from torchdmol.model.material import Material
from torchdmol.model.stiffness import directional_modulus
from torchdmol.numerics import REAL

MOST_PHASES = 8  # more than this are sectors, told apart by a colour scale
FACE = "#c9452e"


def arc(domain: Domain, first: float, last: float) -> np.ndarray:
    """Points ``(N, 2)`` of the boundary between two angles in radians, its corners among them."""
    corners = [turned for angle in domain.corners for turned in (angle - math.tau, angle, angle + math.tau)]
    angles = [
        *np.linspace(first, last, 2 + int(60 * (last - first))),
        *(a for a in corners if first < a < last),
    ]
    return domain.point(torch.ones((), dtype=REAL), torch.tensor(sorted(angles), dtype=REAL)).numpy()


def draw_outline(axes: Axes, domain: Domain, material: Material | None = None, faces: str = INK) -> None:
    """The boundary, the free faces, and the interfaces of a material with few phases."""
    boundary = arc(domain, domain.start, domain.stop)
    axes.plot(*boundary.T, color=INK, linewidth=1)
    if not domain.closed:
        axes.plot(*np.array([boundary[0], domain.center, boundary[-1]]).T, color=faces, linewidth=1.8)
    if material is not None and len(material.stiffness) <= MOST_PHASES:
        for angle in material.interfaces(domain):
            _ray(axes, domain, angle, color=INK, linewidth=0.6)
    axes.set_aspect("equal")


def draw_placement(axes: Axes, domain: Domain | None, center: Sequence[float] | None) -> None:
    """Draw a domain's outline and its centre, whichever of them has been given."""
    if domain is not None:
        draw_outline(axes, domain, faces=FACE)
    if center is not None:
        axes.plot(*center, "o", color="white", markeredgecolor=INK, markersize=6)


@styled
def domain_figure(domain: Domain, result: DomainResult) -> Figure:
    """Each phase in its colour, with the true interfaces where they are known."""
    material, units = result.runs[0].material, Units.of(result)
    figure = canvas(5.8, 5.8)
    axes, edges, a11 = figure.add_subplot(), material.edges_deg, material.stiffness[:, 0].numpy()
    scale = ScalarMappable(Normalize(a11.min(), a11.max()), colormaps["viridis"])
    for index, (first, last) in enumerate(zip(edges, edges[1:], strict=False)):
        wedge = np.vstack([domain.center, arc(domain, math.radians(first), math.radians(last))]).T
        if len(a11) > MOST_PHASES:
            axes.fill(*wedge, color=scale.to_rgba(a11[index]), linewidth=0.3)
        else:
            label = f"phase {index + 1}: {round(first, 1) + 0.0:g}° to {round(last, 1) + 0.0:g}°"
            axes.fill(*wedge, color=phase_colour(index), alpha=0.45, linewidth=0, label=label)
    if len(a11) > MOST_PHASES:
        figure.colorbar(scale, ax=axes, shrink=0.7, label=labelled("a11", units.stress))
    draw_outline(axes, domain, material, FACE)
    if not domain.closed:
        axes.plot([], [], color=FACE, linewidth=1.8, label="free faces")
    for index, angle in enumerate(result.truth.over_faces(domain).interfaces(domain) if result.truth else ()):
        _ray(axes, domain, angle, color=INK, linestyle=(0, (3, 3)), label=None if index else "true interface")
    axes.plot(*domain.center, "o", color=INK, markersize=5, label="centre")
    axes.set(
        xlabel=labelled("x", units.length), ylabel=labelled("y", units.length), title="Domain and phases"
    )
    figure.legend(loc="outside lower center", ncols=2)
    return figure


@styled
def stiffness_figure(result: Result) -> Figure:
    """A polar plot of the in-plane Young's modulus."""
    material, figure = result.runs[0].material, canvas(5.8, 5.8)
    axes, degrees = figure.add_subplot(projection="polar"), torch.linspace(0, 360, 361, dtype=REAL)
    angles, few = np.radians(degrees.numpy()), result.has_specimen or len(material.stiffness) <= MOST_PHASES
    for index, stiffness in enumerate(material.stiffness):
        name = plain(material.names[index]) if result.has_specimen else f"phase {index + 1}"
        colour, label = (phase_colour(index), name) if few else (phase_colour(0), "sectors")
        modulus = directional_modulus(stiffness, degrees)
        axes.plot(
            angles, modulus, color=colour, lw=2.2 if few else 0.6, label=label if few or not index else None
        )
    if result.truth and not result.runs[0].relative:
        for index, stiffness in enumerate(result.truth.stiffness):
            modulus = directional_modulus(stiffness, degrees)
            axes.plot(angles, modulus, "--", color=INK, linewidth=1, label=None if index else "truth")
    axes.set_ylim(bottom=0)
    axes.yaxis.set_major_locator(MaxNLocator(4, prune="lower"))
    axes.set_title(labelled("In-plane Young's modulus by direction", Units.of(result).stress), y=1.06)
    figure.legend(loc="outside lower center", ncols=4)
    return figure


def _ray(axes: Axes, domain: Domain, angle: float, **style: Any) -> None:
    axes.plot(*np.array([domain.center, arc(domain, angle, angle)[0]]).T, **style)
