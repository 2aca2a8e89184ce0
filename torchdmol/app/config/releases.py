"""What has changed since each release, so that a job goes on with the settings that it began with.

The tables compare a release with today's code, and tests/release fails while they lack an entry. A checkpoint
is accepted from each release that ``ADDED`` lists. Nothing here loads torch.
"""

import json
from collections.abc import Collection, Mapping
from copy import deepcopy
from dataclasses import asdict
from functools import reduce
from typing import Any, cast

from omegaconf import OmegaConf

from torchdmol.app.config import schema

_NOTHING_ASSUMED = {
    "specimen.dimension_std": 0.0,
    "specimen.angle_std_deg": 0.0,
    "data.thermal_strain": 0.0,
    "data.thermal_strain_std": 0.0,
    "data.finite_strain": False,
}
_ADAM_WITH_TV = {
    "optimizer._target_": "torch.optim.Adam",
    "optimizer.lr": None,
    "scheduler._target_": "torchdmol.default_schedule",
    "penalty._target_": "torchdmol.AdaptiveTV",
    "penalty.weight": None,
}
_NO_STANDARD_TESTS = {"load.sections": None, "specimen.place": False}
_NO_LOG = dict.fromkeys(("data.step_columns", "data.log", "data.log_columns", "data.time_offset"))
# Keys that the release did not have, each with the value that behaves as it did.
ADDED: dict[str, dict[str, Any]] = {
    "0.1.0": {
        "domain.refine_faces": False,
        "data.camera": "fixed",
        "data.widen_core": False,
        "data.positions": "undeformed",
        "adam.method": "plain",
        "specimen.outline": None,
        "specimen.holes": None,
        "specimen.cracks": None,
        "specimen.regions": None,
        "specimen.window": None,
        "specimen.loaded": None,
        "specimen.thickness": None,
        "specimen.thickness_std": 0.0,
        "specimen.refine_placement": "auto",
        "specimen.refine_tips": "auto",
        "load.edges": None,
        "load.force": None,
        "load.force_std": 0.0,
        "load.section": None,
        "load.direction_deg": None,
        "specimen.angle_deg": 0.0,
        "load.preload": None,
        "data.steps": None,
        "data.use_steps": None,
        "noise.std": None,
        "output.against": None,
        "coupons": None,
        "map.cells": None,
        "map.free": "factor",
        "map.tv_factor": 1.0,
        "map.iterations": None,
        "map.lr": 0.03,
        **_NOTHING_ASSUMED,
        **_ADAM_WITH_TV,
        **_NO_STANDARD_TESTS,
        **_NO_LOG,
    },
    "0.2.0": _NOTHING_ASSUMED | _ADAM_WITH_TV | _NO_STANDARD_TESTS | _NO_LOG,
}

# Defaults of the schema or of a shipped config that have changed, as (key, the release's, today's).
CHANGED: dict[str, list[tuple[str, Any, Any]]] = {
    "0.1.0": [("domain.refine_center", False, "auto")],
    "0.2.0": [],
}

# Fields of a run in result.json that a release did not write, each with the value to give to the realizations
# that it had finished before it was interrupted.
RUN_FIELDS: dict[str, Any] = {
    "trusted": None,
    "imperfections": {},
    "converged": None,
    "termination": None,
    "verdict": None,
    "budget": [],
}
ADAM_FIELDS = ("energy", "penalty", "weight")  # likewise of a run's ``adam``; they are then null

Settings = Mapping[str, str]  # JSON texts by dotted key, as job.json records them


def as_text(value: Any) -> str:
    """The form in which a setting is recorded and compared."""
    return json.dumps(value, sort_keys=True, default=str)


def settings_of(config: schema.Config) -> dict[str, str]:
    """Every setting of ``config``, as it is recorded."""
    return {key: as_text(value) for key, value in schema.flatten(asdict(config)).items()}


def completed(recorded: Settings, release: str, config: schema.Config) -> dict[str, str]:
    """What a job of ``release`` recorded, with the value that it ran with for each key added since."""
    implied = _defaults(config) | ADDED.get(release, {})
    return {key: as_text(value) for key, value in implied.items()} | dict(recorded)


def older_values(
    recorded: Settings, release: str, config: schema.Config, typed: Collection[str] = ()
) -> dict[str, Any]:
    """The release's defaults to restore: the job ran with them, and ``config`` has today's by default."""
    defaults, then, now = _defaults(config), completed(recorded, release, config), settings_of(config)
    added = [(key, old, defaults[key]) for key, old in ADDED.get(release, {}).items()]
    return {
        key: old
        for key, old, new in [*added, *CHANGED.get(release, ())]
        if key not in typed and then[key] == as_text(old) != as_text(new) == now[key]
    }


def completed_run(run: Mapping[str, Any]) -> dict[str, Any]:
    """A checkpoint's record of one realization, with the fields that its release did not write."""
    missing = {} if run.get("error") else {key: value for key, value in RUN_FIELDS.items() if key not in run}
    run = {**run, **deepcopy(missing)}
    for holder in (run, run.get("map") or {}):
        if holder.get("adam"):
            holder["adam"] = dict.fromkeys(ADAM_FIELDS) | holder["adam"]
    return run


def with_values(config: schema.Config, values: Mapping[str, Any]) -> schema.Config:
    """A copy of ``config`` with these dotted keys set."""
    config = deepcopy(config)
    for key, value in values.items():
        *groups, name = key.split(".")
        setattr(reduce(getattr, groups, config), name, deepcopy(value))
    return config


def _defaults(config: schema.Config) -> dict[str, Any]:
    """The schema's own defaults, some of which depend on whether there is a file."""
    defaults = OmegaConf.structured(schema.Config)
    defaults.data.path = None if config.data.is_synthetic() else "a file"
    return schema.flatten(cast(dict[str, Any], OmegaConf.to_container(defaults, resolve=True)))
