"""Damped Gauss-Newton on χ² plus a prior, inside a trust region."""

import math
from collections.abc import Callable, Sequence

import torch
from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M

Observer = Callable[[Misfit[M]], None]

_STEPS = 40
_HOPE = 20  # steps
_PATIENCE = 8  # steps; a fit that crawls on after that has a wrong model, and less and less is asked of it


def minimise(
    model: M,
    data: Sequence[DataSet],
    *,
    tolerance: float = 0.02,
    aim: float = math.inf,
    observer: Observer[M] | None = None,
) -> Misfit[M]:
    """Step until less than ``tolerance`` in χ² is to be gained. The ``observer`` sees each accepted step.

    Args:
        aim: Give up once the steps promise far too little to bring the residual's rms below this.
    """
    current, radius = Misfit.of(model, data), 1.0
    for count in range(_STEPS if model.blocks.size else 0):
        model, variances = current.model, current.inflated(current.working_variances)
        prior, units, bounds = model.prior(), model.blocks.units, model.blocks.bounds
        hessian = prior.hessian + current.information(variances)
        downhill = prior.downhill + current.gradient(variances)
        for _attempt in range(6):
            step = units * _step(units[:, None] * hessian * units, units * downhill, bounds / units, radius)
            promise = float(step @ (2 * downhill - hessian @ step))
            lacking = (
                current.chi_squared(variances) * (1 - (aim / current.rms) ** 2) if current.rms > aim else 0
            )
            if promise < tolerance or (count > 1 and promise < lacking / _HOPE):
                return current
            try:
                trial = Misfit.of(model.moved(model.blocks.split(step)), data)
                gain = current.chi_squared(variances) - trial.chi_squared(variances)
                gain += prior.value - trial.model.prior().value
            except (SolverError, InputError):  # the step led to a model too extreme to solve
                gain = -math.inf
            length = float((step / units).abs().max())
            if gain < 0.25 * promise:
                radius = 0.35 * length
            elif gain > 0.6 * promise:
                radius = min(1.5, max(radius, 2.5 * length))
            if gain > 0:
                break
            if promise < 0.3:  # lost in the small errors of the sensitivities
                return current
        else:
            return current
        current = trial
        if observer:
            observer(current)
        if max(gain, promise) < 10 * tolerance * 1.5 ** max(count - _PATIENCE, 0):
            break
    return current


def _step(hessian: Tensor, downhill: Tensor, box: Tensor, radius: float) -> Tensor:
    """The least damped step with no entry above ``radius``. Entries that leave the box are held on it."""
    step, free = torch.zeros_like(downhill), torch.ones_like(downhill, dtype=torch.bool)
    while free.any():
        values, vectors = torch.linalg.eigh(hessian[free][:, free])
        amounts = (downhill[free] - hessian[free][:, ~free] @ step[~free]) @ vectors
        dampings = 1e-3 * 1.5 ** torch.arange(140, dtype=values.dtype, device=values.device)
        steps = vectors @ (amounts[:, None] / (values.clamp(min=0)[:, None] + dampings))
        step[free] = steps[:, int((steps.abs().amax(0) <= radius).int().argmax())]
        clipped = step.clamp(box[0], box[1])
        if (clipped == step).all():
            break
        step, free = clipped, free & (clipped == step)
    return step
