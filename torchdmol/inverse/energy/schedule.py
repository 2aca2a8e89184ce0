"""How the learning rate changes over the steps of the Adam stage."""

import inspect
import math
from typing import Any

from torch.optim import Optimizer
from torch.optim.lr_scheduler import LambdaLR


def searches(optimizer: Any) -> bool:
    """Whether an optimiser, or its class, requires a closure: to search along a line, as L-BFGS does."""
    closure = inspect.signature(optimizer.step).parameters.get("closure")
    return closure is not None and closure.default is closure.empty


def default_schedule(optimizer: Optimizer, total_steps: int, warm_up: int = 5) -> LambdaLR:
    """The rate rises over ``warm_up`` steps, and falls to zero along a half cosine.

    An optimiser with a line search finds its own step lengths, and keeps a constant rate.
    """

    def factor(step: int) -> float:
        rise = min(1.0, (step + 1) / max(warm_up, 1))
        return rise * (1 + math.cos(math.pi * step / max(total_steps, 1))) / 2

    return LambdaLR(optimizer, (lambda step: 1.0) if searches(optimizer) else factor)
