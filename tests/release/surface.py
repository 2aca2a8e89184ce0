"""What users can rely on, measured in the same way on a release and on today's code."""

import csv
import inspect
import json
import zlib
from dataclasses import fields, is_dataclass
from pathlib import Path

import torch
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf

import torchdmol as td
import torchdmol.app.cli  # noqa: F401 (it registers the schema)


def composed(overrides):
    """The config that these overrides give."""
    with initialize_config_module("torchdmol.conf", version_base="1.3"):
        return compose("config", overrides)


def settings(overrides):
    """Its values as JSON texts, by dotted key."""
    texts = {}
    for name, group in OmegaConf.to_container(composed(overrides), resolve=True).items():
        for key, value in group.items() if isinstance(group, dict) else [("", group)]:
            texts[f"{name}.{key}".rstrip(".")] = json.dumps(value, sort_keys=True)
    return texts


def is_exception(value):
    return inspect.isclass(value) and issubclass(value, Exception)


def parameters(call):
    """Each parameter as in a ``def``, less its type and the value of its default: ``a``, ``b=``, ``*``."""
    words = []
    for name, parameter in inspect.signature(call).parameters.items():
        if parameter.kind == parameter.KEYWORD_ONLY and not any(word[0] == "*" for word in words):
            words.append("*")
        stars = {parameter.VAR_POSITIONAL: "*", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        words.append(stars + name + ("" if parameter.default is parameter.empty else "="))
    return words


def answers(folder):
    """What every run under ``folder`` found, as pairs of a value and its deviation or ``None``."""
    runs = [run for path in sorted(Path(folder).rglob("result.json")) for run in td.load_result(path).runs]
    return [pair for run in runs for pair in _answers(run)]


def _answers(run):
    """The coefficients, with the phases' edges or the regions' names; then what a series or a map adds."""
    stiffness = run.material.stiffness.flatten().tolist()
    if isinstance(run.material, td.Material):
        yield from _paired(run.material.edges_deg, run.edge_std_deg)
    else:
        yield from _paired(run.material.names, None)
    yield from _paired(stiffness, run.std)
    if getattr(run, "preload", None) is not None:
        yield run.preload, run.preload_std
    for step in getattr(run, "steps", ()):
        yield step["used"], None
        yield from _estimates(step, "response")
        for tip in step["tips"]:
            yield from zip(tip["at"], tip["at_std"], strict=True)
            yield from _estimates(tip, "K_I", "K_II", "T", "da_dN")
    if getattr(run, "map", None):  # a region's centre has no deviation, so the map's resolution stands for it
        yield from ((x, run.map["resolution"]) for region in run.regions[1:] for x in region["center"])


def _paired(values, stds):
    return zip(values, [None] * len(values) if stds is None else stds.flatten().tolist(), strict=True)


def _estimates(entry, *keys):
    return [(entry[key], entry[f"{key}_std"]) for key in keys if entry.get(key) is not None]


def digests(value, path="result"):
    """A checksum of each attribute of a loaded result, by its path."""
    if isinstance(value, td.Material):
        value = [list(value.edges_deg), value.stiffness.tolist()]
    elif isinstance(value, getattr(td, "Materials", ())):
        value = [list(value.names), value.stiffness.tolist()]
    elif is_dataclass(value):
        parts = [digests(getattr(value, entry.name), f"{path}.{entry.name}") for entry in fields(value)]
        return {key: digest for part in parts for key, digest in part.items()}
    elif path == "result.runs":
        parts = [digests(run, f"{path}[{index}]") for index, run in enumerate(value)]
        return {key: digest for part in parts for key, digest in part.items()}
    elif isinstance(value, torch.Tensor):
        value = value.tolist()
    return {path: zlib.crc32(json.dumps(value, sort_keys=True, default=repr).encode())}


def outputs(folder):
    """The files of a run, the columns of its tables, and each field of result.json with its type."""
    paths = [path.relative_to(folder) for path in Path(folder).rglob("*")]
    found = {path.as_posix() for path in paths if path.parent.name != "tensorboard"}
    for path in Path(folder).glob("*.csv"):
        with path.open(encoding="utf-8", newline="") as file:
            found |= {f"{path.name}: {column}" for column in next(csv.reader(file))}
    record = json.loads(Path(folder, "result.json").read_text(encoding="utf-8"))
    record["config"] = {}  # its keys are the settings
    return sorted(found | set(_fields(record, "")))


def _fields(value, path):
    if isinstance(value, dict):
        yield f"{path}: object"
        for key, item in value.items():
            yield from _fields(item, f"{path}.{key}")
    elif isinstance(value, list):
        yield f"{path}: array"
        for item in value:
            if not isinstance(item, str):  # whether there are notes and warnings is no promise
                yield from _fields(item, f"{path}[]")
    elif value is not None:
        yield f"{path}: " + {bool: "boolean", str: "string"}.get(type(value), "number")
