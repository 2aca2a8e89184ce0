"""A series of 100 steps on the same points, against one step. The fields are in memory."""

import time

import torch

import torchdmol
from experiments import reference
from experiments.benchmarks.timing import Row, duration

STEPS, POINTS, NOISE = 100, 8000, 4e-4


def run(options):
    """An open-hole strip, simulated."""
    (specimen, load), truth = reference.open_hole(), torchdmol.Materials({"base": reference.LAMINA})
    field = torchdmol.synthesize(
        specimen, truth, reference.pulled(22, 58, -23, 127, load.force), points=POINTS
    )
    noise = NOISE * torch.randn(STEPS + 1, *field.values.shape, generator=torch.Generator().manual_seed(0))
    steps = [
        torchdmol.Step(
            field.with_values(k / STEPS * field.values + noise[k] - noise[0]), k / STEPS * load.force
        )
        for k in range(1, STEPS + 1)
    ]
    start = time.perf_counter()
    torchdmol.invert(specimen, load, steps[-1].read())
    middle = time.perf_counter()
    series = torchdmol.invert_series(specimen, reference.open_hole(force=None)[1], steps)
    one, whole = middle - start, time.perf_counter() - middle
    yield Row(
        f"{STEPS} steps of {len(field):,} points, {sum(step.used for step in series.steps)} of them used",
        duration(whole),
        "The last step alone",
        duration(one),
        f"{whole / one:.1f}× the time",
        "≤ 10×",
    )
