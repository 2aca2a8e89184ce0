"""Fit, let each check review the fit, and repeat until none asks for a change."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.gauss_newton import UNSOLVABLE, Observer, minimise
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.termination import Termination

MAX_ROUNDS = 24
FINAL_TOLERANCE = 0.05**2  # in χ²: a twentieth of a standard deviation


class Revision(NamedTuple, Generic[M]):
    """What a check decided: the model and the data to fit next."""

    model: M
    data: Sequence[DataSet]


Check = Callable[[Misfit[M]], Revision[M] | None]


def fit_and_revise(
    model: M,
    data: Sequence[DataSet],
    checks: Sequence[Check[M]],
    *,
    tolerance: float = 0.02,
    rounds: int | None = None,
    observer: Observer[M] | None = None,
) -> Misfit[M]:
    """The best fit that every check accepts. Each round applies the first revision that is asked for.

    A check whose revision cannot be solved is dropped, and the fit before it stands.

    Args:
        rounds: Stop after this many. By default, running out of rounds is a failure to converge.
    """
    misfit = minimise(Misfit.of(model, data), tolerance=tolerance, observer=observer)
    checks = list(checks)
    for _ in range(rounds or MAX_ROUNDS):
        for check in tuple(checks):
            try:
                if revision := check(misfit):
                    pairs = zip(revision.data, misfit.working_variances, strict=True)
                    data = [replace(each, assumed_variance=variance) for each, variance in pairs]
                    misfit.release()
                    misfit = minimise(Misfit.of(revision.model, data), tolerance=tolerance, observer=observer)
                    break
            except UNSOLVABLE:
                checks.remove(check)
        else:
            return misfit
    return misfit if rounds else replace(misfit, termination=Termination.UNSETTLED)


def converge(misfit: Misfit[M], observer: Observer[M] | None = None) -> Misfit[M]:
    """Polish a fit that has been through its checks. One whose checks did not settle still says so."""
    polished = minimise(misfit, tolerance=FINAL_TOLERANCE, observer=observer).exact()
    is_unsettled = misfit.termination is Termination.UNSETTLED
    return replace(polished, termination=misfit.termination) if is_unsettled else polished
