"""Keys that a ``+`` or a config file has added, and that nothing reads. Nothing here loads torch."""

import re
from dataclasses import fields, is_dataclass
from typing import Any, cast

from omegaconf import DictConfig, OmegaConf

from torchdmol.app.config.failures import nearest, no_such_key
from torchdmol.app.config.schema import Config
from torchdmol.errors import InputError


def check_keys(composed: DictConfig, hydra: Any) -> list[str]:
    """Refuse a stray key in a group of the schema, and return a warning for each at the top level.

    A key that an interpolation names, in the job's config or in Hydra's, has a use. The groups with a
    ``_target_`` are checked against that.
    """
    tree = cast(dict[str, Any], OmegaConf.to_container(composed, resolve=False))
    interpolations = re.findall(r"\$\{[^}]*", f"{tree}{OmegaConf.to_container(hydra, resolve=False)}")
    groups = {each.name: getattr(Config(), each.name) for each in fields(Config)}

    def is_unused(name: str) -> bool:
        return not any(re.search(rf"[{{.:,\s]{re.escape(str(name))}(?!\w)", text) for text in interpolations)

    for group, defaults in groups.items():
        if is_dataclass(defaults):
            for name in filter(is_unused, sorted(tree[group].keys() - vars(defaults).keys(), key=str)):
                raise InputError(no_such_key(f"{group}.{name}"))
    return [
        f"The key {name} was not used: it is not one of torchdmol's.{nearest(str(name), groups)}"
        for name in filter(is_unused, sorted(tree.keys() - groups.keys(), key=str))
    ]
