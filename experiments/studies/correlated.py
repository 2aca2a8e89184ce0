"""Error bars under smoothed noise, on a laboratory test with a measured boundary."""

from functools import cache, partial
from statistics import median

from experiments import laboratory
from experiments.studies.common import angle_scores, coefficient_scores, coverage, header, pool, row
from torchdmol import Load, Unknowns, invert

specimen = cache(laboratory.interface_crack)


def draw(window, seed):
    """The error, whether the count of phases is right, and the scores."""
    domain, truth, clean = specimen()
    data = laboratory.smoothed_noise(clean, seed, window)
    fit = invert(domain, Load("measured"), data, unknowns=Unknowns(known=laboratory.KNOWN))
    scores = coefficient_scores(fit, truth) + angle_scores(fit, truth)
    return float(fit.material.l1_error(truth, domain)), len(fit.material.stiffness) == 2, scores


def run(options):
    """One row for each way to smooth over three grid steps."""
    draws = options.draws or 20
    yield header("Smoothing", "Median error", "Phase count right", "Covered")
    with pool(options) as workers:
        for index, (window, title) in enumerate(
            [("box", "3 × 3 box"), ("gaussian", "Gaussian, σ = 3 steps")]
        ):
            seeds = range(options.seed + index * draws, options.seed + (index + 1) * draws)
            errors, right, scores = zip(*workers.map(partial(draw, window), seeds), strict=True)
            yield row(title, f"{median(errors):.2%}", f"{sum(right)}/{draws}", coverage(sum(scores, [])))
