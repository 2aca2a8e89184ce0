"""The paper's descent: Adam on J₀ + η TV with z anchored, and a weight η that does not change."""

from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.energy.penalty import total_variation
from torchdmol.inverse.energy.whitening import Whitening
from torchdmol.inverse.settings import AdamSettings

_RELATIVE_TV_WEIGHT = 8e-4  # η TV over the strain energy, for one jump as large as the stiffness
_ROUNDING = 1e-2  # of |x| in TV, over the stiffness; a sharp kink would make Adam amplify rounding errors


class PlainDescent:
    """The objective and the update of ``adam.method=plain``, for a model ``(R, S, k)``.

    Args:
        modulus, unit: ``(R,)``, the overall modulus and the strain energy of the start.

    Attributes:
        held, arrived: ``(R,)``. All keep to what is known, and none can tell that it has given a good start.
    """

    def __init__(
        self,
        model: SectorStiffness,
        energy: EnergyFunctional,
        settings: AdamSettings,
        modulus: Tensor,
        unit: Tensor,
    ) -> None:
        self._energy, self._domain, self._modulus = energy, energy.mesh.domain, modulus
        self._weight = _RELATIVE_TV_WEIGHT * unit / (modulus * self._domain.mean_radius())
        if settings.tv_weight is not None:
            self._weight = torch.full_like(unit, settings.tv_weight)
        self._every = settings.whiten_every
        self.held = torch.ones_like(unit, dtype=torch.bool)
        self.arrived = ~self.held
        self._whitening = Whitening(model, energy) if self._every else None
        self._optimizer = torch.optim.Adam(
            [self._whitening.offset] if self._whitening else model.parameters()
        )

    def prepare(self, iteration: int) -> None:
        """Before a step: whiten anew if that is due, which may move the model back to its best point."""
        if self._whitening and iteration % self._every == 0:
            self._whitening.renew(self._weight, _ROUNDING * self._modulus)
            self._optimizer.state.clear()

    def terms(self, stiffness: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """J, J₀ and TV, each ``(R,)``, of a stiffness ``(R, S, 6)``."""
        energy = self._energy(stiffness, renew=True)
        relative = total_variation(stiffness / self._modulus[:, None, None], self._domain, rounding=_ROUNDING)
        variation = self._modulus * relative
        return energy + self._weight * variation, energy, variation

    def update(self, rate: float, objective: Tensor) -> None:
        """One step of Adam, from the gradient of J over ``unit`` that the model holds."""
        self._optimizer.param_groups[0]["lr"] = rate
        if self._whitening:
            self._whitening.update(self._optimizer, objective)
        else:
            self._optimizer.step()

    def state_dict(self) -> dict[str, Any]:
        """For a checkpoint taken between steps."""
        return {
            "optimizer": self._optimizer.state_dict(),
            "whitening": self._whitening.state_dict() if self._whitening else None,
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a ``state_dict``."""
        self._optimizer.load_state_dict(state["optimizer"])
        if self._whitening:
            self._whitening.load_state_dict(state["whitening"])
