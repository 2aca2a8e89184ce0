"""Whole commands, figures included: against release 0.2.0, and beside a busy process. It needs git."""

import subprocess
import sys
from contextlib import contextmanager
from statistics import median

from experiments import reference
from experiments.benchmarks.processes import command, installed
from experiments.benchmarks.timing import against_release

ROUNDS = 3
OPEN_HOLE = [
    "experiment=specimen",
    "specimen.outline={rectangle:[22,-23,58,127]}",
    "specimen.holes=[{center:[40,52],radius:5}]",
    "specimen.window={rectangle:[20,22,60,82]}",
    "specimen.thickness=2",
    "load.force=5000",
    "load.section=[[22,72],[58,72]]",
]
INTERFACE_CRACK = [
    "experiment=measured",
    "domain.center=[31.4,22.7]",
    "domain.radius=20",
    "domain.span_deg=[-180,180]",
    "material.known=[{at_deg:90,E:70000,nu:0.33}]",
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
    """The median of some runs of each command. Today's code and the release take turns."""
    strip, crack = (
        f"data.path={reference.path_of(options, name)}"
        for name in ("specimens/open_hole/step_5.csv", "fem/interface_crack.csv")
    )
    with installed() as trees:
        for work, arguments, rounds, target in (
            ("The command for `open_hole`, with its report", [*OPEN_HOLE, strip], ROUNDS, 0.5),
            ("The command for `interface_crack`", [*INTERFACE_CRACK, crack], ROUNDS, 0.7),
            (
                "`experiment=open_hole noise.realizations=16`",
                ["experiment=open_hole", "noise.realizations=16"],
                1,
                0.3,
            ),
            ("`torchdmol`", [], ROUNDS, 0.7),
        ):
            times = [[command(tree, *arguments).seconds for tree in trees] for _ in range(rounds)]
            ours, theirs = map(median, zip(*times, strict=True))
            yield against_release(work, ours, theirs, target)
        with busy():
            crowded = command(trees[0]).seconds
    row = against_release("`torchdmol` beside one busy process", crowded, ours, 1.3)
    yield row._replace(against="The same on an idle machine")
