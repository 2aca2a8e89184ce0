"""The entries of ``coupons``, each as the config of a job of its own. Nothing here loads torch."""

import math
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import fields, replace
from typing import Any, cast

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from torchdmol.app.config.failures import explain
from torchdmol.app.config.schema import Config
from torchdmol.errors import InputError, TorchDmolError

_GROUPS = ("specimen", "load", "data")
_NAME = re.compile(r"[\w±(\[+]([\w .,+±°()\[\]#&=-]{0,60}[\w+±°)\]#-])?")  # it also names a folder
_EXAMPLE = (
    "'coupons=[{name:along,angle_deg:0,data:{steps:a.csv}},{name:across,angle_deg:90,data:{steps:b.csv}}]'"
)


def coupon_configs(config: Config) -> dict[str, Config]:
    """Each coupon's config, by name, with its own noise seed. Its keys replace top-level ones whole."""
    entries, found = config.coupons, dict[str, Config]()
    if not (isinstance(entries, list) and entries and all(isinstance(each, Mapping) for each in entries)):
        raise InputError(f"coupons must be a list of mappings, as in {_EXAMPLE}.")
    for index, entry in enumerate(entries):
        name = str(entry.get("name", index + 1))
        if not _NAME.fullmatch(name) or name.casefold() in map(str.casefold, found):
            raise InputError(
                "Each coupon needs a name of its own, of letters, digits, blanks, brackets and "
                f"_ . , + - ± ° # & =; got {name!r}."
            )
        with about_coupon(name):
            found[name] = replace(_overridden(config, entry), seed=config.seed * len(entries) + index)
    return found


@contextmanager
def about_coupon(name: str) -> Iterator[None]:
    """Say in each message of the block which coupon it is about."""
    try:
        yield
    except TorchDmolError as error:
        raise type(error)(f"Coupon {name}: {error}") from error.__cause__


def _overridden(config: Config, entry: Mapping[str, Any]) -> Config:
    if stray := [str(key) for key in entry if key not in ("name", "angle_deg", "test", *_GROUPS)]:
        raise InputError(
            f"An entry has name, angle_deg, specimen, test, load and data; got {', '.join(stray)}."
        )
    if not isinstance(sizes := entry.get("test") or {}, Mapping):
        raise InputError("Its test must be a mapping of keys, as in test:{width:20}.")
    groups: dict[str, Any] = {"test": {**config.test, **sizes}}
    for group in _GROUPS:
        own, shared = entry.get(group) or {}, getattr(config, group)
        if not isinstance(own, Mapping):
            raise InputError(f"Its {group} must be a mapping of keys, as in {_EXAMPLE}.")
        if stray := [f"{group}.{key}" for key in own if key not in {each.name for each in fields(shared)}]:
            raise InputError(f"There is no key {', '.join(stray)}.")
        if group == "data" and {"path", "steps"} & set(own):
            shared = replace(shared, path=None, steps=None, log=None)
        if group == "specimen" and "angle_deg" in entry:
            shared = replace(shared, angle_deg=entry["angle_deg"])
        groups[group] = replace(shared, **own)
    try:  # the schema checks each value's type
        merged = cast(
            Config, OmegaConf.to_object(OmegaConf.structured(replace(config, coupons=None, **groups)))
        )
    except OmegaConfBaseException as error:
        raise InputError(explain(error)) from None
    if not math.isfinite(merged.specimen.angle_deg):
        raise InputError("Its angle_deg must be a finite number.")
    return merged
