"""The one optimiser loop: ``torch.optim.Adam`` on J = J₀ + η TV, batched over R noise realizations."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.model.material import Material

_WARM_UP = 5  # steps
_QUIET_STEPS = 10  # in a row, with J changing by less than the tolerance, that stop a realization


class AdamStep(NamedTuple):
    """One step for R realizations. The tensors are ``(R,)``, and belong to the point before the update.

    Attributes:
        active: Where this is false, the realization has stopped and its entries repeat its last.
        material: The sectors, with the batch shape ``(R,)``; ``None`` for a map.
    """

    iteration: int
    rate: float
    objective: Tensor
    energy: Tensor
    total_variation: Tensor
    gradient_norm: Tensor
    active: Tensor
    material: Material | None


class AdamStage(ABC):
    """Call ``step`` until ``done``. No realization's path depends on the others.

    Args:
        parameters: Each with a leading dimension R. The gradient's norm is logged for the first.
        unit: ``(R,)``, what J is divided by before the backward pass.
        iterations, lr, tol: As in ``AdamSettings``.
        began: The ``time.perf_counter`` at which the stage began to be set up.

    Attributes:
        history: J, J₀ and TV ``(steps, 3, R)``.
        steps, seconds: ``(R,)``, until each realization stopped.
    """

    def __init__(
        self, parameters: list[Tensor], unit: Tensor, iterations: int, lr: float, tol: float, began: float
    ) -> None:
        self.parameters, self.unit = parameters, unit
        self.iterations, self._lr, self._tol = iterations, lr, tol
        self.history, self.warnings = unit.new_zeros(0, 3, len(unit)), list[str]()
        self._quiet, self.steps = (torch.zeros_like(unit, dtype=torch.long) for _ in range(2))
        self.seconds = torch.full_like(unit, time.perf_counter() - began)

    @property
    def done(self) -> bool:
        """Whether every realization has converged or run out of steps."""
        return len(self.history) >= self.iterations or bool((self._quiet >= _QUIET_STEPS).all())

    def step(self) -> AdamStep:
        """One forward solve, and one update of the realizations that are still active.

        The rate warms up, and then falls to zero along a half cosine.
        """
        began, iteration, active = time.perf_counter(), len(self.history), self._quiet < _QUIET_STEPS
        for parameter in self.parameters:
            parameter.grad = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            terms, material = self._terms(iteration)
        self.warnings = list(dict.fromkeys([*self.warnings, *(str(item.message) for item in caught)]))
        (terms[0] / self.unit).sum().backward()
        gradient = self.parameters[0].grad
        if gradient is None or not gradient.isfinite().all():
            raise SolverError("Adam met a gradient that is not finite. Lower adam.lr, or a map's map.lr.")
        norm, row = gradient.flatten(1).norm(dim=1) * self.unit, torch.stack(terms).detach()

        rate = self._lr * min(1.0, (iteration + 1) / _WARM_UP)
        rate = rate * (1 + math.cos(math.pi * iteration / self.iterations)) / 2
        stopped = [parameter.data[~active] for parameter in self.parameters]
        is_ready = self._update(rate, row[0])
        for parameter, values in zip(self.parameters, stopped, strict=True):
            parameter.data[~active] = values

        if iteration:
            row = torch.where(active, row, self.history[-1])
            is_quiet = (row[0] - self.history[-1, 0]).abs() < self._tol * row[0].abs()
            self._quiet = torch.where(is_quiet | ~active, self._quiet + 1, 0)
        if self._tol and is_ready is not None:
            self._quiet = self._quiet.masked_fill(is_ready, _QUIET_STEPS)
        self.history = torch.cat([self.history, row[None]])
        self.steps += active
        self.seconds += active * (time.perf_counter() - began)
        return AdamStep(iteration, rate, row[0], row[1], row[2], norm, active, material)

    def state_dict(self) -> dict[str, Any]:
        """All that is needed to continue exactly, as tensors and plain values."""
        progress = [self.history, self._quiet, self.steps, self.seconds]
        return {"progress": progress, "warnings": list(self.warnings)}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from a ``state_dict`` of the same problem and settings."""
        progress = (tensor.to(self.unit.device, copy=True) for tensor in state["progress"])
        self.history, self._quiet, self.steps, self.seconds = progress
        self.warnings = list(state["warnings"])

    @abstractmethod
    def _terms(self, iteration: int) -> tuple[tuple[Tensor, Tensor, Tensor], Material | None]:
        """J, J₀ and TV, each ``(R,)``, at the parameters as they stand; and the ``AdamStep.material``."""

    @abstractmethod
    def _update(self, rate: float, objective: Tensor) -> Tensor | None:
        """Step the optimiser, and return the mask ``(R,)`` of any realizations that may stop now."""
