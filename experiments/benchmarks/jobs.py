"""Whole commands, figures included: against release 0.1.0, and beside a busy process. It needs git."""

import compileall
import io
import os
import shutil
import subprocess
import sys
import tarfile
import time
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

from experiments import reference
from experiments.benchmarks.timing import Row, duration

ROOT, RELEASE, ROUNDS = Path(__file__).resolve().parents[2], "c368ca2", 3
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


def install(source, folder):
    """Lay a tree out as its wheel would, compiled."""
    shutil.copytree(source / "torchdmol", folder / "torchdmol")
    shutil.copytree(source / "conf", folder / "torchdmol" / "conf")
    compileall.compile_dir(folder, quiet=1)
    return folder


def timed(tree, arguments):
    """The seconds of one command, with no limit on its threads."""
    variables = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    start = time.perf_counter()
    command = [sys.executable, "-m", "torchdmol", *arguments]
    subprocess.run(command, cwd=tree, env=variables, check=True, capture_output=True)
    return time.perf_counter() - start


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
    with TemporaryDirectory() as scratch:
        folder = Path(scratch)
        archive = subprocess.run(
            ["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True
        ).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "source", filter="data")
        old, new = install(folder / "source", folder / "old"), install(ROOT, folder / "new")
        rounds = []
        for _ in range(ROUNDS):
            rounds.append([timed(tree, arguments) for arguments in ([], laboratory) for tree in (new, old)])
            rounds[-1].append(timed(new, [*laboratory, *AS_RELEASED]))
            with busy():
                rounds[-1].append(timed(new, []))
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
