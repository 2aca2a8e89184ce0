"""The config that inverts the regions which a map has found."""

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
from torchdmol.io.readers.step_table import at_home

_HEAD = """\
# @package _global_
# The regions that task=map found, as an ordinary inversion. Rename, reshape or delete them, and run
#   torchdmol --config-dir FOLDER_OF_THE_MAP experiment=regions
# A polygon's vertex is [x, y, the radius that rounds it].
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
    for key in ("path", "steps"):
        if (path := getattr(config.data, key)) is not None:
            changes[f"data.{key}"] = str(Path(at_home(path)).absolute())
    keys, defaults = asdict(with_whole_paths(with_values(config, changes))), asdict(Config())
    keys["data"]["points"] = defaults["data"]["points"]
    tree: dict[str, Any] = {"task": "invert"}
    for group in (*_GROUPS, "domain"):
        if own := {key: value for key, value in keys[group].items() if value != defaults[group][key]}:
            tree[group] = own
    text = yaml.safe_dump(_literal(tree), sort_keys=False, default_flow_style=None, allow_unicode=True)
    return _HEAD + text


def _literal(value: Any) -> Any:
    """A config value with each ``${`` escaped, which Hydra would take for an interpolation."""
    if isinstance(value, dict):
        return {key: _literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_literal(item) for item in value]
    return re.sub(r"(\\*)\$\{", r"\1\1\\${", value) if isinstance(value, str) else value
