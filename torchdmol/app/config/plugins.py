"""The groups ``optimizer``, ``scheduler`` and ``penalty``, as ``Plugins``; and the ``test``.

This is the only place that imports what a config names, and only a job that is about to run comes here.
"""

import inspect
import sys
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from hydra.errors import InstantiationException
from hydra.utils import get_object, instantiate

from torchdmol.app.config.failures import nearest
from torchdmol.app.config.schema import Config
from torchdmol.errors import InputError, TorchDmolError
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.standard import StandardTest

_COMMON_KEYS = {"optimizer": ["lr"], "scheduler": [], "penalty": ["weight"]}  # valid for every target


def plugins_of(config: Config) -> Plugins:
    """Import each ``_target_``, and bind its keywords. A penalty that is a class is instantiated."""
    optimizer, scheduler, penalty = (_bound(group, getattr(config, group)) for group in _COMMON_KEYS)
    try:
        made = penalty() if isinstance(penalty.func, type) else penalty if penalty.keywords else penalty.func
    except TypeError as error:
        raise InputError(f"The penalty {config.penalty['_target_']} cannot be set up: {error}") from None
    return Plugins(optimizer, scheduler, made, config.penalty.get("weight"))


def named_test(keys: Mapping[str, Any]) -> StandardTest:
    """Call the builder that ``test._target_`` names, with the sizes that are not null."""
    if "_target_" not in keys:
        raise InputError("The test.* keys need a test to belong to, as in test=tension.")
    sizes = {key: value for key, value in keys.items() if value is not None and key not in ("at", "turn_deg")}
    builder = _bound("test", sizes)
    wanted = inspect.signature(builder).parameters.values()
    needed = (each for each in wanted if each.default is each.empty and each.kind is not each.VAR_KEYWORD)
    if missing := [f"test.{each.name}" for each in needed]:
        raise InputError(f"This test needs {' and '.join(missing)}, in the data's unit of length.")
    if not isinstance(test := builder(), StandardTest):
        raise InputError(f"test._target_={keys['_target_']} must return a torchdmol.standard.StandardTest.")
    return test


def _bound(group: str, node: Mapping[str, Any]) -> partial[Any]:
    if str(Path.cwd()) not in sys.path:  # last, so that a file of the user's hides no installed package
        sys.path.append(str(Path.cwd()))
    name = node.get("_target_")
    keywords = {
        key: value
        for key, value in node.items()
        if key not in ("_target_", "_partial_") and (group, key) != ("penalty", "weight")
        if (key, value) != ("lr", None)
    }
    try:
        target = get_object(name) if isinstance(name, str) else None
        if not callable(target):
            raise InputError(
                f"{group}._target_ must name a class or a function, as module.name; got {name!r}."
            )
        _check_keys(group, target, keywords)
        return partial(target, **instantiate(keywords, _convert_="all"))
    except TorchDmolError:
        raise
    except (ImportError, ValueError, InstantiationException) as error:
        raise InputError(
            f"{group}._target_={name} cannot be loaded: {error.__cause__ or error!r}. Your own module must "
            "be installed, on PYTHONPATH, or in the folder where you type the command."
        ) from None


def _check_keys(group: str, target: Callable[..., Any], keywords: Mapping[str, Any]) -> None:
    parameters = inspect.signature(target).parameters
    if any(each.kind is each.VAR_KEYWORD for each in parameters.values()):
        return
    for key in keywords.keys() - parameters.keys():
        guess = nearest(
            f"{group}.{key}", [f"{group}.{name}" for name in (*_COMMON_KEYS.get(group, ()), *parameters)]
        )
        raise InputError(f"There is no key {group}.{key} for {getattr(target, '__name__', target)}.{guess}")
