"""Fields over the plane: the model's, the data's, and their difference."""

from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.path import Path
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.app.display.plots.panels import colour_bar, panels_of
from torchdmol.app.display.plots.shapes import FACE
from torchdmol.app.display.plots.style import INK, styled
from torchdmol.app.display.units import Units, labelled
from torchdmol.app.display.warning_lists import marked_places
from torchdmol.io.results import Result
from torchdmol.io.sampling import FieldGrid, FieldMesh
from torchdmol.model.drawing.strokes import as_complex
from torchdmol.model.measurement import Measurement

Overlay = Callable[[Axes], None]  # draws the body over a map. What it labels goes into the data's legend

_MOST_DOTS, _CELLS = 30_000, 200
_EVEN_SAMPLES = 20_000
_MARK = "#ffd84d"
_SQUARE = Path([(-1, -1), (1, -1), (1, 1), (-1, 1), (-1, -1)], closed=True)


@styled
def displacement_figure(grid: FieldGrid | FieldMesh, overlay: Overlay, result: Result) -> Figure:
    """Maps of the displacements u and v."""
    titles = [labelled(name, Units.of(result).length) for name in "uv"]
    return _field_figure(grid, grid.displacement, titles, overlay, result, signed=False)


@styled
def stress_figure(grid: FieldGrid | FieldMesh, overlay: Overlay, result: Result) -> Figure:
    """Maps of the stresses σxx, σyy and σxy."""
    titles = [labelled(name, Units.of(result).stress) for name in ("σxx", "σyy", "σxy")]
    return _field_figure(grid, grid.stress, titles, overlay, result, signed=True)


@styled
def misfit_figure(
    data: Measurement,
    residual: Tensor,
    outliers: Tensor | None,
    overlay: Overlay,
    result: Result,
    *,
    rigid: bool,
) -> Figure:
    """A row for each component: measured, model, residual. With ``rigid``, rigid motion is taken out.

    The residuals carry the number of each warning that names a place.
    """
    dots = _Dots(data.points)
    measured, residuals, unit = dots.pick(data.values), dots.pick(residual), Units.of(result).length
    names = ["εxx", "εyy", "γxy"] if data.is_strain else [labelled(name, unit) for name in "uv"]
    heading, has_outliers = None, outliers is not None and len(outliers) > 0
    if rigid and not data.is_strain:
        measured = measured - _rigid_motion(dots.points, measured - residuals)
        heading = "The same rigid motion is taken out of the data and the model"
    figure, panels = panels_of(
        data.points.cpu().numpy(),
        unit,
        [False, True, True],
        rows=len(names),
        tallest=4.4,
        heading=heading,
        has_legend=has_outliers,
    )
    model = "fitted" if result.task != "forward" else "computed"
    for row, name, values, gap in zip(panels, names, measured.T, residuals.T, strict=True):
        scale, gap_scale = _scale(values, signed=False), _scale(gap, signed=True)
        shown = (("measured", values, scale), (model, values - gap, scale), ("residual", gap, gap_scale))
        for axes, (kind, field, colours) in zip(row, shown, strict=True):
            dots.draw(axes, field, colours)
            overlay(axes)
            axes.set_title(f"{kind} {name}")
        _mark_warnings(row[2], result)
        colour_bar(figure, row[1], scale)
        colour_bar(figure, row[2], gap_scale)
    if outliers is not None and has_outliers:
        label = f"{len(outliers):,} outliers, rejected"
        panels[0, 0].plot(*outliers[:_MOST_DOTS].cpu().T, "x", color=FACE, markersize=3, mew=0.7, label=label)
        figure.legend(loc="lower left")
    return figure


@styled
def data_figure(data: Measurement, usable: Tensor | None, overlay: Overlay, result: Result) -> Figure:
    """The field as read, and less its rigid motion. Points outside the mask ``usable (N,)`` are pale."""
    dots, unit = _Dots(data.points), Units.of(result).length
    figure, panels = panels_of(dots.points, unit, [True, True], rows=2, tallest=4.2, has_legend=True)
    panels[0, 0].locator_params(nbins=9)  # a tip's place is read off this grid
    values = dots.pick(data.values)
    fields = np.hstack([values, values - _rigid_motion(dots.points, values)]).T
    names = [labelled(name, unit) + note for note in ("", ", less rigid motion") for name in "uv"]
    used = None if usable is None else dots.pick(usable)
    for axes, field, name in zip(panels.flat, fields, names, strict=True):
        scale = _scale(field, signed=False)
        dots.draw(axes, field, scale, pale=~used if used is not None and used.any() else None)
        overlay(axes)
        axes.set_title(name)
        axes.grid(color=INK, alpha=0.15)
        colour_bar(figure, axes, scale)
    if (entries := panels[0, 0].get_legend_handles_labels())[0]:
        figure.legend(*entries, loc="lower center", ncols=6)
    return figure


