"""The paper's errors, for the jobs that pose the paper's problems."""

from collections.abc import Mapping
from functools import cache
from importlib.resources import files
from typing import Any, cast

from omegaconf import OmegaConf

from torchdmol.app.config.schema import Config, flatten

# Zhu and Huang (2025), Examples 4.3 and 4.4: the L¹ error by noise level, one draw each.
PAPER = {"three_phase": {0.001: 7.201e-3}, "two_phase": {0.001: 3.602e-2, 0.003: 3.220e-2, 0.005: 3.792e-2}}
# These say how a problem is solved or shown. Any other key changes the problem, its data, or what is known.
_METHOD_KEYS = (
    *("adam.", "optimizer.", "scheduler.", "penalty.", "refine.", "solver.", "fracture.", "output."),
    *("seed", "device", "threads", "resume", "material.unit", "noise.realizations", "noise.batch_size"),
)


def published_error(config: Mapping[str, Any]) -> float | None:
    """The paper's error, if a result's ``config`` is one of its examples at one of its noise levels."""
    posed = {key: value for key, value in flatten(config).items() if not key.startswith(_METHOD_KEYS)}
    level = posed.pop("noise.level")
    for name, errors in PAPER.items():
        if all(_example(name).get(key) == value for key, value in posed.items()):
            return errors.get(level)
    return None


@cache
def _example(name: str) -> dict[str, Any]:
    text = (files("torchdmol.conf") / "experiment" / f"{name}.yaml").read_text(encoding="utf-8")
    merged = OmegaConf.merge(OmegaConf.structured(Config), OmegaConf.create(text))
    return flatten(cast(dict[str, Any], OmegaConf.to_container(merged, resolve=True)))
