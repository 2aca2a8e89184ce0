"""The start of a sweep: its plan of jobs, and each job's share of the cores."""

import itertools
import math
import os
import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, ClassVar, cast

from hydra.conf import HydraConf
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.experimental.callback import Callback
from omegaconf import DictConfig, OmegaConf

from torchdmol.app.config.failures import cause_of, stop
from torchdmol.app.folder import holds_work, shown
from torchdmol.app.lock import locked
from torchdmol.app.sweeps.slurm import SlurmJobs, refuse_if_queued
from torchdmol.errors import InputError
from torchdmol.io.files import FORMAT_VERSION, read_json, write_json

PLAN = "sweep.json"
# What submitit raises in the launching process if a job is killed, raises, or is refused by sbatch.
_SUBMITIT_ERRORS = ("UncompletedJobError", "FailedJobError", "FailedSubmissionError")


class SweepStart(Callback):
    """Saves the plan, so that the summary lists even a job that never starts, and locks the folder.

    The summary is not made in ``on_multirun_end``, which Hydra skips after any failure.

    Attributes:
        folder: The sweep's folder, for the command to summarise; ``None`` until a sweep has been planned.
        held: The lock on the sweep's folder, for the command to close when it has made the summary.
        slurm: The sweep's jobs, if SLURM runs them.
    """

    folder: ClassVar[Path | None] = None
    held: ClassVar[ExitStack] = ExitStack()
    slurm: ClassVar[SlurmJobs | None] = None

    def on_multirun_start(self, config: DictConfig, **kwargs: Any) -> None:
        """Save the sweep's plan. Runs in the launching process, before any job."""
        try:
            self._plan(config)
        except Exception as error:  # Hydra would only warn, and run the jobs with nobody to report on them
            stop(cause_of(error))

    def _plan(self, config: DictConfig) -> None:
        listed = (OmegaConf.select(config, "hydra.sweeper.params") or {}).items()
        jobs = _expand([*(f"{key}={value}" for key, value in listed), *task_overrides(config.hydra)])
        on_slurm = config.hydra.launcher._target_.endswith("SlurmLauncher")
        if on_slurm and not shutil.which("sbatch"):
            raise InputError(
                "SLURM's sbatch was not found. Run this on a cluster's login node, or try the command here "
                "with hydra/launcher=submitit_local."
            )
        folder = Path(str(config.hydra.sweep.dir))
        folder.mkdir(parents=True, exist_ok=True)
        SweepStart.held.enter_context(locked(folder, "sweep"))
        refuse_if_queued(folder)
        if any(holds_work(job) for job in folder.iterdir()):
            if not config.resume:
                raise InputError(
                    f"{shown(folder)} already holds a sweep. Add resume=true to go on, or choose another "
                    "folder."
                )
            earlier = read_plan(folder)  # a resumed sweep may grow, but its jobs keep their places
            jobs = earlier + jobs[len(earlier) :]
        write_json(folder / PLAN, {"format_version": FORMAT_VERSION, "jobs": jobs})
        SweepStart.folder, SweepStart.slurm = folder, SlurmJobs(folder) if on_slurm else None
        if SweepStart.slurm is not None:
            SweepStart.held.enter_context(SweepStart.slurm.watching())
        print(f"Sweep of {len(jobs)} job(s) in {shown(folder)}", flush=True)


@contextmanager
def waiting_for_slurm() -> Iterator[None]:
    """Around Hydra's launch: if a SLURM job ends early, wait for the others and record the causes.

    The causes go into the plan's file, since a job that was cancelled in the queue has no folder.
    """
    SweepStart.slurm = None
    try:
        yield
    except Exception as error:
        jobs, folder = SweepStart.slurm, SweepStart.folder
        if jobs is None or folder is None or type(error).__name__ not in _SUBMITIT_ERRORS:
            raise
        if not jobs.submitted():
            raise InputError(f"{str(error).strip()}\nCheck the hydra.launcher keys.") from error
        jobs.wait()
        write_json(folder / PLAN, read_json(folder / PLAN) | {"slurm_failures": jobs.failures()})
        raise InputError(
            f"A SLURM job ended early. Go on with: resume=true hydra.sweep.dir={shown(folder)}"
        ) from error
    finally:
        if SweepStart.slurm is not None:
            SweepStart.slurm.report_queued()


