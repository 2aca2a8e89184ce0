"""Maps of strips with unknown patches, and of uniform ones."""

from functools import partial
from statistics import median

import shapely
import torch

from experiments.patches import patched_test
from experiments.studies.common import coverage, header, pool, row
from torchdmol import invert_map


def draw(seed, uniform):
    """A patch is found if one region of the right sign covers most of it. Any other region is false."""
    test = patched_test(seed, uniform=uniform)
    fit = invert_map(test.specimen, test.load, test.data, unknowns=test.unknowns)
    cells, truth = fit.cell_at(fit.data.points), torch.ones(len(fit.data), dtype=torch.float64)
    ratios = (fit.material.stiffness[:, 0] / fit.material.stiffness[0, 0]).tolist()
    real, scores = set(), []
    for area, factor in test.patches:
        inside = torch.from_numpy(shapely.contains_xy(area, *fit.data.points.numpy().T))
        truth[inside], label = factor, int(fit.labels[cells[inside]].mode().values)
        if label and (ratios[label] > 1) == (factor > 1):
            real.add(label)
            slopes = torch.zeros(len(fit.covariance), dtype=torch.float64)
            slopes[6 * label], slopes[0] = (
                1 / fit.material.stiffness[label, 0],
                -1 / fit.material.stiffness[0, 0],
            )
            scores.append(abs(ratios[label] / factor - 1) / float(slopes @ fit.covariance @ slopes) ** 0.5)
    return {
        "seed": seed,
        "patches": len(test.patches),
        "scores": scores,
        "false": len(ratios) - 1 - len(real),
        "base": ((fit.material["base"] - test.base).abs() / fit.std[0])[fit.std[0] > 1e-6].tolist(),
        "trusted": fit.trusted,
        "error": float((fit.factor[cells] - truth).abs().sum() / truth.sum()),
    }


def run(options):
    """One row for each kind of strip, and then the seeds that went amiss."""
    seeds, notes = range(options.seed, options.seed + (options.draws or 20)), []
    yield header(
        "Strips",
        "Patches found",
        "With a false region",
        "Trusted",
        "Median L¹ error of the factor",
        "Factors covered",
        "Common stiffness covered",
    )
    for title, uniform in (("With patches", False), ("Uniform", True)):
        with pool(options) as workers:
            results = list(workers.map(partial(draw, uniform=uniform), seeds))
        scores = [score for result in results for score in result["scores"]]
        yield row(
            title,
            f"{len(scores)}/{sum(result['patches'] for result in results)}" if scores else "",
            f"{sum(result['false'] > 0 for result in results)}/{len(results)}",
            f"{sum(result['trusted'] for result in results)}/{len(results)}",
            f"{median(result['error'] for result in results):.2%}",
            coverage(scores) if scores else "",
            coverage([score for result in results for score in result["base"]]),
        )
        notes += [r["seed"] for r in results if r["false"] or len(r["scores"]) < r["patches"]]
    yield f"\nWith a patch missed or a false region: {notes}"
