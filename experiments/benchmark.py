"""Run each comparison side by side in one process, at one thread count, and print a Markdown table.

python experiments/benchmark.py [names ...] [--threads N] [--data FOLDER]

The peers are an optional extra: pip install 'torchdmol[benchmark]', and pip install --no-deps crackpy.
"""

import argparse
import importlib
import os
import platform
import re
import sys
import time
from pathlib import Path

import torch

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.benchmarks.timing import threads  # noqa: E402
from experiments.reference import NoDataError  # noqa: E402

DEFAULT = (
    "jobs",
    "strip",
    "specimen",
    "tips",
    "crack",
    "updating",
    "mapping",
    "steps",
    "williams",
    "energy",
    "batch",
    "points",
    "kernel",
)
SEARCHES = ("crack_search", "updating_search", "mapping_search")
PEERS = ("skfem", "torchfem", "crackpy")


def processor():
    """The CPU's name."""
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    return found[1] if found else platform.processor() or platform.machine()


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(DEFAULT)}; also {' '.join(SEARCHES)}")
    parser.add_argument("--threads", type=int, default=torch.get_num_threads(), help="for both sides")
    parser.add_argument("--data", type=Path, help="the folder of reference fields, which some rows need")
    options = parser.parse_args()
    if unknown := set(options.names) - {*DEFAULT, *SEARCHES}:
        parser.error(f"unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(DEFAULT + SEARCHES)}")
    if options.threads < 1:
        parser.error("--threads must be at least 1")
    print(f"{processor()}, {os.cpu_count()} CPUs, {options.threads} thread(s), torch {torch.__version__}\n")
    print("| Work | Ours | Against | Theirs | Result | Target |\n|---|---|---|---|---|---|", flush=True)
    notes = []
    for name in options.names or DEFAULT:
        start = time.perf_counter()
        try:
            module = importlib.import_module(f"experiments.benchmarks.{name}")
            with threads(options.threads):
                for row in module.run(options):
                    print(f"| {' | '.join(row)} |", flush=True)
        except NoDataError as error:
            notes.append(f"{name} was skipped: {error}")
        except ModuleNotFoundError as error:
            if error.name not in PEERS:
                raise
            notes.append(f"{name} was skipped: it needs {error.name}")
        else:
            notes.append(f"{name} took {time.perf_counter() - start:.0f} s")
    print(f"\n{'; '.join(notes)}.")


if __name__ == "__main__":
    main()
