"""The paper's two inverse examples under its noise, with default settings."""

from functools import cache, partial
from statistics import mean, median

from experiments import specimens
from experiments.studies.common import angle_scores, coefficient_scores, coverage, header, pool, row
from torchdmol import Measurement, Unknowns, add_noise, error_floor, invert, read_field, synthesize
from torchdmol.inverse.synthetic import noise_std

ROWS = [
    ("three_phase", 0.001, "0.72%"),
    ("two_phase", 0.001, "3.6%"),
    ("two_phase", 0.003, "3.2%"),
    ("two_phase", 0.005, "3.8%"),
]


@cache
def clean_field(name, folder):
    """The noise-free field, from a file if there is a folder."""
    if folder is None:
        return synthesize(*getattr(specimens, name)())
    file = read_field(folder / f"{name}.csv")
    return Measurement(file.points, file.displacement)


def draw(name, level, folder, seed):
    """The error, whether the count of phases is right, and the scores."""
    domain, truth, load = getattr(specimens, name)()
    data = add_noise(clean_field(name, folder), level, seed=seed)
    fit = invert(domain, load, data, unknowns=Unknowns(**specimens.PAPER_UNKNOWNS[name]))
    error = float(fit.material.l1_error(truth, domain))
    right = len(fit.material.stiffness) == len(truth.stiffness)
    return error, right, coefficient_scores(fit, truth), angle_scores(fit, truth), bool(fit.warnings)


def run(options):
    """One row for each case. No two rows share a seed."""
    draws, coefficients, angles = options.draws or 50, [], []
    yield header(
        "Case",
        "δ",
        "Paper",
        "Refined, median",
        "Mean",
        "Floor",
        "Phase count right",
        "Covered",
        "Warned",
    )
    with pool(options) as workers:
        for index, (name, level, paper) in enumerate(ROWS):
            seeds = range(options.seed + index * draws, options.seed + (index + 1) * draws)
            results = workers.map(partial(draw, name, level, options.fields), seeds)
            errors, right, scores, turns, warned = zip(*results, strict=True)
            scores, turns = sum(scores, []), sum(turns, [])
            coefficients, angles = coefficients + scores, angles + turns
            clean = clean_field(name, options.fields)
            floor = error_floor(*getattr(specimens, name)(), clean.points, noise_std(clean, level))
            figures = (f"{value:.2%}" for value in (median(errors), mean(errors), floor))
            yield row(
                f"`{name}`",
                level,
                paper,
                *figures,
                f"{sum(right)}/{draws}",
                coverage(scores + turns),
                sum(warned),
            )
    yield (
        f"\nOver all {len(ROWS) * draws} draws, the 95% intervals cover {coverage(coefficients)} of the "
        f"coefficients and {coverage(angles)} of the angles."
    )
