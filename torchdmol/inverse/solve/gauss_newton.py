"""Damped Gauss-Newton on χ² plus a prior, inside a trust region."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Generic, NamedTuple, Protocol

import torch
from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.termination import Termination

Observer = Callable[[Misfit[M]], None]

UNSOLVABLE = (SolverError, InputError, torch.linalg.LinAlgError)  # what a model too extreme to solve raises
MAX_STEPS = 40
_ATTEMPTS = 6  # trial steps from one point
_HORIZON = 20  # steps, within which a fit with a target must be on course to reach it
MAX_FULL_STEPS = 8  # at the full tolerance; a fit that crawls on after so many has a wrong model
_NEGLIGIBLE = 0.3  # a reduction of χ² that the Jacobian's own small errors can predict
WORTH_A_MOVE = 0.5  # a reduction of χ² beyond the bounds
_NEARBY = 0.1  # a radius within which a χ² of less than 1 to be gained makes a stall harmless


class Step(NamedTuple, Generic[M]):
    """A trial step: its largest entry in units of the trust radius, and the misfit that it leads to."""

    length: float
    predicted_reduction: float
    trial: Callable[[], Misfit[M]]


class Linearisation(Protocol[M]):
    """A quadratic model of the objective about ``misfit``."""

    misfit: Misfit[M]

    def step(self, radius: float) -> Step[M]:
        """The best step within a trust radius."""

    def objective(self, misfit: Misfit[M]) -> float:
        """The true objective, in units of χ², with the weights of this linearisation."""


class Progress(NamedTuple, Generic[M]):
    """An accepted step: where it led, the next trust radius, and the larger of its two reductions."""

    misfit: Misfit[M]
    radius: float
    reduction: float


def take_step(linear: Linearisation[M], radius: float, tolerance: float) -> Progress[M] | Termination:
    """Shrink the trust radius until a step lowers the objective, or say why none does.

    A trial model that cannot be solved only shrinks the radius.
    """
    before, was_solved = linear.objective(linear.misfit), False
    for attempt in range(_ATTEMPTS):
        length, predicted, evaluate = linear.step(radius)
        if predicted < tolerance and not attempt:
            return Termination.GRADIENT
        try:
            trial = evaluate()
            actual = before - linear.objective(trial)
        except UNSOLVABLE:
            actual = math.nan
        was_solved |= math.isfinite(actual)
        if not actual > max(0.25 * predicted, 0):
            radius = 0.35 * length
        elif actual > 0.6 * predicted:
            radius = min(1.5, max(radius, 2.5 * length))
        if 0 < actual < math.inf:
            return Progress(trial, radius, max(actual, predicted))
        if predicted < _NEGLIGIBLE and was_solved:
            break
    if not was_solved:
        return Termination.UNSOLVABLE
    return Termination.ACCURACY if linear.step(_NEARBY).predicted_reduction < 1 else Termination.STALLED


class DenseLinearisation(Generic[M]):
    """The normal equations of all Q unknowns of a model, with its bounds."""

    def __init__(self, misfit: Misfit[M]) -> None:
        self.misfit, self.variances = misfit, misfit.fitting_variances
        prior = misfit.model.prior
        self._hessian = prior.hessian + misfit.information(self.variances)
        self._descent = prior.negative_gradient + misfit.negative_gradient(self.variances)
        if not (self._hessian.isfinite().all() and self._descent.isfinite().all()):
            raise SolverError("The Jacobian of the fit is not finite.")

    def step(self, radius: float) -> Step[M]:
        """The least damped step whose entries stay within the radius and the bounds."""
        model, hessian, descent = self.misfit.model, self._hessian, self._descent
        units, bounds = model.layout.units, model.bounds
        scaled = _damped_step(units[:, None] * hessian * units, units * descent, bounds / units, radius)
        step = units * scaled
        predicted = float(step @ (2 * descent - hessian @ step))

        def trial() -> Misfit[M]:
            self.misfit.release()  # the normal equations hold all that further steps need
            return self.misfit.moved(step)

        return Step(float(scaled.abs().max()), predicted, trial)

    def objective(self, misfit: Misfit[M]) -> float:
        """χ² plus the prior."""
        return misfit.chi_squared(self.variances) + misfit.model.prior.value

    def is_hopeless(self, radius: float, target_rms: float) -> bool:
        """Whether steps like the next one would take far too long to bring the residual to that rms."""
        lacking = self.misfit.chi_squared(self.variances) * (1 - min(target_rms / self.misfit.rms, 1) ** 2)
        return lacking > 0 and self.step(radius).predicted_reduction < lacking / _HORIZON


def minimise(
    start: Misfit[M],
    *,
    tolerance: float = 0.02,
    target_rms: float = math.inf,
    observer: Observer[M] | None = None,
) -> Misfit[M]:
    """Step until less than ``tolerance`` in χ² is to be gained. The result carries its ``termination``.

    Args:
        target_rms: Give up once the steps are far too short to bring the residual's rms below this.
        observer: Sees each accepted step.
    """
    if not start.model.layout.size:
        return replace(start, termination=Termination.NO_UNKNOWNS)
    linear, radius = DenseLinearisation(start), 1.0
    del start  # a field of many points is large
    for count in range(MAX_STEPS):
        if count > 1 and linear.is_hopeless(radius, target_rms):
            return replace(linear.misfit, termination=Termination.SLOW)
        progress = take_step(linear, radius, tolerance)
        if isinstance(progress, Termination):
            return replace(linear.misfit, termination=progress)
        is_last = progress.reduction < 10 * tolerance * 1.5 ** max(count - MAX_FULL_STEPS, 0)
        try:
            linear, radius = linear if is_last else DenseLinearisation(progress.misfit), progress.radius
        except UNSOLVABLE:  # the step is taken back
            radius *= 0.35
            continue
        if observer:
            observer(progress.misfit)
        if is_last:
            is_near = progress.reduction < max(10 * tolerance, 1)
            return replace(
                progress.misfit, termination=Termination.REDUCTION if is_near else Termination.SLOW
            )
    return replace(linear.misfit, termination=Termination.STEP_LIMIT)


def unbounded_reduction(misfit: Misfit[M]) -> float:
    """The reduction of χ² that a step with no bounds predicts."""
    variances = misfit.fitting_variances
    descent = misfit.model.prior.negative_gradient + misfit.negative_gradient(variances)
    return float(descent @ posterior(misfit.model, misfit.information(variances)) @ descent)


def _damped_step(hessian: Tensor, descent: Tensor, box: Tensor, radius: float) -> Tensor:
    """The least damped step with no entry above ``radius``. Entries that leave the box are held on it."""
    step, free = torch.zeros_like(descent), torch.ones_like(descent, dtype=torch.bool)
    while free.any():
        values, vectors = torch.linalg.eigh(hessian[free][:, free])
        along = (descent[free] - hessian[free][:, ~free] @ step[~free]) @ vectors
        dampings = 1e-3 * 1.5 ** torch.arange(140, dtype=values.dtype, device=values.device)
        steps = vectors @ (along[:, None] / (values.clamp(min=0)[:, None] + dampings))
        step[free] = steps[:, int((steps.abs().amax(0) <= radius).int().argmax())]
        clipped = step.clamp(box[0], box[1])
        if (clipped == step).all():
            break
        step, free = clipped, free & (clipped == step)
    return step
