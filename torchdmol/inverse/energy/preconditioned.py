"""Adam on the relaxed energy, with its gradient scaled by the curvature and a TV weight from the data.

In units of the noise, and with x the logarithm of the stiffness, the objective is

    Ĵ₀ / noise + λ TV(x) + the mean over the sectors of |x − start|² / 2s².

The last term is weak, and only holds what the data leaves free. A sector that fits poorly most likely holds
an interface, and is drawn to the mean of its neighbours; left free, it would mimic that by extreme values.

The Hessian's weak directions mix many coefficients, so Adam's scaling of each on its own cannot reach them.
It is therefore given (H + μ)⁻¹ g in place of the gradient g, where μ keeps that step within a trust radius.
Adam adds momentum, and shortens the entries that are long.

The noise and the Hessian of Ĵ₀ are renewed every few steps. A realization has *arrived* at the first renewal
that finds its noise no longer falling fast. From then on λ follows the evidence, and each renewal sharpens
TV. Before that the residual is mostly the model's own, and the evidence would erase every jump.

An optimiser with a line search needs the true gradient. It works in coordinates whitened by H + μ instead,
and starts afresh at each renewal. Another penalty takes the place of TV. A given weight is η = noise × λ.
"""

import math
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.adam import Terms
from torchdmol.inverse.energy.bound_penalty import BoundPenalty
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.jump_prior import SHARPEST, JumpPrior, PenaltyPrior
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.energy.partition import Partition
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.energy.relaxed import RelaxedEnergy
from torchdmol.inverse.energy.stepper import Stepper
from torchdmol.inverse.settings import AdamSettings
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.orthotropy import distance_to_orthotropy
from torchdmol.model.material import Material
from torchdmol.numerics import identity

_RENEWAL = 5  # steps
_FALLING = 0.7  # times the noise at the renewal before
_FIRST_WEIGHT = 10.0  # λ before arriving
_ORTHOTROPY_STD = 0.01  # of the distance from that class, where it is asked for
_START_STD = 2.0  # s: a factor of about 3 in the modulus
_POOR = 3.0  # times the least variance of any sector
_BLEND_STD = 0.1  # of a poorly fitted sector about the mean of its neighbours
_RADIUS = 0.3  # the longest step in any one parameter
_DAMPINGS = [0.1 * 4.0**power for power in range(40)]
_HELD = 1e4  # the curvature across what is known, over the largest elsewhere
_BETAS = (0.5, 0.9)
_KNEE = 0.2  # Adam's ε: it passes shorter entries on in proportion, and levels longer ones
_GAIN = _KNEE / 0.04  # so that the default rate takes the whole of a short step


@dataclass
class _State:
    """The descent's state between steps. Each field is ``(R,)``, but for the Hessians ``(R, 6 S, 6 S)``.

    Attributes:
        hessian: By x, of Ĵ₀ / noise and of the pull to the start. It also bars changes to what is known.
        weight: λ.
        age: The renewals since arriving, that one included. It is the level of TV.
        radius, objective: The trust radius, and J at the last step.
        basis: ``(R, k S, k S)``, the whitened coordinates of an optimiser with a line search.
    """

    hessian: Tensor
    weight: Tensor
    age: Tensor
    radius: Tensor
    objective: Tensor
    basis: Tensor | None = None


