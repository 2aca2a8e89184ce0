"""Models that are wrong on purpose: the verdict, and the time beside the same specimen without the flaw."""

import time
from statistics import median

from experiments.studies.common import coefficient_scores, header, pool, row
from experiments.wrong_models import FLAWS, wrong_test
from torchdmol import Load, invert

HARMLESS = 4  # standard deviations


def fit_and_time(test):
    """Whether the fit is trusted, its worst |error| / std, and its CPU time."""
    start = time.process_time()
    fit = invert(test.domain, Load("measured"), test.data, unknowns=test.unknowns)
    seconds = time.process_time() - start
    # Where no unknown phase was found, the other half was given the metal's constants with no error bar.
    return fit.trusted, max(coefficient_scores(fit, test.truth), default=float("inf")), seconds


def draw(seed):
    """The flaw, and the outcomes with it and without."""
    test = wrong_test(seed)
    return test.label, fit_and_time(test), fit_and_time(wrong_test(seed, flawed=False))


def run(options):
    """One row for each flaw."""
    with pool(options) as workers:
        results = list(workers.map(draw, range(options.seed, options.seed + (options.draws or 30))))
    times = ("Time over the twin's, median", "Most", "Over twice")
    yield header(
        "Flaw", "Untrusted", f"Trusted, within {HARMLESS} σ", "Trusted, beyond", *times, "Twins trusted"
    )
    for flaw in FLAWS:
        wrong, right = zip(*(result[1:] for result in results if result[0] == flaw), strict=True)
        scores = [score for trusted, score, _ in wrong if trusted]
        ratios = [one[2] / other[2] for one, other in zip(wrong, right, strict=True)]
        yield row(
            flaw,
            len(wrong) - len(scores),
            sum(score <= HARMLESS for score in scores),
            ", ".join(f"{score:.1f} σ" for score in scores if score > HARMLESS) or 0,
            f"{median(ratios):.2f}",
            f"{max(ratios):.2f}",
            sum(ratio > 2 for ratio in ratios),
            f"{sum(trusted for trusted, *_ in right)}/{len(right)}",
        )
