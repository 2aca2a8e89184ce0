"""The work of a specimen's fit: against release 0.2.0, over a series that yields, and for a wrong drawing.

Each figure comes from a process of its own, and the processes take turns. It needs git.
"""

from experiments import reference
from experiments.benchmarks.processes import command, installed, python
from experiments.benchmarks.timing import Row, against_release, duration

ROUNDS = 2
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
# Prints the least time of some fits, each with K and its error bars.
HOLE_CRACKS = """
import sys, timeit, torch, reference, torchdmol as td
file, (specimen, load) = td.read_field(sys.argv[1]), reference.hole_cracks()
data, unknowns = td.Measurement(file.points, file.displacement), td.Unknowns(symmetry="isotropic")
others = (data.select(torch.arange(len(data)).roll(shift)) for shift in range(3))
fit = lambda: td.invert(specimen, load, next(others), unknowns=unknowns).fracture()
print(min(timeit.repeat(fit, number=1, repeat=3)))
"""
# The first call saves a million noisy points of the strip. Each later one prints a fit's time and error.
MILLION = """
import os, sys, time, torch, reference, torchdmol as td
specimen, load = reference.open_hole()
if not os.path.exists(sys.argv[1]):
    truth, pull = td.Materials({"base": reference.LAMINA}), reference.pulled(22, 58, -23, 127, load.force)
    field = td.synthesize(specimen, truth, pull, points=10**6)
    noise = torch.randn(field.values.shape, generator=torch.Generator().manual_seed(0))
    sys.exit(torch.save((field.points, field.values + 4e-4 * noise), sys.argv[1]))
data, start = td.Measurement(*torch.load(sys.argv[1])), time.perf_counter()
gap = td.invert(specimen, load, data).material["base"] - reference.LAMINA
print(time.perf_counter() - start, float(gap.abs().sum() / reference.LAMINA.sum()))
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
    """Library calls for hole_cracks and open_hole, and whole commands for adapt_notched."""
    table = reference.path_of(options, "adapt_notched/steps.csv")
    step = [f"data.path={table.with_name('r5_t2p5_6_0006.csv')}", "load.force=3049.65"]
    with installed() as (new, old):
        path = str(reference.path_of(options, "specimens/hole_cracks/step_1.csv"))
        times = (float(python(tree, "-c", HOLE_CRACKS, path).output.split()[-1]) for tree in (new, old))
        yield against_release("The fit of `hole_cracks`, with K", *times, 0.4)

        _, *costs = (python(tree, "-c", MILLION, str(new / "million.pt")) for tree in (new, new, old))
        times, errors = zip(*(map(float, cost.output.split()[-2:]) for cost in costs), strict=True)
        row = against_release("A million points", *times, 0.4)
        ours, theirs = (
            f"{error:.3%} in {duration(seconds)}, {cost.gigabytes:.2f} GB"
            for error, seconds, cost in zip(errors, times, costs, strict=True)
        )
        yield row._replace(ours=ours, theirs=theirs, target=f"{row.target}, < 2 GB")

        wrong, right = open_hole(options, (new, 2500, "none"), (new, 2500, "hole"))
        ours, theirs = (
            f"{duration(seconds)}, {size:.2f} GB, {word}" for seconds, size, word in (wrong, right)
        )
        work, ratio = "2,500 of its points, with the hole left out", f"{wrong[0] / right[0]:.1f}× the time"
        yield Row(work, ours, "The right drawing", theirs, ratio, "≤ 3×, < 1.2 GB")

        whole, one = (command(new, *NOTCHED, *keys) for keys in ([f"data.steps={table}"], step))
        series, single, ours = (
            whole.seconds,
            one.seconds,
            f"{duration(whole.seconds)}, {whole.gigabytes:.2f} GB",
        )
        work, ratio = "The command for the 14 steps of `adapt_notched`", f"{series / single:.1f}× the time"
        yield Row(work, ours, "The command for step 6", duration(single), ratio, "≤ 5×, < 1.2 GB")
