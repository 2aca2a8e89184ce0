"""The two measured steels, under sensible choices of window, margin and radius, and after each advice."""

from functools import partial
from itertools import combinations

import numpy as np

from experiments import reference
from experiments.studies.common import header, pool, row
from torchdmol import Unknowns, invert, invert_series

# The most by which each end of the window is drawn in, and the widest margin along the free edges.
LIMITS = {"adapt": (3.0, 1.5), "clausthal": (15.0, 2.5)}
ADVICE = {
    "raise data.exclude_faces": lambda ends, margin: {"margin": margin},
    "a smaller window": lambda ends, margin: {"inset": (ends, ends)},
    "both": lambda ends, margin: {"inset": (ends, ends), "margin": margin},
    "specimen.refine_placement=false": lambda ends, margin: {"refine_placement": False},
}


def fitted(options, name, choice):
    """Whether the fit is trusted, and the values and deviations of E and ν."""
    keys = dict(choice)
    specimen, load = getattr(reference, name)(keys.pop("inset", (0, 0)), keys.pop("oversize", 0))
    keywords = {"exclude_faces": keys.pop("margin", 0), "unknowns": Unknowns(symmetry="isotropic", **keys)}
    if name == "adapt":
        steps = reference.steps_of(reference.path_of(options, "adapt/steps.csv"))
        fit = invert_series(specimen, load, steps, **keywords).fit
    else:
        data = reference.measurement(options, "clausthal/displacements_raw.csv")
        fit = invert(specimen, load, data, **keywords)
    (constants,) = fit.engineering_constants()
    return fit.trusted, np.array([constants["E1"], constants["nu12"]]), fit.relative_bound


def gap(one, other):
    """The larger difference in E and in ν, in combined standard deviations."""
    return float((np.abs(one[:, 0] - other[:, 0]) / np.hypot(one[:, 1], other[:, 1])).max())


def run(options):
    """For each steel: the default, each piece of advice, and the spread over the random choices."""
    random = np.random.default_rng(options.seed)
    yield header("Test", "Choice", "Trusted", "E, GPa", "Bound", "Largest gap")
    for name, (ends, margin) in LIMITS.items():
        choices = [
            {
                "inset": random.uniform(0, ends, 2),
                "margin": random.uniform(0, margin),
                "oversize": (-0.1, 0, 0.1)[number % 3],
            }
            for number in range(options.draws or 12)
        ]
        advised = {"The default": {}} | {text: keys(ends, margin) for text, keys in ADVICE.items()}
        with pool(options) as workers:
            results = list(workers.map(partial(fitted, options, name), [*advised.values(), *choices]))
        for text, (trusted, found, bound) in zip(advised, results, strict=False):
            modulus = "{:.1f} ± {:.1f}".format(*found[0] / 1e3)
            yield row(name, text, trusted, modulus, f"{bound:.1%}", f"{gap(found, results[0][1]):.1f} σ")
        kept = [(found, bound) for trusted, found, bound in results[len(advised) :] if trusted]
        moduli, bounds = [found[0, 0] / 1e3 for found, _ in kept], [bound for _, bound in kept]
        yield row(
            name,
            f"{len(choices)} at random",
            len(kept),
            f"{min(moduli):.1f} to {max(moduli):.1f}",
            f"{min(bounds):.1%} to {max(bounds):.1%}",
            f"{max(gap(one[0], other[0]) for one, other in combinations(kept, 2)):.1f} σ",
        )
