"""Today's code and a release's, each installed in a folder, and run in processes of their own."""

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
from tempfile import TemporaryDirectory, TemporaryFile
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
RELEASE = "35d62b5"  # 0.2.0


class Cost(NamedTuple):
    """The time of a process, the peak resident memory of it or its largest worker, and what it printed."""

    seconds: float
    gigabytes: float
    output: str


@contextmanager
def installed():
    """The folders of today's code and of the release. It needs git."""
    with TemporaryDirectory() as scratch:
        folder, command = Path(scratch), ["git", "archive", RELEASE]
        archive = subprocess.run(command, cwd=ROOT, check=True, capture_output=True).stdout
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder / "source", filter="data")
        yield _install(ROOT, folder / "new"), _install(folder / "source", folder / "old")


def _install(source, folder):
    """Lay a tree out as its wheel would, compiled, with today's descriptions of the reference files."""
    shutil.copytree(source / "torchdmol", folder / "torchdmol")
    shutil.copytree(source / "conf", folder / "torchdmol" / "conf")
    shutil.copy(ROOT / "experiments" / "reference.py", folder)
    compileall.compile_dir(folder, quiet=1)
    return folder


def python(tree, *arguments):
    """The ``Cost`` of Python with these arguments, with no limit on its threads."""
    variables = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    with TemporaryFile("w+") as log:
        start = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, *arguments], cwd=tree, env=variables, stdout=log, stderr=log
        )
        _, process.returncode, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - start
        log.seek(0)
        if process.returncode:
            raise RuntimeError(log.read())
        return Cost(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9, log.read())


def command(tree, *arguments):
    """The ``Cost`` of one ``torchdmol`` command."""
    return python(tree, "-m", "torchdmol", *arguments)
