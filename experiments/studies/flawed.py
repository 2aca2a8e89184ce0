"""The workshop's coupons, each with one flaw that is far beyond its prior or is not modelled."""

from experiments.studies.common import pool
from experiments.studies.workshop import draw, table
from experiments.workshop import FLAWS


def run(options):
    """One row for each flaw, and one for all. Each flaw meets the shapes in turn."""
    count = options.draws or 60
    flaws = [FLAWS[number * len(FLAWS) // count] for number in range(count)]
    with pool(options) as workers:
        results = list(workers.map(draw, range(options.seed, options.seed + count), flaws))
    groups = {flaw: [each for each in results if each["flaw"] == flaw] for flaw in FLAWS}
    yield from table("Flaw", groups | {"All": results})