def _mark_warnings(axes: Axes, result: Result) -> None:
    """A ring round each place, and the numbers beside it, so that the residual there stays in view."""
    label: dict[str, Any] = {"textcoords": "offset points", "fontweight": "bold", "in_layout": False}
    label["bbox"] = {"boxstyle": "round,pad=0.25", "facecolor": _MARK, "edgecolor": INK}
    for place, numbers in marked_places(result).items():
        for colour, width in ((INK, 3.5), (_MARK, 1.8)):
            axes.plot(*place, "o", markersize=15, mfc="none", mec=colour, mew=width, zorder=5, clip_on=False)
        axes.annotate(", ".join(map(str, numbers)), place, (9, 9), zorder=6, **label)


class _Dots:
    """Scattered points as squares that reach their neighbours, so that holes in the data stay holes."""

    def __init__(self, points: Tensor) -> None:
        places, self._chosen = points.cpu().numpy(), np.arange(len(points))
        if len(places) > _MOST_DOTS:  # one point from each cell of a grid: chance would leave false holes
            cell = np.ptp(places, axis=0).max() / _CELLS or 1.0
            cells = ((places - places.min(0)) / cell).astype(int) @ [_CELLS + 1, 1]
            self._chosen = np.unique(cells, return_index=True)[1]
        self.points = self.pick(points)
        reach = KDTree(self.points).query(self.points, [min(6, len(self.points))])[0][:, 0]
        self._widths = 1.05 * np.minimum(reach, np.quantile(reach, 0.98))

    def pick(self, values: Tensor) -> np.ndarray:
        return values.detach().cpu().numpy()[self._chosen]

    def draw(
        self, axes: Axes, values: np.ndarray, scale: ScalarMappable, pale: np.ndarray | None = None
    ) -> None:
        colours = np.asarray(scale.to_rgba(values))
        if pale is not None:
            colours[pale] = 0.45 + 0.55 * colours[pale]
        style: dict[str, Any] = {"facecolors": colours, "linewidths": 0, "antialiaseds": False}
        style |= {"offsets": self.points, "offset_transform": axes.transData}
        marks = EllipseCollection(self._widths, self._widths, 0, units="xy", **style)
        marks.set_paths([_SQUARE])  # far faster to draw than a circle, and it tiles a grid
        axes.add_collection(marks, autolim=False)


def _field_figure(
    grid: FieldGrid | FieldMesh,
    values: np.ndarray,
    titles: list[str],
    overlay: Overlay,
    result: Result,
    *,
    signed: bool,
) -> Figure:
    figure, (panels,) = panels_of(grid.points, Units.of(result).length, [True] * len(titles))
    for axes, field, title in zip(panels, np.moveaxis(values, -1, 0), titles, strict=True):
        scale = _scale(_typical(grid, field), signed=True) if signed else _scale(field, signed=False, tail=0)
        style: dict[str, Any] = {"shading": "gouraud", "cmap": scale.cmap, "norm": scale.norm}
        if isinstance(grid, FieldMesh):
            axes.tripcolor(*grid.points.T, field, triangles=grid.triangles, **style)
        else:
            axes.pcolormesh(*grid.points.transpose(2, 0, 1), field, **style)
        overlay(axes)
        axes.set_title(title)
        colour_bar(figure, axes, scale)
    return figure


def _typical(grid: FieldGrid | FieldMesh, field: np.ndarray) -> np.ndarray:
    """Values to set the colours by. The points that crowd round a singularity must not count for more."""
    if isinstance(grid, FieldGrid):
        return field[len(field) // 5 :]
    a, b, c = as_complex(grid.points)[grid.triangles].T
    areas = np.abs(((b - a).conj() * (c - a)).imag).cumsum()
    return field[grid.triangles[areas.searchsorted(np.linspace(0, areas[-1], _EVEN_SAMPLES)), 0]]


def _scale(values: np.ndarray, *, signed: bool, tail: float = 0.01) -> ScalarMappable:
    """Colours for all but the extreme ``tail`` of the values; ``signed`` centres them on zero."""
    low, high = np.quantile(values, [tail, 1 - tail])
    if signed:
        reach = max(-low, high) or 1.0
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    least = 1e-9 * max(-low, high) or 1.0  # rounding is no pattern
    return ScalarMappable(Normalize(low, max(high, low + least)), "viridis")


def _rigid_motion(points: np.ndarray, displacement: np.ndarray) -> np.ndarray:
    """The translation and small rotation that fit best."""
    offsets = points - points.mean(0)
    turned = np.stack([-offsets[:, 1], offsets[:, 0]], 1)
    return displacement.mean(0) + turned * (turned * displacement).sum() / ((turned**2).sum() or 1.0)
