"""The second stage of a map: Gauss-Newton on ½ χ² + λ Σ length × s ln(1 + |jump|/s).

That penalty is TV for slight jumps, and spares the height of clear ones. λ is the least weight that keeps
simulated noise out of a uniform map.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import torch
from scipy.special import chdtri
from torch import Tensor

from torchdmol.inverse.bodies.map.jacobian import MapJacobian
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.gauss_newton import Step, take_step
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.statistics.noise import Noise
from torchdmol.inverse.statistics.outliers import reject_outliers
from torchdmol.inverse.workflows.maps.normal import NormalEquations
from torchdmol.inverse.workflows.maps.placement import recentred

_SETTLED = 0.003  # the root mean square of a step at which a pass stops
_ROUNDINGS = (0.05, 0.002)  # of a jump: at first, and at last
_CLEAR = 0.15  # s: the jump beyond which the penalty grows more slowly than TV
_LONGEST = 0.7  # the largest change of one value in one step
_DRAWS = 6

Observer = Callable[[Misfit[MapModel]], None]


class Pass(NamedTuple):
    """One run of steps.

    Attributes:
        steps, plain_steps: The most in all; and those at first with plain TV, which is convex.
        noise_at, outliers_at: The steps before which each is judged anew. Until then the noise is white.
    """

    steps: int
    plain_steps: int
    noise_at: tuple[int, ...]
    outliers_at: tuple[int, ...]


def refine_map(
    start: MapModel, data: DataSet, cells: Triangles, plan: Pass, factors: Tensor | float, observer: Observer
) -> tuple[Misfit[MapModel], Tensor]:
    """The ended fit, and its last weights ``(J,)`` on the jumps. ``factors`` multiply λ: one, or ``(J,)``."""
    misfit = Misfit.of(start, [data])
    # The flux is a vector with an entry for each unknown of a cell, and TV bounds its norm.
    of_norm, unit_draws = math.sqrt(chdtri(len(misfit.model.directions), 0.01) / chdtri(1, 0.01)), None
    for step in range(plan.steps):
        if step in plan.outliers_at and (revision := reject_outliers(misfit)):
            misfit = Misfit.of(misfit.model, revision.data)
        if step in plan.noise_at:
            misfit, unit_draws = _with_noise(recentred(misfit))
        misfit = misfit.exact()
        (term,), (variance,), jacobian = misfit.terms, misfit.working_variances, MapJacobian(misfit)
        if unit_draws is None:
            generator = torch.Generator().manual_seed(0)
            shape = *term.data.all_values.shape, _DRAWS
            unit_draws = torch.randn(shape, generator=generator).to(term.residual)
        chance = jacobian.adjoint(jacobian.unexplained(unit_draws[term.data.used])).flatten(1) / variance**0.5
        rounding = max(_ROUNDINGS[0] * 0.65**step, _ROUNDINGS[1])
        before = misfit.model.values
        sizes = (cells.jumps(before).square().sum(1) + rounding**2).sqrt()
        weights = factors * of_norm * cells.flattening_weight(chance) * cells.lengths
        jump_weights = weights / sizes
        if step >= plan.plain_steps:
            jump_weights = jump_weights / (1 + sizes / _CLEAR)
        progress = take_step(_MapLinearisation(misfit, jacobian, cells, jump_weights), 1.0, -math.inf)
        ending = progress if isinstance(progress, Termination) else Termination.REDUCTION
        misfit = misfit if isinstance(progress, Termination) else progress.misfit
        observer(misfit)
        change = (misfit.model.values - before).square().sum(1) @ cells.areas / cells.areas.sum()
        if step >= plan.noise_at[-1] and change < _SETTLED**2:
            break
    else:
        ending = Termination.STEP_LIMIT
    return replace(misfit.exact(), termination=ending), jump_weights


def _with_noise(misfit: Misfit[MapModel]) -> tuple[Misfit[MapModel], Tensor]:
    """The fit weighed anew; and draws ``(M, 2, R)`` of its short-range noise, over the residual's rms."""
    (term,), (variance,) = misfit.terms, misfit.working_variances
    noise, draws = Noise.of(term), term.residual.new_zeros(*term.data.all_values.shape, _DRAWS)
    draws[term.data.used] = noise.draws(_DRAWS) / variance**0.5
    data = replace(term.data, assumed_variance=variance, inflation=noise.inflation)
    return Misfit.of(misfit.model, [data]), draws


class _MapLinearisation:
    """½ χ² + ½ Σ jump_weights × |jump|², which lies above the objective and touches it at ``misfit``."""

    def __init__(
        self, misfit: Misfit[MapModel], jacobian: MapJacobian, cells: Triangles, jump_weights: Tensor
    ) -> None:
        (term,), (self._variance,) = misfit.terms, misfit.working_variances
        self.misfit, self._jacobian, self._cells = misfit, jacobian, cells
        self._system = NormalEquations(misfit, jacobian, cells, jump_weights)
        descent = jacobian.adjoint(jacobian.unexplained(term.residual[..., None]))[..., 0] / self._variance
        descent = descent - self._system.restoring(misfit.model.values)
        self._change = self._system.solve(descent).clamp(-_LONGEST, _LONGEST)
        self._reduction = float((descent * self._change).sum())

    def step(self, radius: float) -> Step[MapModel]:
        """The share ``radius`` of the Gauss-Newton step."""
        moved = partial(_moved, self.misfit, self._jacobian, self._cells, radius * self._change, radius)
        return Step(radius, radius * (2 - radius) * self._reduction, moved)

    def objective(self, misfit: Misfit[MapModel]) -> float:
        """χ², the penalty on the jumps, and the prior of the common stiffness and the camera."""
        values, (term,) = misfit.model.values, misfit.terms
        penalty = float((values * self._system.restoring(values)).sum())
        return term.squares / self._variance + misfit.model.prior.value * term.data.inflation + penalty


def _moved(
    misfit: Misfit[MapModel], jacobian: MapJacobian, cells: Triangles, change: Tensor, share: float
) -> Misfit[MapModel]:
    """The misfit after a ``change (T, m)`` of the map. The other unknowns follow, and it is recentred."""
    model, (term,), variances = misfit.model, misfit.terms, misfit.fitting_variances
    left = share * term.residual - jacobian.raw(change[..., None])[..., 0]
    descent = (
        term.jacobian.negative_gradient(left, 0 * term.coefficients) / variances[0]
        + share * model.prior.negative_gradient
    )
    step = posterior(model, misfit.information(variances)) @ descent
    step = step / (step / model.layout.units).abs().max().clamp(min=1)
    moved = model.moved(step.clamp(*model.bounds))
    return Misfit.of(centred(replace(moved, values=model.values + change), cells), misfit.data)


def centred(model: MapModel, cells: Triangles) -> MapModel:
    """The map scaled to a median factor of 1. No force acts, so its field does not change."""
    middle = cells.median(model.values[:, :1])
    return replace(model, values=torch.cat([model.values[:, :1] - middle, model.values[:, 1:]], 1))
