"""The ``torchdmol`` command. Neither this module nor what it imports loads torch."""

import gc
import io
import os
import sys
from collections.abc import Callable, Sequence
from pathlib import Path

import hydra
from hydra.core.utils import env_override

import torchdmol
from torchdmol.app.config.failures import explain
from torchdmol.app.jobs.job import run_job
from torchdmol.app.sweeps.plan import SweepStart, waiting_for_slurm
from torchdmol.app.sweeps.summary import summarise
from torchdmol.errors import InputError

# Hydra merges a mapping into the one already there. These hold one whole value, so they are cleared first.
_REPLACED_WHOLE = (
    "material.initial",
    "data.columns",
    "data.step_columns",
    "data.log_columns",
    "specimen.outline",
    "specimen.window",
)
_INTERRUPTED = 130
_NEW_OBJECTS = 50_000  # between collections. At the default of 700, they slow the later imports


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command, and exit with a non-zero status unless everything succeeded."""
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")
    gc.set_threshold(_NEW_OBJECTS)
    SweepStart.folder = None
    status = 1
    with SweepStart.held:
        try:
            status = _guarded(_dispatch, arguments)
        finally:  # a sweep has its summary however it ends
            if SweepStart.folder is not None:
                status = max(status, _guarded(_summary, [str(SweepStart.folder)]))
    if status == _INTERRUPTED and SweepStart.folder is not None:
        print(f"To go on, add: resume=true hydra.sweep.dir={SweepStart.folder}", file=sys.stderr)
    if status:
        sys.exit(status)


def _guarded(command: Callable[[list[str]], int], arguments: list[str]) -> int:
    try:
        return command(arguments)
    except KeyboardInterrupt:
        print("Interrupted.", file=sys.stderr)
        return _INTERRUPTED
    except Exception as error:
        message = explain(error)
        if message is None or os.environ.get("HYDRA_FULL_ERROR") == "1":
            raise
        print(f"Error: {message}", file=sys.stderr)
        return 1


def _dispatch(arguments: list[str]) -> int:
    if arguments[:1] == ["summary"]:
        return _summary(arguments[1:])
    if "--version" in arguments:
        print(f"torchdmol {torchdmol.__version__}")
        return 0
    command = ["torchdmol"]
    for argument in arguments:
        key, _, value = argument.partition("=")
        whole = key.removeprefix("++") in _REPLACED_WHOLE and value.startswith(("{", "["))
        command += [f"++{key.removeprefix('++')}=null", argument] if whole else [argument]
    launch = hydra.main(config_path="pkg://torchdmol.conf", config_name="config", version_base="1.3")(run_job)
    typed, sys.argv = sys.argv, command  # Hydra takes its arguments from nowhere else
    try:
        # With HYDRA_FULL_ERROR, Hydra hands its errors on instead of printing them.
        with env_override({"HYDRA_FULL_ERROR": "1"}), waiting_for_slurm():
            launch()
    finally:
        sys.argv = typed
    return 0


def _summary(arguments: list[str]) -> int:
    if len(arguments) != 1 or arguments[0].startswith("-"):
        raise InputError("Name the folder of one sweep, as in: torchdmol summary outputs/sweeps/FOLDER")
    return 0 if summarise(Path(arguments[0])) else 1
