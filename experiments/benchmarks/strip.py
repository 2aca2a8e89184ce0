"""Six coefficients from one step of an open-hole strip, against model updating with scikit-fem.

The peer takes the first of ``LAYOUTS`` whose error on the field without noise is under the floor. It gives no
error bars, and takes the camera, the temperature and the drawing as exact. Ours runs twice: with its
defaults, which fit those, and as the estimate alone, with those held.
"""

from itertools import count

import torch

import torchdmol
from experiments import reference
from experiments.benchmarks import skfem_updating
from experiments.benchmarks.timing import Row, duration, fastest
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.workflows.regions import estimate

NOISE = 4e-4
HELD = torchdmol.Unknowns(camera="fixed", refine_placement=False, thermal_strain_std=0.0)
# The order, the side of a triangle, and the halvings at the hole; by the number of unknowns.
LAYOUTS = [(4, 18, 0), (3, 18, 1), (3, 9, 1), (2, 6, 2), (4, 18, 1), (3, 9, 2), (4, 18, 2)]


def error(stiffness):
    """The relative L¹ error of a stiffness ``(6,)`` against the true lamina."""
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
    (peer, size), shifts = theirs(data, layout), count(1)

    exact = specimen.revised(dimension_std=0.0)

    def unseen():
        """The points in a new order, so that no fit finds their neighbours at hand."""
        return data.select(torch.arange(len(data)).roll(next(shifts)))

    def by_default():
        return torchdmol.invert(specimen, load, unseen()).material["base"]

    def alone():
        return estimate(SpecimenProblem(exact, load, unseen(), HELD), 0).model.material["base"]

    *times, other = fastest(alone, by_default, lambda: theirs(data, layout), rounds=5)
    works = (
        f"Six coefficients of `open_hole`, the estimate alone; the floor is {floor:.2%}",
        "The same by default",
    )
    for work, fit, seconds, target in zip(works, (alone, by_default), times, ("≥ 4×", "≥ 1×"), strict=True):
        yield Row(
            work,
            f"{error(fit()):.2%} in {duration(seconds)}",
            f"scikit-fem and `least_squares`, order {layout[0]}, {size} unknowns",
            f"{error(peer):.2%} in {duration(other)}",
            f"{other / seconds:.2f}× as fast",
            target,
        )
