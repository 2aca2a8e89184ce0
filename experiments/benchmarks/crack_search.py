"""The search for each side's fastest layout on ``crack``. Each family is refined to the target."""

import time
from functools import partial
from itertools import product

from experiments import specimens
from experiments.benchmarks import skfem_crack
from experiments.benchmarks.crack import TARGET, ours
from experiments.benchmarks.timing import Row, duration, fastest

FINALISTS = 4
RINGS = {2: (80, 110, 150), 3: (26, 30, 34, 38), 4: (14, 16, 18, 20)}


def our_layouts():
    """For each number of elements, the lowest order that will do: (unknowns, error, layout)."""
    for ahead, behind in product((2, 4, 6, 8, 12), (1, 2)):
        for order in range(4, 21):
            solution = ours(order, ahead, behind)
            if (error := specimens.crack_error(solution)) <= TARGET:
                yield solution.mesh.size, error, (order, ahead, behind)
                break


def their_layouts():
    """For each grading and shape of triangle, the fewest rings that will do.

    Order 2 needs many times the unknowns of the others, so one family stands for it.
    """
    families = [(2, 4, 1.5, 1.0), *product((3,), (5, 6, 7), (1.4, 1.8), (0.5, 1.0))]
    families += product((4,), (6, 7, 8, 9), (1.4, 1.8, 2.2), (0.5, 0.75, 1.0))
    for order, grading, aspect, thinning in families:
        for rings in RINGS[order]:
            layout = skfem_crack.Layout(order, rings, grading, round(aspect * rings), thinning)
            mesh, displacement = skfem_crack.solve(layout, scalar_forms=True)
            error = skfem_crack.error(layout, mesh, displacement)
            if error <= TARGET:
                yield displacement.size, error, layout
            if not TARGET < error < TARGET * (RINGS[order][-1] / rings) ** (order + 0.5):
                break


def run(options):
    """Time the smallest few layouts of each side."""
    mine, theirs = (sorted(layouts())[:FINALISTS] for layouts in (our_layouts, their_layouts))
    solvers = [partial(ours, *layout) for *_, layout in mine]
    solvers += [partial(skfem_crack.solve, layout, scalar_forms=True) for *_, layout in theirs]
    times = fastest(*solvers, rounds=3, clock=time.process_time)
    labels = [f"{layout}: {size} unknowns, error {error:.1e}" for size, error, layout in mine + theirs]
    ranked = list(zip(times, labels, strict=True))
    for (a, one), (b, other) in zip(sorted(ranked[: len(mine)]), sorted(ranked[len(mine) :]), strict=False):
        yield Row(f"(order, ahead, behind) = {one}", duration(a), other, duration(b), f"{b / a:.1f}× faster")
