"""Notches and cracks with a laboratory's flaws, under default settings."""

from statistics import median

from experiments.imperfect import imperfect_test
from experiments.studies.common import coefficient_scores, coverage, header, pool, row
from torchdmol import Load, fracture_parameters, invert

CONFIDENTLY_WRONG = 5  # standard deviations


def fracture_scores(fit, field):
    """|error| / std of K_I and K_II, of T, and of the generalised intensities, as far as both have them."""
    found, true = fit.fracture(), fracture_parameters(field)

    def scores(ours, theirs, names):
        pairs = [(getattr(ours, name), getattr(theirs, name), getattr(ours, f"{name}_std")) for name in names]
        return [abs(value - exact) / std for value, exact, std in pairs if None not in (value, exact)]

    sizes = [[len(term.exponents) for term in each.intensities] for each in (found, true)]
    terms = zip(found.intensities, true.intensities, strict=True) if sizes[0] == sizes[1] else ()
    general = [score for pair in terms for score in scores(*pair, ("normal", "shear"))]
    factors = scores(found, true, ("K_I", "K_II"))
    return factors, scores(found, true, ("T", "T_upper", "T_lower")), [] if factors else general


def draw(seed):
    """Fit and score the specimen of this seed."""
    test = imperfect_test(seed)
    fit = invert(test.domain, Load("measured"), test.data, unknowns=test.unknowns)
    coefficients, (factors, stresses, general) = (
        coefficient_scores(fit, test.truth),
        fracture_scores(fit, test.field),
    )
    return {
        "seed": seed,
        "right": len(fit.material.stiffness) == len(test.truth.stiffness),
        "trusted": fit.trusted,
        "error": float(fit.material.l1_error(test.truth, fit.domain)),
        "worst": max(coefficients + factors + stresses + general),
        "scores": (coefficients, factors, stresses, general),
    }


def run(options):
    """One row for each kind of noise and one for both, and then the seeds that went amiss."""
    with pool(options) as workers:
        results = list(workers.map(draw, range(options.seed, options.seed + (options.draws or 100))))
    covered = (f"{name} covered" for name in ("Coefficients", "K", "T", "Intensities"))
    yield header("Noise", "Phase count right", "Trusted", "Median error", *covered, "Worst trusted")
    for title, parities in (("White", (0,)), ("Smoothed", (1,)), ("All", (0, 1))):
        part = [result for result in results if result["seed"] % 2 in parities]
        scores = [sum(kind, []) for kind in zip(*(result["scores"] for result in part), strict=True)]
        yield row(
            title,
            *(f"{sum(result[key] for result in part)}/{len(part)}" for key in ("right", "trusted")),
            f"{median(result['error'] for result in part):.2%}",
            *(f"{coverage(kind)} of {len(kind)}" if kind else "" for kind in scores),
            f"{max((result['worst'] for result in part if result['trusted']), default=0):.1f} σ",
        )
    yield f"\nWrong number of phases: {[result['seed'] for result in results if not result['right']]}"
    yield f"Untrusted: {[result['seed'] for result in results if not result['trusted']]}"
    misled = [
        result["seed"] for result in results if result["trusted"] and result["worst"] > CONFIDENTLY_WRONG
    ]
    yield f"Trusted, and more than {CONFIDENTLY_WRONG} σ off: {misled}"
