"""Checkpoints: tensors and plain values only, so that loading one runs no code."""

import pickle
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import torch

from torchdmol.errors import InputError
from torchdmol.io.files import atomic, check_format


def save_checkpoint(path: Path, stamp: Mapping[str, Any], state: Mapping[str, Any]) -> None:
    """Write ``state`` atomically, under a stamp of format, package version and input hash."""
    with atomic(path) as scratch, scratch.open("wb") as file:
        torch.save({**stamp, "state": dict(state)}, file)


def load_checkpoint(path: Path, stamp: Mapping[str, Any], device: torch.device | str) -> dict[str, Any]:
    """The state that was saved under the same stamp."""
    remedy = "Delete it to start this job afresh, or choose another folder."
    try:
        record = torch.load(path, map_location=device, weights_only=True)
    except (pickle.UnpicklingError, RuntimeError, EOFError, OSError, ValueError, LookupError):
        raise InputError(f"{path} is damaged. {remedy}") from None
    check_format(record, path)
    for key, value in stamp.items():
        if record.get(key) != value:
            raise InputError(f"{path} was written with another {key}, {record.get(key)}. {remedy}")
    return record["state"]
