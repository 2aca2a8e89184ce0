"""Coupons made to a workshop's tolerances, with scikit-fem's fields, under default settings."""

from statistics import median

from experiments.studies.common import coverage, header, pool, row
from experiments.workshop import SHAPES, workshop_test
from torchdmol import invert

WRONG = 4  # standard deviations


def draw(seed, flaw=None):
    """Fit and score the coupon of this seed."""
    test = workshop_test(seed, flaw)
    fit = invert(test.specimen, test.load, test.data, unknowns=test.unknowns)
    error = (fit.material.stiffness - test.truth.stiffness).abs()
    scores = (error / fit.std)[fit.std > 1e-9 * fit.material.stiffness.max()].tolist()
    return {
        "seed": seed,
        "shape": test.shape,
        "flaw": flaw,
        "trace": test.trace,
        "trusted": fit.trusted,
        "scores": scores,
        "error": float(error.sum() / test.truth.stiffness.abs().sum()),
        "bound": fit.relative_bound,
    }


def table(title, groups):
    """One row for each named group of results, and then the seeds that went amiss in the last."""
    yield header(title, "Trusted", "Covered", "Median error", "Median bound", "Worst trusted")
    for name, part in groups.items():
        if part:
            yield row(
                name,
                f"{sum(each['trusted'] for each in part)}/{len(part)}",
                coverage([score for each in part for score in each["scores"]]),
                *(f"{median(each[key] for each in part):.2%}" for key in ("error", "bound")),
                f"{max((max(each['scores']) for each in part if each['trusted']), default=0):.1f} σ",
            )
    yield f"\nUntrusted: {[each['seed'] for each in part if not each['trusted']]}"
    misled = [each for each in part if each["trusted"] and max(each["scores"]) > WRONG]
    yield f"Trusted, and over {WRONG} σ off: {[(e['seed'], e['flaw'], round(e['trace'], 1)) for e in misled]}"


def run(options):
    """One row for each shape, and one for all."""
    with pool(options) as workers:
        results = list(workers.map(draw, range(options.seed, options.seed + (options.draws or 100))))
    groups = {shape: [each for each in results if each["shape"] == shape] for shape in SHAPES}
    yield from table("Shape", groups | {"All": results})
