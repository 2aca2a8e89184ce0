"""Standard tests from scikit-fem, placed and fitted by name under default settings."""

from itertools import product
from statistics import median

import numpy as np

from experiments.standard import VARIANTS, standard_test
from experiments.studies.common import coverage, header, pool, row
from torchdmol import InputError, Measurement, SolverError, Step, Unknowns, invert, invert_series, standard

SHIFT, TURN_DEG = 0.03, 2  # the most that a right placement is off: of the width, depth or diameter
WRONG = 4  # standard deviations


def placed_and_fitted(name, sizes, points, steps, symmetry):
    """The placement and the fit, from what the laboratory has."""
    forces, field = max(steps, key=lambda step: sum(step.forces.values()))
    data, unknowns = Measurement(points, field, unit="mm"), Unknowns(symmetry=symmetry)
    placed = standard.place(getattr(standard, name)(**sizes), data)
    if len(steps) == 1:
        return placed, invert(placed.specimen, placed.load(forces["force"]), data, unknowns=unknowns)
    series = [Step(Measurement(points, field, unit="mm"), forces=forces) for forces, field in steps]
    return placed, invert_series(placed.specimen, placed.load(), series, unknowns=unknowns).fit


def draw(case):
    """Fit and score one standard test; ``case`` is its name and seed."""
    test = standard_test(*case)
    found = {"name": test.name, "title": f"{test.name} {case[1]} ({test.variant}, {test.symmetry})"}
    try:
        placed, fit = placed_and_fitted(test.name, test.sizes, test.points, test.steps, test.symmetry)
    except (InputError, SolverError) as refusal:
        return found | {"remark": f"Refused. {refusal}"}
    shift, turn = test.truth.misplacement(placed.at, placed.turn_deg)
    stiffness, std = fit.material.stiffness[0].numpy(), fit.std[0].numpy()
    error, free = abs(stiffness - test.truth.stiffness), std > 1e-9 * stiffness.max()
    found |= {
        "right": shift < SHIFT * next(iter(test.sizes.values())) and turn < TURN_DEG,
        "trusted": fit.trusted,
        "scores": (error[free] / std[free]).tolist(),
        "error": error.sum() / np.abs(test.truth.stiffness).sum(),
        "bound": fit.relative_bound,
    }
    if not (found["right"] and fit.trusted and max(found["scores"]) < WRONG):
        found["remark"] = (
            f"Placed {shift:.2f} mm and {turn:.1f}° off. The error is {found['error']:.1%}, or up to "
            f"{max(found['scores']):.1f} σ. "
            + ("Trusted." if fit.trusted else f"Not trusted. {fit.warnings[0]}")
        )
    return found


def summary(name, results):
    """One row. Its last three columns are over all that were not refused."""
    fits = [each for each in results if "error" in each]
    medians = (f"{median(each[key] for each in fits):.2%}" for key in ("error", "bound"))
    return row(
        name,
        f"{sum(each['right'] for each in fits)}/{len(results)}",
        len(results) - len(fits),
        sum(not each["trusted"] for each in fits),
        sum(each["trusted"] and not each["right"] for each in fits),
        *([coverage([score for each in fits for score in each["scores"]]), *medians] if fits else "–––"),
    )


def run(options):
    """One row for each test, one for all, and then each draw that went amiss."""
    cases = product(VARIANTS, range(options.seed, options.seed + (options.draws or 10)))
    with pool(options) as workers:
        results = list(workers.map(draw, cases))
    counts = "Placed rightly", "Refused", "Not trusted", "Misplaced and trusted"
    yield header("Test", *counts, "Covered", "Median error", "Median bound")
    yield from (summary(name, [each for each in results if each["name"] == name]) for name in VARIANTS)
    yield summary("All", results) + "\n"
    yield from (f"- {each['title']}: {each['remark']}" for each in results if "remark" in each)
