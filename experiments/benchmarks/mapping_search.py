"""The search for torch-fem's best settings for a map: vary one at a time about those in use."""

from experiments.benchmarks.mapping import QUICKEST, Case
from experiments.benchmarks.timing import Row, duration


def run(options):
    """One row for each variation."""
    case = Case(options)
    changes = [{}, {"tv_weight": 45}, {"tv_weight": 180}, {"iterations": 100}, {"columns": 40, "rows": 48}]
    for settings in (QUICKEST._replace(**change) for change in changes):
        error, seconds = case.theirs(settings)
        yield Row(
            "The map of `soft_patch`", "", f"torch-fem, {settings}", f"{error:.2%} in {duration(seconds)}", ""
        )
