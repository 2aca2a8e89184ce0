"""The shapes among a job's keys, and the DXF files that they name. Nothing here loads torch."""

import hashlib
from collections.abc import Iterator
from copy import deepcopy
from pathlib import Path
from typing import Any

from torchdmol.app.config.schema import Config
from torchdmol.errors import InputError
from torchdmol.model.paths import at_home


def tidied(config: Config) -> Config:
    """A copy without two artefacts of YAML, which reads the key ``on`` as true and cannot remove a key.

    A file that builds on another changes the form of a shape by setting the old form's keys to null.
    """
    config = deepcopy(config)
    readings = [each for keys in _groups(config, "load") for each in _mappings(keys.get("sections"))]
    for edge in (*_edges(config), *readings):
        if True in edge:
            edge["on"] = edge.pop(True)
    for shape in _shapes(config):
        for key in [key for key, value in shape.items() if value is None]:
            del shape[key]
    return config


def drawing_digests(config: Config) -> list[str]:
    """The SHA-256 of each DXF file, in the order of the keys."""
    digests = []
    for path in map(_file, dxf_shapes(config)):
        try:
            digests.append(hashlib.sha256(path.read_bytes()).hexdigest())
        except OSError as error:
            raise InputError(f"Cannot read the drawing {path}: {error.strerror}.") from None
    return digests


def without_paths(config: Config) -> Config:
    """A copy of the config without the paths of DXF files, which are known by digest and may move."""
    config = deepcopy(config)
    for shape in dxf_shapes(config):
        shape["dxf"] = "a file"
    return config


def with_whole_paths(config: Config) -> Config:
    """A copy of the config with absolute paths to its DXF files."""
    config = deepcopy(config)
    for shape in dxf_shapes(config):
        shape["dxf"] = str(_file(shape).absolute())
    return config


def dxf_shapes(config: Config) -> list[dict[Any, Any]]:
    """The config's own mappings that name a DXF file, with the outline first."""
    return [shape for shape in _shapes(config) if "dxf" in shape]


def _file(shape: dict[Any, Any]) -> Path:
    return Path(at_home(str(shape["dxf"])))


def _shapes(config: Config) -> Iterator[dict[Any, Any]]:
    for keys in _groups(config, "specimen"):
        for name in ("outline", "holes", "regions", "window", "loaded"):
            yield from _mappings(keys.get(name))
    yield from _mappings([edge.get("on") for edge in _edges(config)])


def _edges(config: Config) -> list[dict[Any, Any]]:
    return [edge for keys in _groups(config, "load") for edge in _mappings(keys.get("edges"))]


def _groups(config: Config, name: str) -> list[dict[Any, Any]]:
    """The job's own keys of that group, and those of each coupon."""
    return [vars(getattr(config, name)), *_mappings([each.get(name) for each in _mappings(config.coupons)])]


def _mappings(value: Any) -> list[dict[Any, Any]]:
    return [entry for entry in (value if isinstance(value, list) else [value]) if isinstance(entry, dict)]
