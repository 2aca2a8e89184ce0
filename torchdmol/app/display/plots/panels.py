"""A grid of views of one part of the plane, each perhaps with a colour bar.

The grid is laid out by arithmetic. Matplotlib's layout engine would take longer than all the drawing.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from torchdmol.app.display.plots.style import canvas
from torchdmol.app.display.units import labelled

# In inches: beside and below the grid, above each row, and after a panel with a colour bar or without.
_LEFT, _BELOW, _TITLE, _WITH_BAR, _GAP = 1.05, 0.55, 0.45, 1.05, 0.25
_BAR_GAP, _BAR_WIDTH, _LINE = 0.12, 0.14, 0.3
_TICK_PITCH = 0.6
_LEAST_PITCH = 2.6  # from one panel to the next, so that the titles of narrow ones do not meet


def panels_of(
    points: np.ndarray,
    unit: str | None,
    bars: Sequence[bool],
    *,
    rows: int = 1,
    width: float = 11.5,
    tallest: float = 6.0,
    heading: str | None = None,
    has_legend: bool = False,
) -> tuple[Figure, np.ndarray]:
    """A figure, and its panels ``(rows, columns)``, which all show the extent of ``points (..., 2)``.

    Args:
        bars: For each column, whether its panels leave room for a ``colour_bar``.
        width, tallest: In inches, the figure's width and the most that a panel may be high.
        has_legend: Leave room for one at the foot of the figure.
    """
    low, high = points.reshape(-1, 2).min(0), points.reshape(-1, 2).max(0)
    size = np.maximum(high - low, (high - low).max() / 10 or 1.0)
    size, middle = size + 0.08 * size.max(), (low + high) / 2
    after = np.where(bars, _WITH_BAR, _GAP)
    across, up = size * min((width - _LEFT - after.sum()) / len(bars) / size[0], tallest / size[1])
    pitches = np.maximum(across + after, min(_LEAST_PITCH, (width - _LEFT) / len(bars) - _WITH_BAR / 2))
    lefts = _LEFT + (width - _LEFT - pitches.sum()) / 2 + pitches.cumsum() - (pitches + across + after) / 2
    bottoms = _BELOW + _LINE * has_legend + (up + _TITLE) * np.arange(rows)[::-1]
    figure = canvas(width, height := bottoms[0] + up + _TITLE + _LINE * bool(heading))
    figure.set_layout_engine("none")
    if heading:
        figure.suptitle(heading, y=1 - 0.1 / height, fontsize=10)
    panels = np.empty((rows, len(bars)), object)
    for row, column in np.ndindex(panels.shape):
        box = lefts[column] / width, bottoms[row] / height, across / width, up / height
        axes = panels[row, column] = figure.add_axes(box, sharex=panels[0, 0], sharey=panels[0, 0])
        axes.tick_params(labelleft=column == 0, labelbottom=row == rows - 1)
        axes.set_xlabel(labelled("x", unit) if row == rows - 1 else "")
        axes.set_ylabel(labelled("y", unit) if column == 0 else "")
        axes.set_aspect("equal")
    xlim, ylim = np.stack([middle - size / 2, middle + size / 2], 1)
    panels[0, 0].set(xlim=xlim, ylim=ylim)
    for axis, inches in ((panels[0, 0].xaxis, across), (panels[0, 0].yaxis, up)):
        axis.set_major_locator(_ticks(inches))
    return figure, panels


def colour_bar(figure: Figure, axes: Axes, scale: ScalarMappable) -> Colorbar:
    """Add a colour bar beside one panel."""
    box, width = axes.get_position(original=True), figure.get_figwidth()
    place = box.x1 + _BAR_GAP / width, box.y0 + 0.075 * box.height, _BAR_WIDTH / width, 0.85 * box.height
    bar = figure.colorbar(scale, cax=figure.add_axes(place))
    if type(scale.norm) is Normalize:
        bar.locator = _ticks(place[3] * figure.get_figheight())
    bar.ax.yaxis.set_offset_position("left")
    bar.ax.set_frame_on(False)
    return bar


def _ticks(inches: float) -> MaxNLocator:
    """Few ticks for an axis of this length. Matplotlib's many would take a third of the drawing's time."""
    return MaxNLocator(min(max(round(inches / _TICK_PITCH), 3), 6), steps=[1, 2, 2.5, 5, 10], min_n_ticks=3)
