"""The parts of the Adam stage that can be replaced: the optimiser, its schedule, and the penalty."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from torch import optim

from torchdmol.errors import InputError
from torchdmol.inverse.energy.penalty import AdaptiveTV, Penalty
from torchdmol.inverse.energy.schedule import default_schedule

# Each of these updates an entry from that entry's own gradients alone.
_ENTRYWISE = ("Adadelta", "Adagrad", "Adam", "AdamW", "Adamax", "NAdam", "RAdam", "RMSprop", "Rprop", "SGD")


@dataclass(frozen=True)
class Plugins:
    """What the Adam stage runs with. The fields are the config groups of the same names.

    Attributes:
        optimizer: A ``torch.optim.Optimizer`` class, or a ``functools.partial`` of one with its keywords.
        scheduler: The same for a class of ``torch.optim.lr_scheduler``. It is given the optimiser.
        penalty: Called with a stiffness ``(R, C, 6)`` and its ``Partition``, it returns ``(R,)``.
        weight: The penalty's weight, on the scale that a run reports. ``None`` takes it from the data.
    """

    optimizer: Callable[..., optim.Optimizer] = optim.Adam
    scheduler: Callable[..., Any] = default_schedule
    penalty: Penalty | AdaptiveTV = field(default_factory=AdaptiveTV)
    weight: float | None = None

    def __post_init__(self) -> None:
        kind = partial(self.optimizer).func if callable(self.optimizer) else None
        if not (isinstance(kind, type) and issubclass(kind, optim.Optimizer)):
            raise InputError(f"The optimizer must be a subclass of torch.optim.Optimizer; got {kind!r}.")
        if not callable(self.scheduler):
            raise InputError(
                f"The scheduler must be a class that takes an optimiser; got {self.scheduler!r}."
            )
        if isinstance(self.penalty, type) or not (callable(self.penalty) or self.own_penalty is None):
            raise InputError(
                "The penalty must be a function or an instance that takes (stiffness, partition); got "
                f"{self.penalty!r}."
            )
        for key, value in (("penalty.weight", self.weight), ("optimizer.lr", self.rate)):
            is_number = isinstance(value, int | float) and not isinstance(value, bool)
            if value is not None and not (is_number and 0 <= value < math.inf):
                raise InputError(f"{key} must be a number, zero or positive, or null; got {value!r}.")

    @property
    def own_penalty(self) -> Penalty | None:
        """The penalty, or ``None`` if each descent is to use its default."""
        return None if isinstance(self.penalty, AdaptiveTV) else self.penalty

    @property
    def optimizer_class(self) -> Any:
        """The optimiser without its keywords."""
        return partial(self.optimizer).func

    @property
    def rate(self) -> float | None:
        """The learning rate that the optimiser comes with, if it does."""
        return partial(self.optimizer).keywords.get("lr")

    @property
    def takes_batches(self) -> bool:
        """Whether realizations can share one optimiser and one schedule, and not affect each other."""
        kind, scheduler = self.optimizer_class, partial(self.scheduler).func
        is_entrywise = kind.__name__ in _ENTRYWISE and kind is getattr(optim, kind.__name__)
        return is_entrywise and not follows_objective(scheduler)


def follows_objective(scheduler: Any) -> bool:
    """Whether a scheduler class's ``step`` takes ``metrics``, as that of ``ReduceLROnPlateau`` does."""
    step = getattr(scheduler, "step", None)
    return step is not None and "metrics" in inspect.signature(step).parameters
