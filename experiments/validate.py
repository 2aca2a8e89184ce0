"""Measure the accuracy of the inversion and the honesty of its error bars, and print Markdown tables.

python experiments/validate.py [names ...] [--fields FOLDER] [--data FOLDER] [--draws N] [--seed N] ...
"""

import argparse
import importlib
import os
import sys
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

STUDIES = (
    "noise",
    "adam",
    "specimens",
    "correlated",
    "imperfect",
    "flaws",
    "wrong",
    "scaling",
    "meshes",
    "coupons",
    "cracked",
    "workshop",
    "flawed",
    "standard",
    "series",
    "together",
    "growing",
    "maps",
    "files",
    "steel",
)
NEED_DATA = {"files", "steel"}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("names", nargs="*", help=f"default: {' '.join(STUDIES)}")
    parser.add_argument(
        "--fields",
        type=Path,
        help="a folder with another solver's two_phase.csv, three_phase.csv and interface_crack.csv",
    )
    parser.add_argument("--data", type=Path, help="the folder of reference files, for files and steel")
    parser.add_argument("--draws", type=int, help="for each row; default: as in docs/validation.md")
    parser.add_argument("--seed", type=int, default=2000, help="the first seed")
    parser.add_argument("--workers", type=int, default=os.cpu_count(), help="processes of one thread each")
    options = parser.parse_args()
    if unknown := set(options.names) - set(STUDIES):
        parser.error(f"unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(STUDIES)}")
    if NEED_DATA & set(options.names) and options.data is None:
        parser.error("the studies files and steel need --data")
    for name in options.names or [each for each in STUDIES if each not in NEED_DATA or options.data]:
        start = time.perf_counter()
        for line in importlib.import_module(f"experiments.studies.{name}").run(options):
            print(line, flush=True)
        print(f"\n{name} took {time.perf_counter() - start:.0f} s.\n", flush=True)


if __name__ == "__main__":
    main()