def task_overrides(hydra: HydraConf) -> list[str]:
    """The overrides as they were typed, with any interpolation left alone."""
    return cast(list[str], OmegaConf.to_container(hydra.overrides.task, resolve=False))


def typed_keys(overrides: list[str]) -> list[str]:
    """The keys that one job's overrides set, as ``a.b=1`` or as ``a={b:1}``."""
    keys = []
    for override in OverridesParser.create().parse_overrides(overrides):
        key, value = override.key_or_group, override.value()
        keys += [key, *(f"{key}.{name}" for name in value)] if isinstance(value, dict) else [key]
    return keys


def read_plan(folder: Path) -> list[list[str]]:
    """The overrides of each planned job, in order. Empty if the folder has no plan."""
    return read_json(folder / PLAN)["jobs"] if (folder / PLAN).exists() else []


def read_slurm_failures(folder: Path) -> dict[int, str]:
    """Why SLURM ended jobs of the latest launch of the sweep in ``folder``, by job number."""
    causes = read_json(folder / PLAN).get("slurm_failures", {}) if (folder / PLAN).exists() else {}
    return {int(number): cause for number, cause in causes.items()}


def swept_values(folder: Path, overrides: list[str]) -> dict[str, float | str]:
    """One job's value of each swept key: a number if the key is numeric in every job, and otherwise text."""
    own, found = by_key(overrides), dict[str, float | str]()
    jobs = [*map(by_key, read_plan(folder)), own]
    for key in varying(jobs):
        found[key] = own.get(key, "")
        with suppress(ValueError):
            if all(math.isfinite(float(job.get(key, ""))) for job in jobs):
                found[key] = float(own[key])
    return found


def by_key(overrides: list[str]) -> dict[str, str]:
    """``key=value`` overrides as a mapping, without ``resume`` and Hydra's own keys."""
    pairs = (override.lstrip("+").partition("=") for override in overrides)
    return {key: value for key, _, value in pairs if key != "resume" and not key.startswith("hydra")}


def varying(jobs: list[dict[str, str]]) -> list[str]:
    """The keys whose values are not the same in all of ``jobs``."""
    keys = dict.fromkeys(key for job in jobs for key in job)
    return [key for key in keys if len({job.get(key) for job in jobs}) > 1]


def is_parallel(hydra: HydraConf) -> bool:
    """Whether jobs may run side by side."""
    return not hydra.launcher._target_.endswith("BasicLauncher")


def thread_share(hydra: HydraConf) -> int | None:
    """The threads that a job may use without crowding the others. ``None`` leaves torch's own choice."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    launcher, jobs = hydra.launcher, max(1, len(read_plan(Path(hydra.sweep.dir))))
    if launcher._target_.endswith("JoblibLauncher"):
        workers = launcher.n_jobs if launcher.n_jobs > 0 else max(1, cores + 1 + launcher.n_jobs)
        return max(1, cores // min(workers, jobs))
    if launcher._target_.endswith("LocalLauncher"):  # submitit starts every job at once
        return launcher.cpus_per_task or max(1, cores // jobs)
    return launcher.get("cpus_per_task")


def _expand(arguments: list[str]) -> list[list[str]]:
    """The product of the swept values, in the order in which Hydra numbers the jobs."""
    choices = {}
    parser = OverridesParser.create(GlobalHydra.instance().config_loader())  # glob() looks through a group
    for override in parser.parse_overrides(arguments):
        if not override.is_sweep_override():
            values = [override.get_value_element_as_str()]
        elif override.is_discrete_sweep():
            values = list(override.sweep_string_iterator())
        else:  # an interval, which only another sweeper can draw from
            values = [override.get_value_string()]
        if not values:
            raise InputError(f"{override.input_line} gives no values, so the sweep has no jobs.")
        choices[override.get_key_element()] = [f"{override.get_key_element()}={value}" for value in values]
    return [list(job) for job in itertools.product(*choices.values())]
