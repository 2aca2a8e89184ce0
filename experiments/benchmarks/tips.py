"""K within 0.1% at two cracks from a hole, against scikit-fem on a graded mesh.

Each side tries a family of layouts, and the fastest that will do is timed. Ours includes its meshing. The
peer has no mesher, so its mesh is not charged.
"""

from functools import partial
from itertools import product

import torchdmol
from experiments import reference
from experiments.benchmarks import skfem_plate, skfem_tips
from experiments.benchmarks.timing import Row, duration, fastest

TARGET, FINALISTS = 1e-3, 3
E, NU, FORCE, THICKNESS = 113000, 0.34, 12000, 1.5
CRACKS = [(4 + 0j, 13 + 0j), (-4 - 1.4j, -11 - 3.85j)]
TIPS = [tip for _, tip in CRACKS]
REACH = 5
PLATE = reference.hole_cracks(window=False)[0]


def ours(**layout):
    """The unknowns, and K_I + i K_II at each tip."""
    material, load = (
        torchdmol.Materials({"base": {"E": E, "nu": NU}}),
        reference.pulled(-30, 30, -90, 90, FORCE),
    )
    solution = torchdmol.solve(PLATE, material, load, **layout)
    tips = [point for point in torchdmol.fracture_parameters(solution) if point.is_tip]
    return solution.mesh.size, [complex(tip.K_I, tip.K_II) for tip in tips]


def theirs(mesh, order):
    """The unknowns, and K_I + i K_II at each tip, by scikit-fem."""
    basis, nodal = skfem_tips.solve(mesh, order, E, NU, FORCE / (60 * THICKNESS))
    aheads = [(tip - start) / abs(tip - start) for start, tip in CRACKS]
    tips = zip(TIPS, aheads, strict=True)
    return nodal.size, [skfem_tips.intensity(basis, nodal, E, NU, *tip, REACH) for tip in tips]


def _best(solvers, exact):
    """The fastest of the smallest few solvers that meet the target, and its description."""
    passed = []
    for solver in solvers:
        size, found = solver()
        error = max(abs(k - true) / abs(true) for k, true in zip(found, exact, strict=True))
        passed += [(size, error, solver)] if error <= TARGET else []
    passed = sorted(passed, key=lambda entry: entry[0])[:FINALISTS]
    times = fastest(*(solver for *_, solver in passed), rounds=2)
    size, error, solver = passed[times.index(min(times))]
    return solver, f"{size} unknowns, error {error:.2%}"


def run(options):
    """The reference is ours at a tolerance of 1e-5, which the peer's agreement confirms."""
    exact = ours(tolerance=1e-5)[1]
    meshes = [skfem_plate.build_mesh(PLATE, size, k, TIPS) for size, k in product((60, 25, 12), range(4))]
    meshes = [skfem_tips.with_quarter_points(mesh, TIPS) for mesh in meshes]
    layouts = product((2, 3, 4, 5), (4, 32, 128))
    mine, my_words = _best([partial(ours, order=order, elements=count) for order, count in layouts], exact)
    peer, words = _best([partial(theirs, *each) for each in product(meshes, (2, 3))], exact)
    seconds, other = fastest(mine, peer)
    yield Row(
        f"K of `hole_cracks` within 0.1%: {my_words}",
        duration(seconds),
        f"scikit-fem, order {peer.args[1]}, graded, with quarter points: {words}",
        duration(other),
        f"{other / seconds:.2f}× as fast",
        "≥ 5×",
    )
