"""Whole commands, figures included: against release 0.1.0, and beside a busy process. It needs git."""

import subprocess
import sys
from contextlib import contextmanager
from statistics import median

from experiments import reference
from experiments.benchmarks.processes import command, installed
from experiments.benchmarks.timing import Row, duration

ROUNDS = 3
LABORATORY = [
    "experiment=measured",
    "domain.center=[31.4,22.7]",
    "domain.radius=20",
    "domain.span_deg=[-180,180]",
    "material.known=[{at_deg:90,E:70000,nu:0.33}]",
]
AS_RELEASED = [
    "domain.refine_center=false",
    "domain.refine_faces=false",
    "data.camera=fixed",
    "data.widen_core=false",
]


@contextmanager
def busy():
    """One process that keeps a core at work."""
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as process:
        try:
            yield
        finally:
            process.kill()


def run(options):
    """The median of three runs each, taken in turn."""
    laboratory = [*LABORATORY, f"data.path={reference.path_of(options, 'fem/interface_crack.csv')}"]
    with installed("0.1.0") as (new, old):
        rounds = []
        for _ in range(ROUNDS):
            costs = [command(tree, *arguments) for arguments in ([], laboratory) for tree in (new, old)]
            costs.append(command(new, *laboratory, *AS_RELEASED))
            with busy():
                costs.append(command(new))
            rounds.append([cost.seconds for cost in costs])
    default, old_default, measured, old_measured, plain, crowded = map(median, zip(*rounds, strict=True))
    for work, ours, against, theirs, target in (
        ("`torchdmol`", default, "Release 0.1.0", old_default, 0.6),
        ("The laboratory command on an interface crack", measured, "Release 0.1.0", old_measured, 0.6),
        ("The same with no flaw fitted, as in that release", plain, "Release 0.1.0", old_measured, 0.6),
        ("`torchdmol` beside one busy process", crowded, "The same on an idle machine", default, 1.3),
    ):
        yield Row(
            work, duration(ours), against, duration(theirs), f"{ours / theirs:.2f}× the time", f"≤ {target}×"
        )
