"""Displacement, strain and stress at a million points, against the same at a tenth as many."""

import multiprocessing
import resource
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import torch

import torchdmol
from experiments import specimens
from experiments.benchmarks.timing import Row, duration, fastest

MANY, FEW = 1_000_000, 100_000


def run(options):
    """The times come from this process; the peak memory from a fresh one, which nothing else has swollen."""
    solution, points = _problem()
    many, few = fastest(*(partial(_fields, solution, points[:count]) for count in (MANY, FEW)), rounds=2)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(_peak_bytes).result()
    yield Row(
        f"Displacement, strain and stress at {MANY:,} points",
        duration(many),
        f"the same at {FEW:,}",
        duration(few),
        f"{many / few:.1f}× the time; the process peaks at {peak / 1e9:.2f} GB",
        "≤ 11×, under 2 GB",
    )


def _problem():
    solution = torchdmol.solve(*specimens.two_phase(), order=6, elements=16)
    area, turn = torch.rand(2, MANY, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    return solution, solution.domain.point(area.sqrt(), 2 * torch.pi * turn)


def _fields(solution, points):
    return solution.displacement(points), solution.strain(points), solution.stress(points)


def _peak_bytes():
    _fields(*_problem())
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
