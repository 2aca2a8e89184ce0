"""``crack`` to a strain error of 5e-4, set-up included, against scikit-fem.

Both layouts are the fastest that ``python experiments/benchmark.py crack_search`` finds.
"""

import math

import numpy as np

import torchdmol
from experiments import specimens
from experiments.benchmarks import skfem_crack
from experiments.benchmarks.timing import Row, duration, fastest
from torchdmol.forward.cell.mesh import Mesh

TARGET = 5e-4
OURS = (8, 4, 1)
THEIRS = skfem_crack.Layout(order=4, rings=18, grading=7, segments=32, thinning=0.75)


def ours(order, ahead, behind):
    """Solve with ``ahead`` elements on the curved half and ``behind`` on each straight part."""
    domain, material, load = specimens.crack()
    back = np.linspace(math.pi / 2, math.pi, behind + 1)[1:]
    edges = [*-back[::-1], *np.linspace(-math.pi / 2, math.pi / 2, ahead + 1), *back]
    return torchdmol.solve(domain, material, load, mesh=Mesh(domain, edges, order))


def run(options):
    """Ours by layout and by tolerance, against each of scikit-fem's two ways to assemble."""
    solvers = {
        "best layout": lambda: ours(*OURS),
        "`tolerance=5e-4`": lambda: torchdmol.solve(*specimens.crack(), tolerance=TARGET),
    }
    mesh, displacement = skfem_crack.solve(THEIRS)
    peer = f"{displacement.size} unknowns, error {_checked(skfem_crack.error(THEIRS, mesh, displacement))}"
    *times, vector, scalar = fastest(
        *solvers.values(),
        lambda: skfem_crack.solve(THEIRS),
        lambda: skfem_crack.solve(THEIRS, scalar_forms=True),
    )
    for (name, solver), seconds in zip(solvers.items(), times, strict=True):
        solution = solver()
        error = _checked(specimens.crack_error(solution))
        for style, theirs in (("scalar forms", scalar), ("one vector form", vector)):
            yield Row(
                f"`crack`, {name}: {solution.mesh.size} unknowns, error {error}",
                duration(seconds),
                f"scikit-fem, order {THEIRS.order}, {style}: {peer}",
                duration(theirs),
                f"{theirs / seconds:.1f}× faster",
                "≥ 50×" if name == "best layout" else "≥ 3×",
            )


def _checked(error):
    if not error <= TARGET:
        raise RuntimeError(f"The error {error:.2e} misses {TARGET}. Run crack_search for a new layout.")
    return f"{error:.1e}"
