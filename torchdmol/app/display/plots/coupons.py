"""The drawings of several specimens side by side, each with the direction of its material."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from torchdmol.app.display.plots.drawing import draw_regions, draw_specimen
from torchdmol.app.display.plots.style import GREEN, canvas, plain, styled
from torchdmol.app.display.units import Units, labelled
from torchdmol.inverse.workflows.coupons.result import Drawing
from torchdmol.io.results import Result

_COLUMNS = 4


@styled
def coupons_figure(coupons: Mapping[str, Drawing], result: Result) -> Figure:
    """Draw the modelled part of each coupon, in its own data's coordinates."""
    columns, rows = min(len(coupons), _COLUMNS), math.ceil(len(coupons) / _COLUMNS)
    figure, unit = canvas(max(5.8, 2.9 * columns), 4.6 * rows + 0.8), Units.of(result).length
    entries: dict[str, Any] = {}
    for index, (name, (specimen, load, angle)) in enumerate(coupons.items(), 1):
        axes = figure.add_subplot(rows, columns, index)
        draw_regions(axes, specimen)
        draw_specimen(axes, specimen, load)
        x0, y0, x1, y1 = specimen.sheet.bounds
        reach = cmath.rect(0.4 * min(x1 - x0, y1 - y0), math.radians(angle))
        ends = [complex(x0 + x1, y0 + y1) / 2 + side for side in (reach, -reach)]
        line = [end.real for end in ends], [end.imag for end in ends]
        axes.plot(*line, color=GREEN, linewidth=2, linestyle=(0, (1, 1)), label="the material's x axis")
        axes.set(aspect="equal", xlabel=labelled("x", unit), ylabel=labelled("y", unit))
        axes.set_title(f"{plain(name)}, {angle:g}°")
        handles, labels = axes.get_legend_handles_labels()
        entries |= dict(zip(labels, handles, strict=True))
    figure.legend(entries.values(), entries, loc="outside lower center", ncols=3 if columns < 3 else 6)
    return figure
