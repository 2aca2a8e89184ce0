"""The first stage of a map: Adam on J₀ + η TV, for all realizations at once.

η follows the least weight that would hold a uniform map against noise as large as the residual, so it falls
as the fit improves. Another penalty takes the place of TV, and a given η holds throughout.
"""

import time
from typing import Any

import torch
from torch import Tensor
from torch.nn.functional import grid_sample

from torchdmol.inverse.bodies.map.model import cell_stiffness
from torchdmol.inverse.energy.adam import AdamStage, Terms
from torchdmol.inverse.energy.autograd_function import EnergyFunction
from torchdmol.inverse.energy.bound_penalty import BoundPenalty
from torchdmol.inverse.energy.map_energy import SMOOTHING, MapEnergy
from torchdmol.inverse.energy.partition import Partition
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.energy.stepper import Group, Stepper
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.workflows.maps.problem import MapProblem
from torchdmol.model.measurement import Measurement
from torchdmol.model.stiffness import mean_modulus

_ROUNDING = 0.02
_COMMON_RATE = 0.15  # the learning rate of the common stiffness, over that of the cells
_GRIDS = (3, 8, 20)  # meshes across √area
_TV_MARGIN = 2.0  # Adam needs more than the least weight, to move what the data hardly sees


class MapAdam(AdamStage):
    """Adam on the stiffness of a map's triangles. It takes all of its steps."""

    def __init__(self, problem: MapProblem, plugins: Plugins | None = None) -> None:
        began, self.problem, plugins = time.perf_counter(), problem, plugins or Plugins()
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
        first = self.stiffness().detach()
        unit = torch.stack([self.energy.solve(each, (k,)).strain_energy for k, each in enumerate(first)])
        self._penalty = plugins.own_penalty and BoundPenalty(
            plugins.own_penalty, Partition.of(problem.cells, first)
        )
        self._finds_weight, self._weight = plugins.weight is None, torch.full_like(unit, plugins.weight or 0)
        self._exchange = torch.ones_like(unit)
        if self._penalty and self._finds_weight:
            self._exchange = self._penalty.equivalent(
                lambda a: problem.cells.variation(mean_modulus(a).log()[..., None], _ROUNDING)
            )
        cellwise: list[Tensor] = [self._own, *self._grids]
        groups: list[Group] = [(cellwise, 1.0), ([self._common], _COMMON_RATE)]
        steps = self._settings.steps
        stepper = Stepper(
            plugins, groups, self._settings.lr, steps, tuning={"betas": (0.8, 0.99), "eps": 1e-12}
        )
        super().__init__([*cellwise, self._common], stepper, unit, steps, 0.0, began)

    @property
    def values(self) -> Tensor:
        """The map's values ``(R, T, m)``; see ``MapModel``. Coarse grids add to them, to move whole areas."""
        coarse = (grid_sample(grid, self._places, align_corners=True)[:, :, 0].mT for grid in self._grids)
        return sum(coarse, self._own)

    @property
    def x(self) -> Tensor:
        """The common coordinates ``(R, 6)``."""
        return self._start + self._common @ self._free.T

    def stiffness(self) -> Tensor:
        """The stiffness ``(R, T, 6)``. Its mean log factor is held at zero, as J₀ falls with the scale."""
        areas, first = self.problem.cells.areas, torch.eye(self.values.shape[-1])[0]
        mean = (self.values[..., 0] @ areas / areas.sum())[:, None, None] * first
        return cell_stiffness(self.x, self.values - mean, self._settings.directions)

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from a ``state_dict``. Release 0.2.0 saved a list ``history``, and no ``progress``."""
        if "progress" not in state:
            history = torch.stack(state["history"]) if state["history"] else self.history
            progress = [history, 0 * self.steps, self.steps + len(history), self.seconds]
            state = state | {"progress": progress, "warnings": []}
        super().load_state_dict(state)

    def _state(self) -> dict[str, Any]:
        parameters = [each.detach().clone() for each in self.parameters]
        return {"parameters": parameters, "energy": self.energy.state_dict()}

    def _load_state(self, state: dict[str, Any]) -> None:
        for parameter, stored in zip(self.parameters, state["parameters"], strict=True):
            parameter.data = stored.clone()
        self.energy.load_state_dict(state["energy"])

    def _terms(self, renew: bool) -> tuple[Terms, Tensor]:
        stiffness, cells = self.stiffness(), self.problem.cells
        energy = EnergyFunction.apply(stiffness, self.energy, renew)[0]
        variation = cells.variation(self.values, _ROUNDING)
        penalty = self._penalty(stiffness) if self._penalty else variation
        if renew and self._finds_weight:
            chance = (self.energy.noise * stiffness.detach()).sum(-1, keepdim=True)
            least = energy.new_tensor([cells.flattening_weight(each) for each in chance])
            self._weight = _TV_MARGIN * self._settings.tv_factor * least * self._exchange
        return Terms(energy + self._weight * penalty, energy, variation, penalty, self._weight), stiffness
