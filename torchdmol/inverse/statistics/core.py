"""A yielded core: leave out more round the singular points, for as long as the answer depends on it."""

from abc import abstractmethod
from dataclasses import replace
from typing import NamedTuple, Self, TypeVar

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import Model
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.jackknife import LeaveOut, QuantitiesOfInterest
from torchdmol.inverse.statistics.outliers import covering
from torchdmol.inverse.statistics.pattern import find_pattern
from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS

_RADII = (0.05, 0.08, 0.12, 0.17, 0.24, 0.33, 0.45, 0.6)  # of the reach; the last is only compared with
_FAILED_SHARE = 0.4  # of a disc's points, rejected
_FEWEST_POINTS, _LEAST_SHARE = 8, 0.4  # that a step must leave out, and that must remain


class Core(NamedTuple):
    """What is left out round the singular points ``centers (S, 2)``.

    Attributes:
        reach: About how far the body extends from them.
        inner, radius: The radius left out for any reason, and because the answer depended on it.
    """

    centers: Tensor
    reach: float
    inner: float
    radius: float

    def distance(self, points: Tensor) -> Tensor:
        """The distance ``(N,)`` from each of ``points (N, 2)`` to the nearest centre; infinite if none."""
        distances = [(points - center).norm(dim=1) for center in self.centers]
        return torch.stack([torch.full_like(points[:, 0], torch.inf), *distances]).amin(0)


class Cored(Model):
    """A model that chooses its points."""

    @property
    @abstractmethod
    def core(self) -> Core:
        """What is left out round the singular points now."""

    @abstractmethod
    def with_core(self, radius: float) -> Self:
        """The model with another ``Core.radius``."""

    @abstractmethod
    def covers(self, points: Tensor) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""


C = TypeVar("C", bound=Cored)


def widen_core(misfit: Misfit[C], of_interest: QuantitiesOfInterest) -> Revision[C] | None:
    """Find the least radius whose answer agrees with those of all larger ones, and go one step further.

    Where there is none, the trouble is not in the core, and it is left as it is.
    """
    core, (data,) = misfit.model.core, misfit.data
    radii, distance = [], core.distance(data.all_points[data.covered])
    for radius in (share * core.reach for share in _RADII):
        inside = int((distance < radius).sum())
        if radius > 1.1 * core.inner and _FEWEST_POINTS <= inside <= (1 - _LEAST_SHARE) * len(distance):
            radii.append(radius)
    if len(radii) < 2:
        return None
    rejected = data.rejected[data.covered].double()
    if failed := [radius for radius in radii[:-1] if rejected[distance < radius].mean() > _FAILED_SHARE]:
        return with_core(misfit, failed[-1])
    trial = LeaveOut(misfit, of_interest)
    distance = core.distance(trial.points(0))
    answers = torch.stack([trial.whole, *(trial.without(0, distance < radius) for radius in radii)])
    for index, answer in enumerate(answers[:-2]):
        if all(
            (trial.scores((wider - answer)[None])[:, 0] < ALARM_SIGMAS**2).all()
            for wider in answers[index + 1 :]
        ):
            return with_core(misfit, radii[index]) if index or _still_shows(misfit, radii[1]) else None
    return None


def with_core(misfit: Misfit[C], radius: float) -> Revision[C]:
    """A revision that chooses the points for a core of another radius."""
    return on_its_points(misfit, misfit.model.with_core(radius))


def without_core(misfit: Misfit[C]) -> Revision[C]:
    """A revision that puts the core's points back. A missing phase may have been to blame for it."""
    return with_core(misfit, 0.0) if misfit.model.core.radius else Revision(misfit.model, misfit.data)


def on_its_points(misfit: Misfit[C], model: C) -> Revision[C]:
    """A model that gives the same field, on the points that it covers."""
    return Revision(model, [covering(term, model.covers(term.data.all_points)) for term in misfit.terms])


def within(data: DataSet, model: Cored) -> DataSet:
    """The data less the points that the model does not cover. None is added: no check has seen those."""
    return replace(data, covered=data.covered & model.covers(data.all_points))


def core_shift(misfit: Misfit[C], of_interest: QuantitiesOfInterest) -> Tensor:
    """``(Z,)``: how far the last step of widening moved the answer. Some of the core's effect may remain."""
    core, variances = misfit.model.core, misfit.fitting_variances
    radii = (share * core.reach for share in _RADII)
    smaller = max((radius for radius in radii if radius < 0.99 * core.radius), default=0.0)
    before = Misfit.of(misfit.model, with_core(misfit, smaller).data)
    old, new = (Estimator(each, variances, of_interest.readouts).answer() for each in (before, misfit))
    return new - old


def _still_shows(misfit: Misfit[C], radius: float) -> bool:
    """Whether a core that has been widened has left a pattern within this radius."""
    core = misfit.model.core
    pattern = find_pattern(misfit) if core.radius else None
    return pattern is not None and float(core.distance(pattern.place[None])) < radius
