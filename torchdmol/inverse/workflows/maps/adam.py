"""The first stage of a map: Adam on J₀ + η TV, for all realizations at once.

η follows the least weight that would hold a uniform map against noise as large as the residual, so it falls
as the fit improves.
"""

from typing import Any, NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from torchdmol.inverse.bodies.map.model import cell_stiffness
from torchdmol.inverse.energy.function import EnergyFunction, rate_at
from torchdmol.inverse.energy.map_energy import SMOOTHING, MapEnergy
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.workflows.maps.problem import MapProblem
from torchdmol.model.measurement import Measurement

_ROUNDING = 0.02
_COMMON_RATE = 0.15  # that of the common stiffness, over that of the cells
_GRIDS = (3, 8, 20)  # meshes across √area
_TV_MARGIN = 2.0  # Adam needs more than the least weight, to move what the data hardly sees


class MapStep(NamedTuple):
    """One step for R realizations. The tensors are ``(R,)``, and belong to the point before the update."""

    iteration: int
    rate: float
    objective: Tensor
    energy: Tensor
    total_variation: Tensor
    gradient_norm: Tensor


class MapAdam:
    """Call ``step`` until it is ``done``.

    Attributes:
        history: J, J₀ and TV ``(3, R)`` of each step so far.
    """

    def __init__(self, problem: MapProblem) -> None:
        self.problem = problem
        self._settings = problem.settings
        starts = [each.model for each in problem.uniform]
        self._start = torch.stack([model.stiffness.x[0] for model in starts])
        tangent = starts[0].stiffness.phases[0].tangent
        self._free = coordinates.without_scaling(tangent)
        data = Measurement(problem.whole.all.points[problem.covered], problem.for_adam())
        self.energy = MapEnergy(problem.geometry, data, coordinates.exp(self._start[0]), SMOOTHING)
        shape = len(starts), len(problem.cells), len(self._settings.directions)
        self._own = torch.nn.Parameter(tangent.new_zeros(shape))
        centers = problem.cells.centers
        low, sides = centers.amin(0), centers.amax(0) - centers.amin(0)
        self._places = (2 * (centers - low) / sides - 1).expand(len(starts), 1, -1, 2)
        counts = ((count * sides / sides.prod().sqrt()).ceil().int().flip(0) + 1 for count in _GRIDS)
        self._grids = [torch.nn.Parameter(tangent.new_zeros(shape[0], shape[2], *each)) for each in counts]
        self._common = torch.nn.Parameter(tangent.new_zeros(len(starts), tangent.shape[1]))
        self._optimizer = torch.optim.Adam(
            [{"params": [self._own, *self._grids]}, {"params": [self._common]}], betas=(0.8, 0.99), eps=1e-12
        )
        self._unit = torch.stack(
            [self.energy.solve(each, (k,)).strain_energy for k, each in enumerate(self.stiffness().detach())]
        )
        self.history: list[Tensor] = []

    @property
    def done(self) -> bool:
        """Whether all steps are taken."""
        return len(self.history) >= self._settings.steps

    @property
    def values(self) -> Tensor:
        """``(R, T, m)``; see ``MapModel``. Coarse grids add to the cells' own, to move whole areas."""
        coarse = (grid_sample(grid, self._places, align_corners=True)[:, :, 0].mT for grid in self._grids)
        return sum(coarse, self._own)

    @property
    def x(self) -> Tensor:
        """The common coordinates ``(R, 6)``."""
        return self._start + self._common @ self._free.T

    def stiffness(self) -> Tensor:
        """``(R, T, 6)``. The mean logarithm of the factor is held at zero, since J₀ falls with the scale."""
        areas, first = self.problem.cells.areas, torch.eye(self.values.shape[-1])[0]
        mean = (self.values[..., 0] @ areas / areas.sum())[:, None, None] * first
        return cell_stiffness(self.x, self.values - mean, self._settings.directions)

    def step(self) -> MapStep:
        """One update of every realization."""
        settings, cells, count = self._settings, self.problem.cells, len(self.history)
        rate = rate_at(count, settings.steps, settings.lr)
        for group, share in zip(self._optimizer.param_groups, (1, _COMMON_RATE), strict=True):
            group["lr"] = share * rate
        self._optimizer.zero_grad()
        stiffness = self.stiffness()
        energy = EnergyFunction.apply(stiffness, self.energy, True)[0]
        variation = cells.variation(self.values, _ROUNDING)
        chance = (self.energy.noise * stiffness.detach()).sum(-1, keepdim=True)
        least = energy.new_tensor([cells.flattening_weight(each) for each in chance])
        objective = energy + _TV_MARGIN * settings.tv_factor * least * variation
        (objective / self._unit).sum().backward()
        assert self._own.grad is not None
        norm = self._own.grad.flatten(1).norm(dim=1)
        self._optimizer.step()
        self.history.append(torch.stack([objective, energy, variation]).detach())
        return MapStep(count, rate, objective.detach(), energy.detach(), variation.detach(), norm)

    def state_dict(self) -> dict[str, Any]:
        """For a checkpoint."""
        return {
            "parameters": [each.detach().clone() for each in self._parameters],
            "history": list(self.history),
            "optimizer": self._optimizer.state_dict(),
            "energy": self.energy.state_dict(),
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Into a new stage of the same problem."""
        for parameter, stored in zip(self._parameters, state["parameters"], strict=True):
            parameter.data = stored.clone()
        self.history = list(state["history"])
        self._optimizer.load_state_dict(state["optimizer"])
        self.energy.load_state_dict(state["energy"])

    @property
    def _parameters(self) -> list[torch.nn.Parameter]:
        return [self._own, *self._grids, self._common]
