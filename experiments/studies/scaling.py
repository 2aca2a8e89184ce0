"""Time and peak memory of whole inversions, as the points or a map's cells grow in number."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import torch

from experiments import specimens
from experiments.coupons import pull
from experiments.studies.common import header, row
from torchdmol import (
    Load,
    MapSettings,
    Materials,
    Specimen,
    Unknowns,
    add_noise,
    invert,
    invert_map,
    synthesize,
)
from torchdmol.model.stiffness import isotropic

STRIP = {"outline": {"rectangle": [-14, -40, 14, 40]}, "window": {"rectangle": [-16, -17, 16, 17]}}
FORCE, NOISE = 3000.0, 3e-4
LOAD = Load(force=FORCE, section=[[-14, 13], [14, 13]])


def two_phase(points, seed):
    """The function to time, and one that describes its result. The next case returns the same."""
    domain, truth, load = specimens.two_phase()
    data = add_noise(synthesize(domain, truth, load, points=points), 0.001, seed=seed)
    work = partial(invert, domain, load, data, unknowns=Unknowns(**specimens.PAPER_UNKNOWNS["two_phase"]))
    return work, lambda fit: f"Error {float(fit.material.l1_error(truth, domain)):.3%}"


def soft_disc(cells, seed):
    """A map from 12,000 points."""
    disc, base = {"name": "disc", "center": [3, -2], "radius": 5}, isotropic(2e4, 0.33)
    data = _measured(
        Specimen(**STRIP, regions=[disc], thickness=2), {"base": base, "disc": base / 2}, 12_000, seed
    )
    keys = {"unknowns": Unknowns(symmetry="isotropic"), "settings": MapSettings(cells=cells)}

    def outcome(fit):
        truth = torch.where((data.points - torch.tensor(disc["center"])).norm(dim=1) < disc["radius"], 0.5, 1)
        error = (fit.factor[fit.cell_at(data.points)] - truth).abs().sum() / truth.sum()
        return f"{len(fit.cells):,} cells, {len(fit.outlines)} region(s), error {float(error):.2%}"

    return partial(invert_map, Specimen(**STRIP, thickness=2), LOAD, data, **keys), outcome


def _measured(specimen, stiffness, points, seed):
    pulled = Load(edges=pull(1, 14, FORCE).edges)
    field = synthesize(specimen, Materials(stiffness), pulled, points=points)
    noise = torch.randn(field.values.shape, generator=torch.Generator().manual_seed(seed))
    return field.with_values(field.values + NOISE * noise)


SIZES = {
    two_phase: ("points", 100_000, 1_000_000),
    soft_disc: ("cells", 3000, 10_000),
}


def measure(case, size, seed):
    """Seconds, peak gigabytes of the process, and the outcome."""
    work, outcome = case(size, seed)
    start = time.perf_counter()
    fit = work()
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / 1e9, outcome(fit)


def run(options):
    """Each size runs alone in a new process, on all cores."""
    yield header("Case", "Size", "Time", "Ratio", "Peak memory", "Outcome")
    for case, (unit, *sizes) in SIZES.items():
        first = None
        for size in sizes:
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
                seconds, peak, outcome = worker.submit(measure, case, size, options.seed).result()
            first = first or seconds
            times = f"{seconds:.0f} s", f"{seconds / first:.1f}"
            yield row(case.__name__, f"{size:,} {unit}", *times, f"{peak:.2f} GB", outcome)
