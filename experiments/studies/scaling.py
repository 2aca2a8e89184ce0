"""Time and memory of a whole inversion of ``two_phase``, as the number of points grows."""

import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

from experiments import specimens
from experiments.studies.common import header, row
from torchdmol import Unknowns, add_noise, invert, synthesize


def measure(points, seed):
    """Seconds, peak gigabytes of the process, and the error."""
    domain, truth, load = specimens.two_phase()
    data = add_noise(synthesize(domain, truth, load, points=points), 0.001, seed=seed)
    start = time.perf_counter()
    fit = invert(domain, load, data, unknowns=Unknowns(**specimens.PAPER_UNKNOWNS["two_phase"]))
    seconds = time.perf_counter() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return seconds, peak / 1e9, float(fit.material.l1_error(truth, domain))


def run(options):
    """Each size runs alone in a new process, on all cores."""
    yield header("Points", "Time", "Ratio", "Peak memory", "Error")
    first = None
    for points in (100_000, 1_000_000):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as worker:
            seconds, peak, error = worker.submit(measure, points, options.seed).result()
        first = first or seconds
        yield row(
            f"{points:,}", f"{seconds:.0f} s", f"{seconds / first:.1f}", f"{peak:.2f} GB", f"{error:.3%}"
        )
