"""Six coefficients from one step of an open-hole strip, against model updating with scikit-fem.

The peer takes the first of ``LAYOUTS`` whose error on the field without noise is under the floor. It gives no
error bars, and fits neither the camera nor the drawing's place. Ours runs with its defaults, which do.
"""

import torch

import torchdmol
from experiments import reference
from experiments.benchmarks import skfem_updating
from experiments.benchmarks.timing import Row, duration, fastest

NOISE = 4e-4
# The order, the side of a triangle, and the halvings at the hole; by the number of unknowns.
LAYOUTS = [(4, 18, 0), (3, 18, 1), (3, 9, 1), (2, 6, 2), (4, 18, 1), (3, 9, 2), (4, 18, 2)]


def error(stiffness):
    """In L¹."""
    return float((torch.as_tensor(stiffness) - reference.LAMINA).abs().sum() / reference.LAMINA.sum())


def run(options):
    """Both sides include their meshing."""
    data = reference.measurement(options, "specimens/open_hole/step_5.csv")
    (specimen, load), truth = reference.open_hole(), torchdmol.Materials({"base": reference.LAMINA})
    pull = reference.pulled(22, 58, -23, 127, load.force)
    whole = torchdmol.solve(reference.open_hole(window=False)[0], truth, pull, tolerance=1e-4)
    clean = data.with_values(whole.displacement(data.points))
    full = torchdmol.Load(edges=pull.edges, force=load.force, section=[[22, 72], [58, 72]])
    floor = torchdmol.error_floor(specimen, truth, full, data.points, NOISE)

    def theirs(field, layout):
        return skfem_updating.update(specimen, load.force, field, *layout)

    layout = next(each for each in LAYOUTS if error(theirs(clean, each)[0]) < floor)
    mine, (peer, size) = torchdmol.invert(specimen, load, data).material["base"], theirs(data, layout)
    ours, other = fastest(
        lambda: torchdmol.invert(specimen, load, data), lambda: theirs(data, layout), rounds=2
    )
    yield Row(
        f"Six coefficients of `open_hole`; the floor is {floor:.2%}",
        f"{error(mine):.2%} in {duration(ours)}",
        f"scikit-fem and `least_squares`, order {layout[0]}, {size} unknowns",
        f"{error(peer):.2%} in {duration(other)}",
        f"{other / ours:.2f}× as fast",
        "≥ 5×",
    )
