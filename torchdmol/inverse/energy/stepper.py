"""Any ``torch.optim`` optimiser and scheduler, behind the one call that the loop makes.

The optimiser works on copies of the parameters, as matrices. Given a basis W it works on y instead, where
parameters = origin + W y. Unlike a rescaled gradient, that preconditions it and leaves its line search valid.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from functools import partial
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError, PluginError, SolverError
from torchdmol.inverse.energy.plugins import Plugins, follows_objective
from torchdmol.inverse.energy.schedule import searches

# One iteration in each step, so that steps compare with Adam's. The loop has its own test for stopping.
LBFGS = {
    "lr": 1.0,
    "max_iter": 1,
    "max_eval": 10,
    "history_size": 100,
    "line_search_fn": "strong_wolfe",
    "tolerance_grad": 0.0,
    "tolerance_change": 0.0,
}
_STEP_COUNTS = ("total_steps", "T_max")  # what schedulers call the number of steps

Group = tuple[Sequence[Tensor], float]  # parameters, and the factor on their learning rate


class Stepper:
    """Updates parameters from the gradient that they hold.

    Args:
        lr, iterations: The peak rate, unless the optimiser comes with its own; and the most steps.
        gain: Multiplies that ``lr``.
        tuning: Keywords that suit this descent, for Adam and its subclasses. The user's own win.

    Attributes:
        searches: The optimiser has a line search, so it must be given the objective's own gradient.
    """

    def __init__(
        self,
        plugins: Plugins,
        groups: Sequence[Group],
        lr: float,
        iterations: int,
        *,
        gain: float = 1.0,
        tuning: Mapping[str, Any] | None = None,
    ) -> None:
        kind, self._parameters = plugins.optimizer_class, [each for group, _ in groups for each in group]
        self.searches, self._scale = searches(kind), 0.0
        keywords = {"lr": gain * lr, **((tuning or {}) if issubclass(kind, torch.optim.Adam) else {})}
        keywords = _accepted(kind, LBFGS if issubclass(kind, torch.optim.LBFGS) else keywords)
        keywords |= {k: v for k, v in partial(plugins.optimizer).keywords.items() if (k, v) != ("lr", None)}
        self._gain = gain if keywords.get("lr") == gain * lr and plugins.rate is None else 1.0
        copies = [
            [torch.nn.Parameter(each.data.flatten(0, -2).clone()) for each in group] for group, _ in groups
        ]
        self._variables = [each for group in copies for each in group]
        split = len(groups) > 1 and not self.searches
        self._optimizer = _built(
            "optimizer", kind, [{"params": group} for group in copies] if split else self._variables, keywords
        )
        for group, (_, share) in zip(self._optimizer.param_groups, groups, strict=False):
            group["lr"] = share * group["lr"]
        self._first_state = deepcopy(self._optimizer.state_dict()["state"])
        scheduler = partial(plugins.scheduler)
        counts = dict.fromkeys(_STEP_COUNTS, max(iterations, 1))
        self._scheduler = _built(
            "scheduler",
            scheduler.func,
            self._optimizer,
            _accepted(scheduler.func, counts) | scheduler.keywords,
        )

    @property
    def rate(self) -> float:
        """The learning rate of the next step, on the scale in which it was given."""
        return float(self._optimizer.param_groups[0]["lr"]) / self._gain

    def restart(self) -> None:
        """Forget the steps so far, as the basis or the objective has changed. The schedule goes on."""
        self._load(deepcopy(self._first_state))
        self._scale = 0.0

    def step(self, objective: Tensor, evaluate: Callable[[], Tensor], basis: Tensor | None = None) -> None:
        """One step, from the scalar ``objective`` whose gradient the parameters hold.

        Args:
            evaluate: Gives the objective anew for the parameters as they stand, and leaves its gradient.
            basis: W ``(R, n, n)``, for a single parameter ``(R, ...)`` of n entries in each realization.
        """
        origins = [each.data.clone() for each in self._parameters]
        starts = [each if basis is None else torch.zeros_like(each) for each in origins]
        gradients = self._gradients(basis)
        if not self._scale:  # a line search then first tries a step whose entries add up to one in size
            self._scale = (self.searches and float(sum(each.abs().sum() for each in gradients))) or 1.0
        for variable, start in zip(self._variables, starts, strict=True):
            variable.data.copy_(start.view_as(variable))

        def move() -> bool:
            for parameter, variable, origin in zip(self._parameters, self._variables, origins, strict=True):
                place = variable.data if basis is None else basis @ variable.data.reshape(len(basis), -1, 1)
                parameter.data.copy_(place.reshape_as(origin) + (0 if basis is None else origin))
            return not all(map(torch.equal, self._parameters, origins))

        @torch.enable_grad()
        def closure() -> Tensor:
            value, found = objective, gradients
            if move():
                try:
                    value, found = evaluate(), self._gradients(basis)
                except (SolverError, InputError, torch.linalg.LinAlgError) as error:
                    if not self.searches or isinstance(error, PluginError):
                        raise
                    value, found = objective + objective.abs(), [-each for each in gradients]  # turn back
            for variable, gradient in zip(self._variables, found, strict=True):
                variable.grad = gradient.reshape_as(variable) / self._scale
                if isinstance(self._optimizer, torch.optim.SparseAdam):
                    variable.grad = variable.grad.to_sparse()
            return value.detach() / self._scale

        closure()
        takes_closure = len(inspect.signature(type(self._optimizer).step).parameters) > 1
        self._optimizer.step(*([closure] if takes_closure else []))
        move()
        self._advance(float(objective))

    def state_dict(self) -> dict[str, Any]:
        """The optimiser's state; ``None`` in its place if that holds more than tensors and plain values."""
        state = self._optimizer.state_dict()
        return {"optimizer": state if _is_plain(state) else None, "objective_scale": self._scale}

    def load_state_dict(self, state: dict[str, Any], objectives: Sequence[float]) -> None:
        """Restore a ``state_dict``, taken after steps from these ``objectives``. The schedule is replayed."""
        for objective in objectives:
            self._advance(objective)
        saved, self._scale = state["optimizer"], state.get("objective_scale", 1.0)
        if "objective_scale" in state:
            self._optimizer.load_state_dict(saved)
            return
        shaped = {  # releases 0.1.0 and 0.2.0 kept Adam's moments in the shapes of the parameters
            index: {
                key: each.reshape_as(self._variables[index]) if each.ndim else each
                for key, each in own.items()
            }
            for index, own in saved["state"].items()
        }
        self._load(shaped)

    def _load(self, state: dict[int, Any]) -> None:
        self._optimizer.load_state_dict(self._optimizer.state_dict() | {"state": state})

    def _gradients(self, basis: Tensor | None) -> list[Tensor]:
        found = [torch.as_tensor(each.grad) for each in self._parameters]
        return found if basis is None else [found[0].flatten(1)[:, None] @ basis]

    def _advance(self, objective: float) -> None:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".*lr_scheduler.step")  # of a replay, with no optimiser step
            self._scheduler.step(*([objective] if follows_objective(type(self._scheduler)) else []))


def _accepted(target: Callable[..., Any], keywords: Mapping[str, Any]) -> dict[str, Any]:
    """The ``keywords`` that ``target`` names, or that a class passes on to its base."""
    names: set[str] = set()
    for each in getattr(target, "__mro__", [target]):
        parameters = inspect.signature(each).parameters
        names |= set(parameters)
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values()):
            break
    return {key: value for key, value in keywords.items() if key in names}


def _built(group: str, target: Callable[..., Any], first: Any, keywords: Mapping[str, Any]) -> Any:
    try:
        return target(first, **keywords)
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"The {group} {target.__name__} cannot be set up: {error}") from error


def _is_plain(value: Any) -> bool:
    if type(value) is dict:
        return _is_plain([*value, *value.values()])
    if type(value) in (list, tuple):
        return all(map(_is_plain, value))
    return type(value) in (type(None), bool, int, float, str, Tensor, torch.nn.Parameter)
