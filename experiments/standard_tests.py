"""Draw the pictures of docs/standard-tests.md: ``python -m experiments.standard_tests``."""

from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure
from shapely.plotting import plot_polygon

from torchdmol import Specimen, standard

FOLDER = Path(__file__).resolve().parents[1] / "docs" / "pictures"
LABEL = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 0.5}
# Each test, with its sizes as (name, one end, the other end, the offset of the dimension line).
TESTS = {
    "tension": [
        (
            standard.tension(width=20, hole_diameter=7, length=56, thickness=1),
            [("width", -10 - 28j, 10 - 28j, -17j), ("hole_diameter", -3.5, 3.5, 7j)],
        ),
        (standard.tension(width=20, crack_length=8, length=56, thickness=1), [("crack_length", -10, -2, 5j)]),
    ],
    "bend": [
        (
            standard.bend(depth=20, span=80, crack_length=9, thickness=1),
            [("span", -40 - 10j, 40 - 10j, -16j), ("crack_length", -10j, -1j, 3)],
        ),
        (
            standard.bend(depth=20, span=100, inner_span=44, thickness=1),
            [("inner_span", -22 + 10j, 22 + 10j, 16j), ("depth", 60 - 10j, 60 + 10j, 4)],
        ),
    ],
    "compact_tension": [
        (
            standard.compact_tension(width=50, crack_length=25, thickness=1),
            [("width", -30j, 50 - 30j, -8j), ("crack_length", 0, 25, 35j)],
        )
    ],
    "iosipescu": [
        (
            standard.iosipescu(width=19, ligament=11.4, thickness=1),
            [("width", 38 - 9.5j, 38 + 9.5j, 3), ("ligament", -5.7j, 5.7j, 8)],
        )
    ],
    "disc": [
        (standard.disc(diameter=50, thickness=1), [("diameter", -25, 25, -40j)]),
        (standard.disc(diameter=50, bore=20, thickness=1), [("bore", -10, 10, -40j)]),
    ],
    "cruciform": [
        (
            standard.cruciform(width=30, fillet=10, hole_diameter=12, thickness=1),
            [
                ("width", -70 - 15j, -70 + 15j, 0),
                ("fillet", 25 + 25j, 17.9 + 17.9j, 0),
                ("hole_diameter", -6, 6, 10j),
            ],
        )
    ],
}


def arrow(axes, start, end, style, color):
    props = {"arrowstyle": style, "color": color, "shrinkA": 0, "shrinkB": 0, "mutation_scale": 9}
    axes.annotate("", (end.real, end.imag), (start.real, start.imag), arrowprops=props)
    axes.update_datalim([(z.real, z.imag) for z in (start, end)])


def draw(axes, test, sizes):
    placed, whole = standard.place(test), Specimen(**test.drawing).whole()
    plot_polygon(whole.sheet, axes, add_points=False, facecolor="0.93", edgecolor="black")
    plot_polygon(placed.specimen.sheet, axes, add_points=False, facecolor="#bcd7ee", linewidth=0)
    for line in whole.plan.lines:
        axes.plot(*shapely.get_coordinates(line).T, color="black", linewidth=1.2)
    for reading in placed.readings:
        axes.plot(*np.transpose(reading["on"]), "--", color="#1a7f37", linewidth=1.2)
    for edge in placed.edges(1.0):
        on, force = edge["on"], complex(*edge["force"])
        at = complex(*(on["center"] if isinstance(on, dict) else np.mean(on, 0)))
        step = 9 * force / abs(force)
        is_push = whole.sheet.contains(shapely.Point((at + step / 9).real, (at + step / 9).imag))
        arrow(axes, at - is_push * step, at + (not is_push) * step, "-|>", "#c62828")
    for name, start, end, offset in sizes:
        arrow(axes, start + offset, end + offset, "<->", "0.25")
        for z in (start, end):
            axes.plot([z.real, (z + offset).real], [z.imag, (z + offset).imag], color="0.5", linewidth=0.5)
        middle, is_level = (start + end) / 2 + offset, start.imag == end.imag
        shift, align = ((0, 3), {"ha": "center"}) if is_level else ((4, 0), {"va": "center"})
        axes.annotate(
            name, (middle.real, middle.imag), shift, textcoords="offset points", size=9, bbox=LABEL, **align
        )
    axes.plot(0, 0, "+", color="black")
    axes.set_aspect("equal")
    axes.autoscale_view()
    axes.set_axis_off()


def main():
    FOLDER.mkdir(exist_ok=True)
    for name, variants in TESTS.items():
        figure = Figure(figsize=(9 if name == "bend" else 6, 5.5 if name == "cruciform" else 3.6))
        row = figure.subplots(1, len(variants), squeeze=False, sharex=True, sharey=True)[0]
        for axes, variant in zip(row, variants, strict=True):
            draw(axes, *variant)
        figure.savefig(FOLDER / f"{name}.png", dpi=100, bbox_inches="tight", metadata={"Software": None})


if __name__ == "__main__":
    main()
