"""The paper's descent: J = J₀ + η P with z anchored, and a constant weight η. P is TV by default."""

from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.energy.adam import Terms
from torchdmol.inverse.energy.bound_penalty import BoundPenalty
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.energy.partition import Partition
from torchdmol.inverse.energy.penalty import TotalVariation
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.energy.stepper import Stepper
from torchdmol.inverse.energy.whitening import Whitening
from torchdmol.inverse.settings import AdamSettings

_RELATIVE_TV_WEIGHT = 8e-4  # η TV over the strain energy, for one jump as large as the stiffness


class PlainDescent:
    """The objective and the optimiser of ``adam.method=plain``, for a model ``(R, S, k)``.

    Args:
        unit: ``(R,)``, the strain energy of the start.

    Attributes:
        held, arrived: Masks ``(R,)`` as in ``PreconditionedDescent``: here all true, and all false.
    """

    def __init__(
        self,
        model: SectorStiffness,
        energy: EnergyFunctional,
        settings: AdamSettings,
        plugins: Plugins,
        partition: Partition,
        unit: Tensor,
    ) -> None:
        self._energy, self._variation = energy, BoundPenalty(TotalVariation(), partition)
        self._penalty = BoundPenalty(plugins.own_penalty or TotalVariation(), partition)
        given = settings.tv_weight if plugins.weight is None else plugins.weight
        if given is None:
            self._weight = _RELATIVE_TV_WEIGHT * unit / (partition.modulus * energy.mesh.domain.mean_radius())
            self._weight = self._weight * self._penalty.equivalent(self._variation)
        else:
            self._weight = torch.full_like(unit, given)
        self._every = settings.whiten_every
        self.held = torch.ones_like(unit, dtype=torch.bool)
        self.arrived = ~self.held
        self._whitening = Whitening(model, energy) if self._every else None
        self.stepper = Stepper(plugins, [([model.logarithm], 1.0)], settings.lr, settings.iterations)

    def prepare(self, iteration: int) -> None:
        """Before a step: whiten anew if that is due, which may move the model back to its best point."""
        if self._whitening and iteration % self._every == 0:
            self._whitening.renew(self._penalty, self._weight)
            self.stepper.restart()

    def terms(self, stiffness: Tensor, renew: bool) -> Terms:
        """The objective and its parts at a stiffness ``(R, S, 6)``. ``renew`` first anchors z to it."""
        energy, penalty = self._energy(stiffness, renew=renew), self._penalty(stiffness)
        variation = self._variation(stiffness.detach())
        return Terms(energy + self._weight * penalty, energy, variation, penalty, self._weight)

    def precondition(self, objective: Tensor | None) -> Tensor | None:
        """The whitening basis, if there is one; see ``AdamStage``."""
        return self._whitening.basis(objective) if self._whitening and objective is not None else None

    def state_dict(self) -> dict[str, Any]:
        """The descent's state, for a checkpoint taken between steps."""
        return {"whitening": self._whitening.state_dict() if self._whitening else None}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a ``state_dict``."""
        if self._whitening:
            self._whitening.load_state_dict(state["whitening"])
