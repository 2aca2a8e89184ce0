"""A specimen's drawing: its edges by kind, its tips and regions, and the section that the force crosses."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from torch import Tensor

from torchdmol.app.display.plots.shapes import FACE
from torchdmol.app.display.plots.style import GREY, INK, canvas, phase_colour, plain, styled
from torchdmol.app.display.units import Units, labelled
from torchdmol.io.results import Result
from torchdmol.model.drawing.shapes import Shape, as_points
from torchdmol.model.drawing.strokes import Stroke, as_pairs
from torchdmol.model.load import Load
from torchdmol.model.reading import FORCE
from torchdmol.model.specimen import Specimen

_MOST_DOTS = 20_000
HALO = [withStroke(linewidth=3.2, foreground="white")]
_EDGES: dict[str, dict[str, Any]] = {
    "free": {"label": "free edge", "color": INK, "linewidth": 1.5},
    "cut": {"label": "cut", "color": "#0b6fb8", "linewidth": 2, "linestyle": (0, (3, 1.5))},
    "crack": {"label": "crack", "color": FACE, "linewidth": 2},
    "interface": {"label": "interface", "color": INK, "linewidth": 1, "linestyle": (0, (1, 1.5))},
}
_SECTION: dict[str, Any] = {"label": "section", "color": "#c21fb4", "linewidth": 1.6, "linestyle": "-."}


def draw_edges(axes: Axes, specimen: Specimen) -> None:
    """Draw a specimen's edges thin and plain, for a map of a field."""
    plan = specimen.plan
    for kind, width in (("free", 1), ("crack", 1), ("interface", 0.6)):
        _draw(axes, (plan.strokes[edge] for edge in plan.of_kind(kind)), color=INK, linewidth=width)


def draw_regions(axes: Axes, specimen: Specimen) -> None:
    """Fill each region of a specimen with its colour."""
    for index, (name, sheet) in enumerate(zip(specimen.names, specimen.region_sheets, strict=True)):
        axes.add_patch(sheet_patch(sheet, color=phase_colour(index), alpha=0.3, label=plain(name)))


def draw_specimen(axes: Axes, specimen: Specimen, load: Load) -> None:
    """Draw each kind of edge in its own line style, with the section and the numbered tips."""
    plan = specimen.plan
    for kind, style in _EDGES.items():
        _draw(axes, (plan.strokes[edge] for edge in plan.of_kind(kind)), path_effects=HALO, **style)
    _draw(axes, [reading.line for reading in load.readings], path_effects=HALO, **_SECTION)
    for number, tip in enumerate(specimen.tips, 1):
        x, y = as_pairs(plan.vertices[tip.wedge.vertex])
        axes.plot(x, y, "o", color="white", mec=FACE, mew=1.5, ms=6, label="tip" if number == 1 else None)
        axes.annotate(str(number), (x, y), (4, 5), textcoords="offset points", color=FACE, path_effects=HALO)


def draw_suggestion(axes: Axes, keys: Mapping[str, Any]) -> None:
    """The drawing that was traced from the data."""
    shapes = [keys["specimen.outline"], *keys.get("specimen.holes", ())]
    edges = (stroke for shape in shapes for stroke in Shape.of(shape, "A traced shape").strokes)
    _draw(axes, edges, path_effects=HALO, **_EDGES["free"] | {"label": "edges of the data"})
    if "load.section" not in keys:
        return
    window = Shape.of(keys["specimen.window"], "The traced window").strokes
    section = Stroke(*as_points(keys["load.section"], "The traced section"))
    _draw(axes, window, path_effects=HALO, **_EDGES["cut"] | {"label": "suggested window"})
    _draw(axes, [section], path_effects=HALO, **_SECTION | {"label": "suggested section"})


@styled
def specimen_figure(specimen: Specimen, load: Load, result: Result, points: Tensor | None = None) -> Figure:
    """The modelled part with each region in its colour. With data ``points``, all of the outline too."""
    figure, unit = canvas(5.8, 5.8 if points is None else 7), Units.of(result).length
    axes = figure.add_subplot()
    draw_regions(axes, specimen)
    if points is not None:
        dots = points.numpy()[:: -(-len(points) // _MOST_DOTS)]
        axes.plot(*dots.T, ".", color=GREY, markersize=1, markeredgewidth=0, label="data")
    draw_specimen(axes, specimen, load)
    for reading in load.readings:
        if reading.value and not reading.is_moment and (load.force or reading.cell != FORCE):
            _draw_force(axes, reading.line.at(0.5), 0.07 * specimen.size * reading.direction)
    if points is not None:
        left_out = (stroke for shape in (specimen.outline, *specimen.holes) for stroke in shape.left_out)
        _draw(axes, left_out, label="left out of the file", color="#d9730d", linewidth=1)
    else:  # the view stays on the modelled part
        axes.autoscale_view()
        axes.set_autoscale_on(False)
    if not specimen.solid.equals(specimen.sheet):
        axes.add_patch(sheet_patch(specimen.solid, color="#eceff2", zorder=0, label="not modelled"))
    axes.autoscale_view()
    axes.set(aspect="equal", xlabel=labelled("x", unit), ylabel=labelled("y", unit), title="Specimen")
    figure.legend(loc="outside lower center", ncols=4, markerscale=1.2)
    return figure


def _draw(axes: Axes, strokes: Iterable[Stroke], **style: Any) -> None:
    """Draw strokes as one line with breaks, so that they have one entry in a legend."""
    pieces = [np.vstack([as_pairs(each.flattened(3e-4 * each.length)), [np.nan] * 2]) for each in strokes]
    if pieces:
        axes.plot(*np.vstack(pieces).T, **style)


def _draw_force(axes: Axes, middle: complex, reach: complex) -> None:
    """Draw the force's line of action as a double arrow, since its sign is not known."""
    one, other = (tuple(as_pairs(middle + side)) for side in (reach, -reach))
    axes.annotate("", one, other, arrowprops={"arrowstyle": "<->", "color": _SECTION["color"]})


def sheet_patch(sheet: shapely.Geometry, **style: Any) -> PathPatch:
    """A filled area, which may have holes."""
    parts = [shapely.geometry.polygon.orient(part) for part in shapely.get_parts(sheet) if part.area > 0]
    rings = (Path(shapely.get_coordinates(ring), closed=True) for ring in shapely.get_rings(parts))
    return PathPatch(Path.make_compound_path(*rings), linewidth=0, **style)
