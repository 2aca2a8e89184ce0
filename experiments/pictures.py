"""Make every picture of the manual: ``python -m experiments.pictures FOLDER``.

The results are the product's own figures, from the two tutorials as printed and from a few more jobs.
Those run in FOLDER. A job whose output is already there is not run again.
"""

import argparse
import contextlib
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import shapely
from matplotlib.figure import Figure
from PIL import Image
from shapely.plotting import plot_polygon

import torchdmol as td
from tests.manual import examples
from torchdmol import Specimen, standard

DOCS = Path(__file__).resolve().parents[1] / "docs"
WIDEST, COLORS = 1100, 256  # pixels, and entries of the palette
JOBS = """
experiment=open_hole hydra.run.dir=outputs/open_hole
experiment=interface_crack hydra.run.dir=outputs/interface_crack
experiment=soft_patch hydra.run.dir=outputs/soft_patch
experiment=coupons hydra.run.dir=outputs/coupons
experiment=measured task=fracture data.steps=fatigue.csv domain.center=auto \
    material.phases=[{E:70000,nu:0.3}] hydra.run.dir=outputs/fatigue
-m experiment=plan specimen.angle_deg=0,45 specimen.holes.0.radius=2,6 hydra.sweep.dir=outputs/plans
-m optimizer=adam,lbfgs refine.enabled=false output.figures=false hydra.sweep.dir=outputs/optimizers
-m penalty=tv penalty.weight=1e-12,1e-11,1e-10,1e-9,1e-8,1e-7 refine.enabled=false output.figures=false \
    hydra.sweep.dir=outputs/weights
"""
# Each picture of a result, and its source under outputs/.
RESULTS = {
    "forward": "crack/stress.png",
    "profiles": "two_phase/profiles.png",
    "sweep": "noise/summary.png",
    "inspect": "placed/data.png",
    "misfit": "compact/misfit.png",
    "series": "series/response.png",
    "open_hole": "open_hole/stress.png",
    "phases": "interface_crack/domain.png",
    "map": "soft_patch/map.png",
    "coupons": "coupons/coupons.png",
    "fracture": "fatigue/tips.png",
    "plan": "plans/summary.png",
    "optimizers": "optimizers/optimizers.png",
    "l_curve": "weights/l_curve.png",
}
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


def draw_standard_test(name, path):
    variants = TESTS[name]
    figure = Figure(figsize=(9 if name == "bend" else 6, 5.5 if name == "cruciform" else 3.6))
    row = figure.subplots(1, len(variants), squeeze=False, sharex=True, sharey=True)[0]
    for axes, variant in zip(row, variants, strict=True):
        draw(axes, *variant)
    figure.savefig(path, dpi=100, bbox_inches="tight")


def write_fatigue_test():
    """Eight images of an edge crack that grows ever faster, and their table."""
    alloy = td.Materials({"base": {"E": 70000, "nu": 0.3}})
    lines = ["file,cycles"]
    for step in range(8):
        test = standard.tension(width=40, crack_length=12 + 0.4 * step + 0.05 * step**2, thickness=2)
        placed = standard.place(test)
        field = td.add_noise(td.synthesize(placed.specimen, alloy, placed.load(3000)), 0.002, seed=step)
        table = np.hstack([field.points.numpy(), field.values.numpy()])
        np.savetxt(f"stage_{step}.csv", table, "%.6f", ",", header="x [mm],y [mm],u [mm],v [mm]", comments="")
        lines.append(f"stage_{step}.csv,{10_000 + 2000 * step}")
    Path("fatigue.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")


def run(arguments):
    """Run a job whose last argument names its folder, unless that exists."""
    if not Path(arguments[-1].partition("=")[2]).exists():
        subprocess.run([Path(sys.executable).with_name("torchdmol"), *arguments], check=True)


def run_all():
    for page in ("tutorial-experimenter.md", "tutorial-researcher.md"):
        names = {}
        for language, example in examples(DOCS / page):
            if language == "sh":
                run(example[1:])
            elif language == "python":
                exec(example, names)
    write_fatigue_test()
    for line in JOBS.strip().splitlines():
        run(shlex.split(line))


def publish(source, name):
    """Save a small copy among the manual's pictures."""
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDEST, WIDEST), Image.Resampling.LANCZOS)
    image = image.quantize(COLORS, Image.Quantize.MAXCOVERAGE, kmeans=1, dither=Image.Dither.NONE)
    image.save(DOCS / "pictures" / f"{name}.png", optimize=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="where the jobs run")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    with contextlib.chdir(folder):
        run_all()
        for name, source in RESULTS.items():
            publish(Path("outputs", source), name)
        for name in TESTS:
            draw_standard_test(name, f"{name}.png")
            publish(f"{name}.png", name)


if __name__ == "__main__":
    main()