class PreconditionedDescent:
    """The objective and the optimiser of ``adam.method=preconditioned``, for a model ``(R, S, k)``.

    Args:
        model: Isotropic or anisotropic. The latter serves for orthotropic unknowns too.
        unit: ``(R,)``, what J is divided by before the backward pass.
    """

    def __init__(
        self,
        problem: InverseProblem,
        model: SectorStiffness,
        energy: EnergyFunctional,
        settings: AdamSettings,
        plugins: Plugins,
        partition: Partition,
        unit: Tensor,
    ) -> None:
        self._problem, self._model, self._unit = problem, model, unit
        start = Material(model().detach(), problem.domain.sector_edges(problem.unknowns.sectors))
        self._edges = [math.radians(edge) for edge in start.edges_deg]
        self._energy = RelaxedEnergy(problem, energy, start)
        self._start = self._coordinates().detach().clone()
        self._start_precision = 1 / (problem.unknowns.sectors * _START_STD**2)
        self._variation, penalty = JumpPrior(problem.domain, self._start), plugins.own_penalty
        self._prior = self._variation if penalty is None else PenaltyPrior(BoundPenalty(penalty, partition))
        self._given, weight = plugins.weight, torch.full_like(unit, _FIRST_WEIGHT)
        if self._given is None and isinstance(self._prior, PenaltyPrior):
            weight = weight * self._prior.penalty.equivalent(self._variation.of_stiffness)
        groups, tuning = [([model.logarithm], 1.0)], {"betas": _BETAS, "eps": _KNEE}
        self.stepper = Stepper(plugins, groups, settings.lr, settings.iterations, gain=_GAIN, tuning=tuning)
        size = self._start[0].numel()
        self._state = _State(
            hessian=unit.new_zeros(len(unit), size, size),
            weight=weight,
            age=torch.zeros_like(unit, dtype=torch.long),
            radius=torch.full_like(unit, _RADIUS),
            objective=torch.full_like(unit, math.inf),
        )
        self._iteration = 0

    @property
    def arrived(self) -> Tensor:
        """The mask ``(R,)`` of realizations whose residual has stopped falling fast: ready to refine."""
        return self._state.age > 0

    @property
    def held(self) -> Tensor:
        """The mask ``(R,)`` of realizations held to ``material.known``. A lamina first finds its axes."""
        waits = any(k.symmetry == "orthotropic" and k.stiffness is None for k in self._problem.known)
        return self.arrived | (not waits)

    def prepare(self, iteration: int) -> None:
        """Record the number of the iteration, before a step."""
        self._iteration = iteration

    def terms(self, stiffness: Tensor, is_new_step: bool) -> Terms:
        """The objective's parts at the model's stiffness ``(R, S, 6)``: Ĵ₀ with W = 1, and η = noise × λ."""
        state, before = self._state, self._energy.noise.clone()
        renew = is_new_step and self._iteration % _RENEWAL == 0
        energy, x = self._energy(stiffness, renew=renew), self._coordinates()
        self._stiffness = stiffness.detach()
        if is_new_step:
            self._energy.accept()
        if renew:
            if self._iteration > _RENEWAL:  # the first steps, which warm up, are slow anyway
                state.age += self.arrived | (self._energy.noise > _FALLING * before)
            state.objective = torch.full_like(state.objective, math.inf)  # J itself has changed
            for index, each in enumerate(stiffness.detach()):
                self._renew(index, each)
        drift = (x - self._start).flatten(1).T
        if not self._problem.forced:  # the scale is then the known phase's, or none
            drift = coordinates.without_scaling(drift)
        chosen = self._prior(x if self._prior is self._variation else stiffness, state.age)
        penalty = state.weight * chosen + self._start_precision * drift.square().sum(0) / 2
        penalty = penalty + self._class_precision() * distance_to_orthotropy(x)[0].square().sum(-1) / 2
        penalty = penalty + (x * (self._blending() @ x)).sum((1, 2)) / 2
        objective, weight = energy + self._energy.noise * penalty, self._energy.noise * state.weight
        weight = weight if self._given is None else torch.full_like(weight, self._given)
        variation = self._variation.unrounded(x.detach())
        return Terms(objective, energy * self._energy.unweighting, variation, chosen, weight)

    def precondition(self, objective: Tensor | None) -> Tensor | None:
        """Put the damped Newton step in place of the model's gradient; or give a line search its basis."""
        state, noise, gradients = self._state, self._energy.noise, torch.as_tensor(self._model.logarithm.grad)
        if objective is not None:
            rose = objective > state.objective + noise
            state.radius = torch.where(rose, state.radius / 2, 1.25 * state.radius).clamp(max=_RADIUS)
            state.objective = objective
        if self.stepper.searches and (objective is None or self._iteration % _RENEWAL):
            return state.basis
        for index, gradient in enumerate(gradients):
            scaled = gradient.flatten() * self._unit[index] / noise[index]
            step, factor = _damped_step(self._curvatures(index)[0], scaled, state.radius[index])
            if self.stepper.searches:  # alone in its batch. Its first trial is then this step
                root = torch.linalg.solve_triangular(factor.T, identity(len(factor), factor), upper=True)
                state.basis = (scaled @ root).abs().sum() * root[None]
                self.stepper.restart()
            else:
                gradient[:] = step.view_as(gradient)
        return state.basis

    def state_dict(self) -> dict[str, Any]:
        """The preconditioner's state, for a checkpoint taken between steps."""
        tensors = {**vars(self._state), "weights": self._energy.weights, "noise": self._energy.noise}
        return {"preconditioner": {key: value for key, value in tensors.items() if value is not None}}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a ``state_dict``."""
        saved = {
            key: value.to(self._unit.device, copy=True) for key, value in state["preconditioner"].items()
        }
        self._energy.weights, self._energy.noise = saved.pop("weights"), saved.pop("noise")
        self._state = _State(**saved)

    def _coordinates(self) -> Tensor:
        return coordinates.expand(self._model.logarithm, self._model.symmetry)

    def _blending(self) -> Tensor:
        """The curvature ``(R, S, S)`` that holds each poorly fitted sector between its neighbours."""
        weights = self._energy.weights
        poor = (1 - _POOR * weights / weights.amax(1, keepdim=True)).clamp(min=0) * self.arrived[:, None]
        return self._variation.bulges.T @ (poor[:, :, None] * self._variation.bulges) / _BLEND_STD**2

    def _class_precision(self) -> Tensor:
        """The precision ``(R,)`` of the prior that draws each realization to orthotropy."""
        drawn = (self._state.age >= SHARPEST) & (self._problem.unknowns.symmetry == "orthotropic")
        return drawn.to(self._unit) / _ORTHOTROPY_STD**2

    def _renew(self, index: int, stiffness: Tensor) -> None:
        """Take one realization's Hessian at its stiffness ``(S, 6)``; and λ, if it has arrived."""
        state, x = self._state, self._coordinates().detach()[index]
        chain = torch.block_diag(*coordinates.exp_jacobian(coordinates.log(stiffness)))
        hessian = chain.T @ self._energy.curvature(index) @ chain / self._energy.noise[index]
        hessian = hessian + self._start_precision * identity(len(hessian), hessian)
        if self._problem.known and self.held[index]:
            hessian = hessian + _HELD * hessian.diagonal().max() * self._across_known(x)
        state.hessian[index] = hessian
        if self._given is not None:
            state.weight[index] = self._given / self._energy.noise[index]
        elif state.age[index]:
            whole, bend = self._curvatures(index)
            spread = _damped_step(whole, bend, math.inf)[0]
            determined = len(whole) * (1 - 1 / len(x)) - spread.trace()
            if isinstance(self._prior, PenaltyPrior):
                state.weight[index] = self._prior.weight(stiffness, index, determined)
            else:
                state.weight[index] = self._prior.weight(x, state.age[index], determined)

    def _across_known(self, x: Tensor) -> Tensor:
        """The projection ``(6 S, 6 S)`` on the changes of x ``(S, 6)`` that ``material.known`` forbids."""
        phases = self._problem.phases(x, self._edges, "anisotropic")
        assert phases is not None  # the stage has imposed them
        free = torch.block_diag(*(phase.tangent @ torch.linalg.pinv(phase.tangent) for phase in phases))
        return identity(len(free), free) - free

    def _curvatures(self, index: int) -> tuple[Tensor, Tensor]:
        """The Hessians ``(k S, k S)`` of the objective and of λ TV, by one realization's parameters."""
        state, parameters, symmetry = self._state, self._model.logarithm.data[index], self._model.symmetry
        x = coordinates.expand(parameters, symmetry)
        if isinstance(self._prior, PenaltyPrior):
            bend = state.weight[index] * self._prior.curvature(self._stiffness[index], index)
        else:
            bend = state.weight[index] * self._prior.curvature(x, state.age[index])
        normals = distance_to_orthotropy(x)[1]
        across = torch.block_diag(*(normals[:, :, None] * normals[:, None, :]))
        blending = torch.kron(self._blending()[index], identity(6, x))
        whole = state.hessian[index] + blending + bend + self._class_precision()[index] * across
        kept = (torch.arange(6, device=x.device) < parameters.shape[-1]).repeat(len(x))
        return whole[kept][:, kept], bend[kept][:, kept]


def _damped_step(hessian: Tensor, gradient: Tensor, radius: Tensor | float) -> tuple[Tensor, Tensor]:
    """(H + μ)⁻¹ g for the least damping μ that leaves no entry over ``radius``; and that Cholesky factor."""
    for damping in _DAMPINGS:
        factor, failed = torch.linalg.cholesky_ex(hessian + damping * identity(len(hessian), hessian))
        step = torch.cholesky_solve(gradient.reshape(len(hessian), -1), factor)
        if not failed and step.abs().max() <= radius:
            return step, factor
    raise SolverError("Adam met a curvature that is not finite. Lower adam.lr, or set adam.method=plain.")
