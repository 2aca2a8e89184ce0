"""Whole coupons with a laboratory's flaws, under default settings."""

from functools import partial
from statistics import median

from experiments.coupons import SHAPES, coupon_test, is_smoothed
from experiments.studies.common import coverage, header, pool, row
from experiments.studies.imperfect import CONFIDENTLY_WRONG
from torchdmol import fracture_parameters, invert


def draw(seed, shapes=SHAPES):
    """Fit and score the coupon of this seed."""
    test = coupon_test(seed, shapes)
    fit = invert(test.specimen, test.load, test.data, unknowns=test.unknowns)
    error = (fit.material.stiffness - test.truth.stiffness).abs()
    coefficients = (error / fit.std)[fit.std > 1e-9 * fit.material.stiffness.max()].tolist()
    pairs = zip(fit.fracture(), fracture_parameters(test.field), strict=True)
    tips = [
        abs(getattr(found, name) - getattr(true, name)) / getattr(found, f"{name}_std")
        for found, true in pairs
        for name in ("K_I", "K_II", "T")
        if found.is_tip
    ]
    return {
        "seed": seed,
        "trusted": fit.trusted,
        "converged": fit.converged,
        "error": float(fit.material.l1_error(test.truth, test.specimen)),
        "worst": max(coefficients + tips),
        "scores": (coefficients, tips),
    }


def run(options, shapes=SHAPES, draws=60):
    """One row for each kind of noise and one for both, and then the seeds that went amiss."""
    seeds = range(options.seed, options.seed + (options.draws or draws))
    with pool(options) as workers:
        results = list(workers.map(partial(draw, shapes=shapes), seeds))
    yield header(
        "Noise", "Trusted", "Median error", "Coefficients covered", "K and T covered", "Worst trusted"
    )
    for title, kinds in (("White", [False]), ("Smoothed", [True]), ("All", [False, True])):
        if part := [result for result in results if is_smoothed(result["seed"]) in kinds]:
            scores = [sum(kind, []) for kind in zip(*(result["scores"] for result in part), strict=True)]
            yield row(
                title,
                f"{sum(result['trusted'] for result in part)}/{len(part)}",
                f"{median(result['error'] for result in part):.2%}",
                *(f"{coverage(kind)} of {len(kind)}" if kind else "" for kind in scores),
                f"{max((result['worst'] for result in part if result['trusted']), default=0):.1f} σ",
            )
    yield f"\nUntrusted: {[result['seed'] for result in results if not result['trusted']]}"
    yield f"Not converged: {[result['seed'] for result in results if not result['converged']]}"
    yield f"The worst of all: {max(result['worst'] for result in results):.1f} σ"
    misled = [
        result["seed"] for result in results if result["trusted"] and result["worst"] > CONFIDENTLY_WRONG
    ]
    yield f"Trusted, and more than {CONFIDENTLY_WRONG} σ off: {misled}"
