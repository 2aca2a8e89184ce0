"""Configs that a run writes for the user to edit: the regions that a map found, or a placed drawing."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import yaml

from torchdmol.app.config.drawings import with_whole_paths
from torchdmol.app.config.reader import ReaderConfig
from torchdmol.app.config.releases import with_values
from torchdmol.app.config.schema import Config
from torchdmol.model.paths import at_home

_HEAD = """\
# @package _global_
# The regions that task=map found, as an ordinary inversion. Rename, reshape or delete them, and run
#   torchdmol --config-dir FOLDER_OF_THE_MAP experiment=regions
# A polygon's vertex is [x, y, the radius that rounds it].
"""
_PLACED_HEAD = """\
# @package _global_
# This job with its drawing, window and readings written out, in the data's coordinates. Edit them, and run
#   torchdmol --config-dir FOLDER_OF_THIS_RUN experiment=placed
"""
_GROUPS = ("data", "load", "material", "fracture", "specimen")
_SIMULATION = ("load.edges", "load.boundary", "load.traction", "load.body_force", "load.synthetic_boundary")


def regions_config(
    config: Config, outlines: Sequence[Mapping[str, Any]], symmetry: str, simulated: Path | None
) -> str:
    """YAML with the map's own data, drawing and load, which runs from any folder. No noise is added.

    Args:
        simulated: The file that holds the data, if that was synthetic.
    """
    changes: dict[str, Any] = dict.fromkeys((*_SIMULATION, "material.phases"))
    changes |= {"specimen.regions": [dict(shape) for shape in outlines], "material.symmetry": symmetry}
    if simulated is not None:
        reader = ReaderConfig(path=str(simulated), y_direction="up", positions="undeformed")
        config = replace(config, data=replace(config.data, **asdict(reader)))
    changes |= {"task": "invert", "data.points": Config().data.points}
    return _HEAD + _as_yaml(with_values(config, changes), (*_GROUPS, "domain"))


def placed_config(config: Config) -> str:
    """YAML for the same job, with the drawing and the readings that its test or its placement gave."""
    entries = config.coupons and [{k: v for k, v in each.items() if k != "test"} for each in config.coupons]
    plain = replace(config, test={}, coupons=entries, resume=False)
    return _PLACED_HEAD + _as_yaml(plain, list(vars(config)))


def _as_yaml(config: Config, groups: Sequence[str]) -> str:
    """The task, and what is not at its default in these groups, with absolute paths."""
    keys, defaults = asdict(with_whole_paths(config)), asdict(Config())
    for data in (keys["data"], *(entry.get("data") or {} for entry in keys["coupons"] or ())):
        data |= {
            key: str(Path(at_home(data[key])).absolute()) for key in ("path", "steps", "log") if data.get(key)
        }
    tree: dict[str, Any] = {"task": config.task}
    for group in groups:
        own, usual = keys[group], defaults[group]
        if own != usual and isinstance(usual, dict):
            own = {key: value for key, value in own.items() if key not in usual or value != usual[key]}
        if own != usual:
            tree[group] = own
    return yaml.safe_dump(_literal(tree), sort_keys=False, default_flow_style=None, allow_unicode=True)


def _literal(value: Any) -> Any:
    """A config value with each ``${`` escaped, which Hydra would take for an interpolation."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value
