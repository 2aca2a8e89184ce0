"""The search for torch-fem's best settings for a map: vary one at a time about those in use."""

from experiments.benchmarks.mapping import BEST, Case
from experiments.benchmarks.timing import Row, duration


def run(options):
    """One row for each variation."""
    case = Case(options)
    variations = [BEST, *(BEST._replace(tv_weight=BEST.tv_weight * factor) for factor in (1 / 3, 3))]
    for settings in [*variations, BEST._replace(iterations=2 * BEST.iterations)]:
        error, seconds = case.theirs(settings)
        yield Row(
            "The map of `soft_patch`", "", f"torch-fem, {settings}", f"{error:.2%} in {duration(seconds)}", ""
        )
