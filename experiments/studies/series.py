"""Simulated load series on flawed coupons: a preload, shared reference noise, lost points and yielding."""

import math
from statistics import median

import numpy as np
import torch

from experiments.coupons import SHAPES, coupon_test, is_smoothed
from experiments.imperfect import bad_patches, dic_noise, through_camera, view
from experiments.studies.common import coverage, header, pool, row
from torchdmol import Load, Measurement, Step, invert_series
from torchdmol.inverse.bodies.specimen.usable import usable_in

PLAIN_SHAPES = [SHAPES.index(name) for name in ("hole", "notches", "edge crack")]


def series_test(seed):
    """Four to seven elastic steps, and in every third series two more that have yielded.

    Returns the coupon, its load, the steps, the preload, and the number of elastic steps.
    """
    number = len(SHAPES) * seed + PLAIN_SHAPES[seed // 2 % len(PLAIN_SHAPES)]
    test, random = coupon_test(number), np.random.default_rng([seed, 19])
    points = view(random, np.zeros(2))
    inside = usable_in(test.field.specimen, points, exclude_faces=0.4)
    unit = torch.zeros_like(points).index_put((inside,), test.field.displacement(points[inside])) / test.force
    count, preload = int(random.integers(4, 8)), random.uniform(0, 0.1) * test.force
    forces = np.linspace(0.2, 1, count) * test.force
    responses = list(forces - preload)
    if seed % 3 == 2:
        forces = np.r_[forces, 1.1 * test.force, 1.2 * test.force]
        responses += [1.05 * (forces[-2] - preload), 1.2 * (forces[-1] - preload)]
    smoothed, width_seed, steps = is_smoothed(number), random.integers(2**32), []

    def noise():  # one program smooths all images alike
        return dic_noise(random, smoothed=smoothed, width=np.random.default_rng(width_seed).uniform(0.7, 2))

    reference = noise() / math.sqrt(2)
    for force, response in zip(forces, responses, strict=True):
        values = through_camera(random, points, response * unit) + noise() / math.sqrt(2) - reference
        values += bad_patches(random, points, np.zeros(2)) if random.random() < 0.3 else 0
        kept = inside & torch.from_numpy(random.random(len(points)) > 0.03)
        steps.append(Step(Measurement(points[kept], values[kept]), force))
    section = [[end.real, end.imag] for end in test.load.section[:2]]
    return test, Load(section=section), steps, preload, count


def draw(seed):
    """Fit and score the series of this seed."""
    test, load, steps, preload, count = series_test(seed)
    series = invert_series(test.specimen, load, steps, unknowns=test.unknowns)
    fit, used = series.fit, [step.used for step in series.steps]
    error = (fit.material.stiffness - test.truth.stiffness).abs()
    return {
        "seed": seed,
        "trusted": fit.trusted,
        "right": used == [index < count for index in range(len(steps))],
        "error": float(fit.material.l1_error(test.truth, test.specimen)),
        "shared": series.shared_noise,
        "scores": (error / fit.std)[fit.std > 1e-9 * fit.material.stiffness.max()].tolist(),
        "preload": abs(series.preload.value - preload) / (series.preload.std or 1e-300),
    }


def run(options):
    """One row, and then the seeds that went amiss."""
    with pool(options) as workers:
        results = list(workers.map(draw, range(options.seed, options.seed + (options.draws or 50))))
    scores = [score for result in results for score in result["scores"]]
    yield header(
        "Elastic range right",
        "Trusted",
        "Median error",
        "Shared noise found",
        "Coefficients covered",
        "Preloads covered",
        "Worst trusted",
    )
    yield row(
        *(f"{sum(result[key] for result in results)}/{len(results)}" for key in ("right", "trusted")),
        f"{median(result['error'] for result in results):.2%}",
        f"{median(result['shared'] for result in results):.2f}",
        f"{coverage(scores)} of {len(scores)}",
        coverage([result["preload"] for result in results]),
        f"{max((max(result['scores']) for result in results if result['trusted']), default=0):.1f} σ",
    )
    yield f"\nWrong range: {[result['seed'] for result in results if not result['right']]}"
