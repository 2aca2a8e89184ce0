"""The one optimiser loop: by default ``torch.optim.Adam`` on J₀ + η TV, batched over R noise realizations."""

import math
import time
import warnings
from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.inverse.energy.stepper import Stepper

_QUIET_STEPS = 10  # in a row, with J changing by less than the tolerance, that stop a realization


class Terms(NamedTuple):
    """The objective J and its parts, each ``(R,)``.

    Attributes:
        total_variation: The value of the default penalty, whichever penalty is in use.
        penalty, weight: The value of the penalty in use, and its weight.
    """

    objective: Tensor
    energy: Tensor
    total_variation: Tensor
    penalty: Tensor
    weight: Tensor


class AdamStep(NamedTuple):
    """One step for R realizations. The tensors lead with R, and belong to the point before the update.

    Attributes:
        active: Where this is false, the realization has stopped and its entries repeat its last.
        seconds: The time that the stage had taken until then.
        stiffness: ``(R, C, 6)``, of the sectors or the cells. A map's has no scale yet.
    """

    iteration: int
    rate: float
    terms: Terms
    gradient_norm: Tensor
    active: Tensor
    seconds: Tensor
    stiffness: Tensor


class AdamStage(ABC):
    """The first stage's optimiser loop. Call ``step`` until ``done``.

    No realization's path depends on the others.

    Args:
        parameters: Each with a leading dimension R. The gradient's norm is logged for the first.
        stepper: The parameters' optimiser. Unless ``Plugins.takes_batches``, R must be 1.
        unit: ``(R,)``, what J is divided by before the backward pass.
        iterations, tol: As in ``AdamSettings``.
        began: The ``time.perf_counter`` at which the stage began to be set up.

    Attributes:
        history: The ``Terms`` ``(steps, 5, R)``.
        steps, seconds: ``(R,)``, until each realization stopped.
    """

    def __init__(
        self,
        parameters: list[Tensor],
        stepper: Stepper,
        unit: Tensor,
        iterations: int,
        tol: float,
        began: float,
    ) -> None:
        self.parameters, self._stepper, self.unit = parameters, stepper, unit
        self.iterations, self._tol = iterations, tol
        self.history, self.warnings = unit.new_zeros(0, len(Terms._fields), len(unit)), list[str]()
        self._quiet, self.steps = (torch.zeros_like(unit, dtype=torch.long) for _ in range(2))
        self.seconds = torch.full_like(unit, time.perf_counter() - began)

    @property
    def done(self) -> bool:
        """Whether every realization has converged or run out of steps."""
        return len(self.history) >= self.iterations or bool((self._quiet >= _QUIET_STEPS).all())

    def step(self) -> AdamStep:
        """One forward solve, or more for a line search, and one update of the realizations still active."""
        began, iteration, active = time.perf_counter(), len(self.history), self._quiet < _QUIET_STEPS
        row, stiffness = self._differentiate(renew=True)
        norm = torch.as_tensor(self.parameters[0].grad).flatten(1).norm(dim=1) * self.unit
        stopped, rate = [parameter.data[~active] for parameter in self.parameters], self._stepper.rate

        def anew() -> Tensor:
            objective = self._differentiate(renew=False)[0][0]
            self._precondition(None)
            return (objective / self.unit).sum()

        self._stepper.step((row[0] / self.unit).sum(), anew, self._precondition(row[0]))
        is_ready = self._after_update()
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
        seconds, self.seconds = self.seconds, self.seconds + active * (time.perf_counter() - began)
        return AdamStep(iteration, rate, Terms(*row), norm, active, seconds, stiffness)

    def terms_of(self, index: int) -> Terms:
        """One realization's terms ``(steps,)``, until it stopped."""
        return Terms(*self.history[: int(self.steps[index]), :, index].T.clone())

    def state_dict(self) -> dict[str, Any]:
        """All that is needed to continue exactly, as tensors and plain values."""
        progress = [self.history, self._quiet, self.steps, self.seconds]
        return (
            self._state() | self._stepper.state_dict() | {"progress": progress, "warnings": [*self.warnings]}
        )

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Continue from a ``state_dict`` of the same problem and settings.

        An unfinished stage whose optimiser could not be saved starts again, which leads to the same answer.
        """
        history, quiet, steps, seconds = (each.to(self.unit.device, copy=True) for each in state["progress"])
        if state["optimizer"] is None and len(history) < self.iterations and (quiet < _QUIET_STEPS).any():
            return
        unsaved = len(Terms._fields) - history.shape[1]  # releases 0.1.0 and 0.2.0 kept no penalty or weight
        self.history = torch.nn.functional.pad(history, (0, 0, 0, unsaved), value=math.nan)
        self._quiet, self.steps, self.seconds, self.warnings = quiet, steps, seconds, list(state["warnings"])
        self._load_state(state)
        if not self.done:
            self._stepper.load_state_dict(state, (history[:, 0] / self.unit).sum(1).tolist())

    def _differentiate(self, renew: bool) -> tuple[Tensor, Tensor]:
        """The terms ``(5, R)`` and the stiffness. The parameters are left with the gradient of J / unit."""
        for parameter in self.parameters:
            parameter.grad = None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            terms, stiffness = self._terms(renew)
        self.warnings = list(dict.fromkeys([*self.warnings, *(str(item.message) for item in caught)]))
        (terms.objective / self.unit).sum().backward()
        if not torch.as_tensor(self.parameters[0].grad).isfinite().all():
            raise SolverError(
                "Adam met a gradient that is not finite. Lower adam.lr, or a map's map.lr. A penalty of your "
                "own must have a slope where there is no jump, which √(jump²) has not."
            )
        return torch.stack(terms).detach(), stiffness.detach()

    def _precondition(self, objective: Tensor | None) -> Tensor | None:
        """Rescale the gradient in place, or return a basis for the ``Stepper``, or neither.

        ``objective`` is J ``(R,)`` at the start of a step, and ``None`` at a trial point within one.
        """
        return None

    def _after_update(self) -> Tensor | None:
        """Impose any constraints, and return the mask ``(R,)`` of any realizations that may stop now."""
        return None

    @abstractmethod
    def _terms(self, renew: bool) -> tuple[Terms, Tensor]:
        """The terms and the stiffness at the parameters. Without ``renew``, J is the function it last was."""

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """The parameters, the energy and whatever else a checkpoint needs of this kind of stage."""

    @abstractmethod
    def _load_state(self, state: dict[str, Any]) -> None:
        """Restore what ``_state`` saved."""
