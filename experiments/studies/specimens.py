"""Random specimens with default settings and no starting guess."""

from experiments.random_specimens import random_specimen
from experiments.studies.common import coefficient_scores, header, pool, row
from torchdmol import add_noise, error_floor, invert, synthesize
from torchdmol.inverse.synthetic import noise_std

FLOORS = 3
CONFIDENTLY_WRONG = 5  # standard deviations, on any one coefficient, with no warning given


def draw(seed):
    """A row of the table, whether the specimen passes, and whether it is confidently wrong."""
    domain, truth, load, shape, level = random_specimen(seed)
    clean = synthesize(domain, truth, load)
    fit = invert(domain, load, add_noise(clean, level, seed=seed))
    error = float(fit.material.l1_error(truth, domain))
    floor = error_floor(domain, truth, load, clean.points, noise_std(clean, level))
    worst, counts = (
        max(coefficient_scores(fit, truth)),
        f"{len(fit.material.stiffness)}/{len(truth.stiffness)}",
    )
    flag = "not identifiable" if not fit.identifiable else "warning" * bool(fit.warnings)
    line = row(seed, shape, f"{level:.4f}", counts, f"{error:.3%}", f"{floor:.3%}", f"{worst:.1f}", flag)
    return line, error <= FLOORS * floor or not fit.identifiable, worst > CONFIDENTLY_WRONG and not flag


def run(options):
    """One row for each specimen, and the tally."""
    count, passed, wrong = options.draws or 32, 0, 0
    yield header("Seed", "Shape", "δ", "Phases found/true", "Error", "Floor", "Worst error/std", "Flag")
    with pool(options) as workers:
        for line, passes, misleads in workers.map(draw, range(options.seed, options.seed + count)):
            passed, wrong = passed + passes, wrong + misleads
            yield line
    yield f"\n{passed} of {count} are within {FLOORS} floors or flagged; {wrong} are confidently wrong."
