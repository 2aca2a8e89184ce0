"""The search for torch-fem's best settings: vary one at a time about those in use."""

from experiments.benchmarks.timing import Row, duration
from experiments.benchmarks.updating import BEST, Case


def run(options):
    """One row for each variation."""
    case = Case()
    variations = [BEST, *(BEST._replace(tv_weight=BEST.tv_weight * factor) for factor in (0.3, 3))]
    variations += [
        BEST._replace(rings=BEST.rings * k // 2, divisions=BEST.divisions * k // 2) for k in (1, 3)
    ]
    variations += [BEST._replace(iterations=BEST.iterations * k // 2) for k in (1, 4)]
    for settings in variations:
        error, seconds = case.theirs(settings)
        yield Row(
            "Inversion of `two_phase`",
            "",
            f"torch-fem, {settings}",
            f"{error:.2%} in {duration(seconds)}",
            "",
        )
