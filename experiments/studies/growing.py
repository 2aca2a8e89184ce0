"""Cracks that are found with nothing given, fields with none, and cracks that grow and turn over 30 steps."""

import math
import time
from statistics import median

from experiments.growing import ALUMINIUM, CRACKS, NO_CRACKS, growing_crack, no_crack, random_crack
from experiments.studies.common import coverage, header, pool, row
from torchdmol.inverse.workflows.cracks.finding import NoCrackError, find_crack
from torchdmol.inverse.workflows.cracks.tracking import CrackTracker

RIGHT_MM, RIGHT_DEG = 2.0, 3.0  # close enough for a fit to start from
DRAWS_TO_A_SERIES = 25


def sought(seed):
    """The kind of crack, and the errors of the tip and the direction, if found. No material is given."""
    crack = random_crack(seed)
    try:
        found = find_crack(crack.data)
    except NoCrackError:
        return crack.label, None
    turn = math.remainder(found.direction_deg - crack.direction_deg, 360)
    return crack.label, (abs(complex(*found.center) - crack.tip) * crack.unit, abs(turn))


def alarm(seed):
    """The kind of field, and whether a crack was found in it."""
    data, kind = no_crack(seed)
    try:
        find_crack(data)
    except NoCrackError:
        return kind, False
    return kind, True


def followed(seed, whole):
    """By step: the errors of the tip, and of K_I and K_II over |K|; scores, the verdict and the time."""
    tracker, rows = None, []
    for data, specimen, truth in growing_crack(seed):
        tracker = tracker or CrackTracker(specimen if whole else None, ALUMINIUM)
        start = time.process_time()
        fit = tracker.fit(data)
        seconds, found = time.process_time() - start, fit.fracture()[0] if whole else fit.fracture()
        errors = abs(found.K_I - truth.K_I), abs(found.K_II - truth.K_II)
        scores = [errors[0] / found.K_I_std, errors[1] / found.K_II_std]
        tip = math.dist(found.at if whole else fit.domain.center, truth.at)
        rows.append((tip, *(error / abs(truth.K) for error in errors), scores, fit.trusted, seconds))
    return rows


def run(options):
    """Three tables. There is one series for every 25 draws, and it is followed in both ways."""
    seeds = range(options.seed, options.seed + (options.draws or 50))
    with pool(options) as workers:
        yield from _finding(list(workers.map(sought, seeds)))
        alarms = list(workers.map(alarm, seeds))
        yield "\n" + header("No crack", *NO_CRACKS)
        counts = ([cried for own, cried in alarms if own == kind] for kind in NO_CRACKS)
        yield row("False alarms", *(f"{sum(each)}/{len(each)}" for each in counts))
        worst = (f"Worst {name}" for name in ("tip, mm", "K_I", "K_II"))
        yield "\n" + header("Given", "Noise", *worst, "K within 2%", "K covered", "Trusted", "Median step, s")
        cases = [
            (seed, whole)
            for whole in (False, True)
            for seed in seeds[: 1 + (len(seeds) - 1) // DRAWS_TO_A_SERIES]
        ]
        for (seed, whole), rows in zip(cases, workers.map(followed, *zip(*cases, strict=True)), strict=True):
            tips, opening, sliding, scores, trusted, seconds = zip(*rows, strict=True)
            yield row(
                "The drawing" if whole else "Nothing",
                "Smoothed" if seed % 2 else "White",
                f"{max(tips):.3f}",
                f"{max(opening):.2%}",
                f"{max(sliding):.2%}",
                f"{sum(max(pair) <= 0.02 for pair in zip(opening, sliding, strict=True))}/{len(rows)}",
                coverage(sum(scores, [])),
                f"{sum(trusted)}/{len(rows)}",
                f"{median(seconds):.1f}",
            )


def _finding(results):
    yield header("Crack", "Right", "Not found", "Wrong", "Median tip error, mm", "Median direction error")
    for kind in (*CRACKS, "all"):
        part = [errors for own, errors in results if kind in (own, "all")]
        found = [errors for errors in part if errors]
        right = sum(tip < RIGHT_MM and turn < RIGHT_DEG for tip, turn in found)
        tip, turn = (median(each) for each in zip(*found, strict=True)) if found else (math.nan, math.nan)
        yield row(
            kind,
            f"{right}/{len(part)}",
            len(part) - len(found),
            len(found) - right,
            f"{tip:.2f}",
            f"{turn:.1f}°",
        )
