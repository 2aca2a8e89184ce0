"""Fit, let each check review the fit, and repeat until none asks for a change."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Generic, NamedTuple

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.gauss_newton import Observer, minimise
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M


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
    rounds: int = 24,
    observer: Observer[M] | None = None,
) -> Misfit[M]:
    """The best fit that every check accepts. Each round applies the first revision that is asked for."""
    misfit = minimise(model, data, tolerance=tolerance, observer=observer)
    for _ in range(rounds):
        revision = next(filter(None, (check(misfit) for check in checks)), None)
        if revision is None:
            break
        pairs = zip(revision.data, misfit.working_variances, strict=True)
        data = [replace(each, assumed_variance=variance) for each, variance in pairs]
        misfit = minimise(revision.model, data, tolerance=tolerance, observer=observer)
    return misfit
