"""The work of a specimen's fit: against release 0.2.0, over a series that yields, and for a wrong drawing.

Each figure comes from a process of its own, and the processes take turns. It needs git.
"""

from statistics import median

from experiments import reference
from experiments.benchmarks.processes import command, installed, python
from experiments.benchmarks.timing import Row, duration

ROUNDS = 3
# Prints the least time of some fits after a first, and the verdict. Each fit gets the points in a new order.
OPEN_HOLE = """
import sys, timeit, torch, reference, torchdmol as td
path, count, has_hole = sys.argv[1], int(sys.argv[2]), sys.argv[3] == "hole"
file, (specimen, load) = td.read_field(path), reference.open_hole(hole=has_hole)
rows = torch.randperm(len(file.points), generator=torch.Generator().manual_seed(0))[:count].sort().values
data = td.Measurement(file.points, file.displacement).select(rows)
is_trusted = td.invert(specimen, load, data).trusted
others = (data.select(torch.arange(len(data)).roll(shift)) for shift in (1, 2))
print(min(timeit.repeat(lambda: td.invert(specimen, load, next(others)), number=1, repeat=2)), is_trusted)
"""
NOTCHED = [
    "experiment=specimen",
    "specimen.outline={rectangle:[-10,-50,10,50]}",
    "specimen.holes=[{center:[-12.5,0],radius:5},{center:[12.5,0],radius:5}]",
    "specimen.window={rectangle:[-11,-4.5,11,4.5]}",
    "specimen.thickness=1.5",
    "load.section=[[-11,0],[11,0]]",
    "material.symmetry=isotropic",
]


def open_hole(options, *cases):
    """The least time, the peak memory and the verdict of each case: a tree, a count of points, a drawing."""
    path, found = reference.path_of(options, "specimens/open_hole/step_5.csv"), [[] for _ in cases]
    for _ in range(ROUNDS):
        for own, (tree, count, drawing) in zip(found, cases, strict=True):
            cost = python(tree, "-c", OPEN_HOLE, str(path), str(count), drawing)
            seconds, is_trusted = cost.output.split()[-2:]
            own.append((float(seconds), cost.gigabytes, "trusted" if is_trusted == "True" else "not trusted"))
    return map(min, found)


def run(options):
    """Library calls for open_hole, and whole commands for adapt_notched."""
    table = reference.path_of(options, "adapt_notched/steps.csv")
    step = [f"data.path={table.with_name('r5_t2p5_6_0006.csv')}", "load.force=3049.65"]
    with installed("0.2.0") as (new, old):
        ours, theirs = open_hole(options, (new, 10**6, "hole"), (old, 10**6, "hole"))
        work, ratio = (
            "`open_hole` by default, with error bars and verdict",
            f"{ours[0] / theirs[0]:.2f}× the time",
        )
        yield Row(work, duration(ours[0]), "Release 0.2.0", duration(theirs[0]), ratio, "≤ 0.4×")

        wrong, right = open_hole(options, (new, 2500, "none"), (new, 2500, "hole"))
        ours, theirs = (
            f"{duration(seconds)}, {size:.2f} GB, {word}" for seconds, size, word in (wrong, right)
        )
        work, ratio = "2,500 of its points, with the hole left out", f"{wrong[0] / right[0]:.1f}× the time"
        yield Row(work, ours, "The right drawing", theirs, ratio, "≤ 3×, < 1.2 GB")

        rounds = [
            [command(new, *NOTCHED, *keys) for keys in ([f"data.steps={table}"], step)] for _ in range(ROUNDS)
        ]
        series, single = (median(cost.seconds for cost in costs) for costs in zip(*rounds, strict=True))
        ours = f"{duration(series)}, {max(costs[0].gigabytes for costs in rounds):.2f} GB"
        work, ratio = "The command for the 14 steps of `adapt_notched`", f"{series / single:.1f}× the time"
        yield Row(work, ours, "The command for step 6", duration(single), ratio, "≤ 5×, < 1.2 GB")
