"""The Adam stage alone, plain and preconditioned: the paper's noisy examples, and random specimens."""

from functools import partial
from statistics import median

from experiments import specimens
from experiments.random_specimens import random_specimen
from experiments.studies.common import header, pool, row
from experiments.studies.noise import ROWS, clean_field
from torchdmol import AdamSettings, Material, RefineSettings, Unknowns, add_noise, invert, synthesize

PLAIN_DRAWS = 3  # its error hardly depends on the draw
SPECIMENS = 10


def alone(method, domain, truth, load, data, unknowns=None):
    """The error and the steps of Adam with no refinement."""
    settings = {"adam": AdamSettings(method=method), "refine": RefineSettings(enabled=False)}
    fit = invert(domain, load, data, unknowns=unknowns, **settings)
    return float(fit.material.l1_error(truth, domain)), fit.adam.iterations


def draw(method, name, level, folder, seed):
    """The error and steps of Adam alone on one of the paper's examples, from its starting guess."""
    data = add_noise(clean_field(name, folder), level, seed=seed)
    return alone(method, *getattr(specimens, name)(), data, Unknowns(**specimens.PAPER_UNKNOWNS[name]))


def specimen(seed):
    """Words on a random specimen; the errors of both methods, and of the truth at the sectors' middles."""
    domain, truth, load, shape, level = random_specimen(seed)
    data = add_noise(synthesize(domain, truth, load), level, seed=seed)
    errors = [alone(method, domain, truth, load, data)[0] for method in ("plain", "preconditioned")]
    sectors = Material(truth.at(domain.angles(Unknowns.sectors)), domain.sector_edges(Unknowns.sectors))
    words = seed, shape, len(truth.stiffness), f"{level:.4f}"
    return words, [*errors, float(sectors.l1_error(truth, domain))]


def run(options):
    """A row for each of the paper's cases, with half the draws at the higher noise; then the specimens."""
    draws = options.draws or 20
    yield header("Case", "δ", "Paper", "Plain, median", "Draws", "Preconditioned, median", "Worst", "Steps")
    with pool(options) as workers:
        for index, (name, level, paper) in enumerate(ROWS):
            seeds = range(options.seed + index * draws, options.seed + (index + 1) * draws)
            seeds = seeds if level == ROWS[0][1] else seeds[: (draws + 1) // 2]
            case = name, level, options.fields
            plain = [error for error, _ in workers.map(partial(draw, "plain", *case), seeds[:PLAIN_DRAWS])]
            errors, steps = zip(*workers.map(partial(draw, "preconditioned", *case), seeds), strict=True)
            figures = f"{median(plain):.1%}", len(seeds), f"{median(errors):.2%}", f"{max(errors):.2%}"
            yield row(f"`{name}`", level, paper, *figures, f"{median(steps):.0f}")
        yield "\n" + header("Seed", "Shape", "Phases", "δ", "Plain", "Preconditioned", "Truth on the sectors")
        table = []
        for words, errors in workers.map(specimen, range(options.seed, options.seed + SPECIMENS)):
            table.append(errors)
            yield row(*words, *(f"{error:.1%}" for error in errors))
    yield row("Median", "", "", "", *(f"{median(column):.1%}" for column in zip(*table, strict=True)))
