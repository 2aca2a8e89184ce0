"""Regenerate the tables and figures of Zhu and Huang (arXiv 2506.15185), with ours beside theirs.

python experiments/paper.py [forward] [inverse] [--out FOLDER]
"""

import argparse
import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

from experiments.reproduction import forward, inverse  # noqa: E402

PARTS = {"forward": forward.run, "inverse": inverse.run}


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", help="default: both")
    parser.add_argument("--out", type=Path, default=Path("outputs/paper"), help="for tables and figures")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown: {', '.join(sorted(unknown))}. Choose from {', '.join(PARTS)}")
    options.out.mkdir(parents=True, exist_ok=True)
    for part in options.parts or PARTS:
        with (options.out / f"{part}.md").open("w", encoding="utf-8") as file:
            for line in PARTS[part](options.out):
                print(line, flush=True)
                print(line, file=file)
    print(f"\nThe tables and figures are in {options.out}.")


if __name__ == "__main__":
    main()
