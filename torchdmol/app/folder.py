"""The folder of one job: what may be started, resumed or skipped in it."""

import hashlib
import os
from collections.abc import Mapping
from contextlib import ExitStack, suppress
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import yaml

import torchdmol
from torchdmol.app.config import releases
from torchdmol.app.config.drawings import drawing_digests, without_paths
from torchdmol.app.config.failures import worth_retrying
from torchdmol.app.config.schema import Config
from torchdmol.app.lock import locked
from torchdmol.errors import InputError
from torchdmol.io.files import FORMAT_VERSION, read_json, remove_scratch, write_json, write_text

JOB, RESULT, CHECKPOINT, CURVES = "job.json", "result.json", "checkpoint.pt", "adam.csv"
COUPONS, REGIONS_CONFIG, PLACED_CONFIG = "coupons", "experiment/regions.yaml", "experiment/placed.yaml"

# These change no number beyond rounding. A data file is known by its digest, so it may move.
_FREE_ON_RESUME = (
    "resume",
    "threads",
    "data.path",
    "data.steps",
    "data.log",
    "noise.batch_size",
    "solver.memory_mb",
    "output.checkpoint_seconds",
)


@dataclass(frozen=True)
class Launch:
    """How a job was started.

    Attributes:
        experiment, overrides: Its choice of ``experiment``, and its ``key=value`` arguments.
        typed: The keys that its overrides set.
        sweep, number: The folder of its sweep, and its place there; ``None`` for a single run.
        swept: Its values of the keys that differ between the jobs of its sweep.
        threads: Its share of the cores, where jobs run side by side.
        quiet: Other jobs share the terminal, so there is to be no progress bar.
        warnings: Warnings about the command line, to be stored in the result.
    """

    experiment: str | None = None
    overrides: list[str] = field(default_factory=list)
    typed: list[str] = field(default_factory=list)
    sweep: Path | None = None
    number: int | None = None
    swept: dict[str, float | str] = field(default_factory=dict)
    threads: int | None = None
    quiet: bool = False
    warnings: list[str] = field(default_factory=list)


class RunFolder:
    """Keeps ``job.json``: the job's input, and whether it is running, finished or failed.

    Whoever writes to the folder holds its lock until ``close``.

    Attributes:
        shown: The folder's path as messages give it.
        stamp: The format, the release and the input's digest, which the job's files are marked with.
    """

    def __init__(self, path: Path, launch: Launch) -> None:
        self.path, self.launch = path, launch
        self.shown = shown(path)
        self.stamp: dict[str, Any] = {"format_version": FORMAT_VERSION, "version": torchdmol.__version__}
        self._input: dict[str, Any] = {}
        self._began_under = torchdmol.__version__
        self._older_defaults: dict[str, Any] = {}
        self._claimed = False
        self._submitit_job = _submitit_job()
        self._lock_stack = ExitStack()

    def as_begun(self, config: Config) -> Config:
        """``config`` for resuming: with the defaults of the release that began this job, or else its sweep.

        A job that submitit has requeued resumes its own work, whether or not ``resume`` was given.
        """
        if self._submitit_job is not None and self._stored_record().get("submitit_job") == self._submitit_job:
            config = replace(config, resume=True)
        if not config.resume:
            return config
        earlier = self._stored_record() if self._has_begun() else self._sibling_record()
        if "settings" not in earlier:
            return config
        self._began_under = _release(earlier)
        self._older_defaults = releases.older_values(
            earlier["settings"], self._began_under, config, self.launch.typed
        )
        return releases.with_values(config, self._older_defaults)

    def claim(self, config: Config, data_sha256: str | None) -> bool:
        """Take the folder for this input, or refuse. Returns whether that job has already finished here."""
        if not self._is_finished():  # a finished job is only read, and its folder may be read-only
            self._lock()
        identity = {
            "settings": _fixed_on_resume(releases.settings_of(without_paths(config))),
            "data_sha256": data_sha256,
            "drawings_sha256": drawing_digests(config),
        }
        digest = hashlib.sha256(releases.as_text(identity).encode()).hexdigest()
        if holds_work(self.path) and not config.resume:
            kind = "a result" if (self.path / RESULT).exists() else "an unfinished run"
            raise InputError(
                f"{self.shown} already holds {kind}. Add resume=true to go on, or choose another folder."
            )
        if config.resume and self._has_begun():
            earlier = self._stored_record()
            if changes := differences(earlier, config, data_sha256):
                raise InputError(
                    f"Cannot resume {self.shown}: {'; '.join(changes[:3])}. Repeat the first command "
                    "with resume=true, or choose another folder."
                )
            if self._is_finished():
                return True
            digest = earlier["input_sha256"]  # its checkpoint bears this, whatever keys have been added since
        elif config.resume and self.launch.number is None:
            print(f"There is nothing to resume in {self.shown}, so the job starts from the beginning.")
        if self._older_defaults:
            kept = ", ".join(
                f"{key}={releases.as_text(value)}" for key, value in self._older_defaults.items()
            )
            print(f"{self.shown} goes on as torchdmol {self._began_under} would, with {kept}.")
        self.stamp["input_sha256"], self._claimed = digest, True
        self._input = {"began_under": self._began_under, **identity}
        remove_scratch(self.path)
        self._record("running")
        write_text(self.path / "config.yaml", yaml.safe_dump(asdict(config), sort_keys=False))
        return False

    def of_coupon(self, name: str) -> "RunFolder":
        """The subfolder for one coupon's files. It is covered by this folder's claim and stamp."""
        part = RunFolder(self.path / COUPONS / name, self.launch)
        part.stamp = self.stamp
        part.path.mkdir(parents=True, exist_ok=True)
        remove_scratch(part.path)
        return part

    def record_success(self) -> None:
        """Mark the job as one that ``resume`` skips."""
        self._record("finished")

    def record_failure(self, cause: str) -> bool:
        """Note why the job failed, unless the folder holds another job's work. Returns whether it did."""
        if not self._claimed:
            if self._has_begun():
                return False
            try:
                self._lock()
            except InputError:
                return False
        self._record("failed", cause)
        return True

    def close(self) -> None:
        """Release the folder's lock."""
        self._lock_stack.close()

    def _lock(self) -> None:
        self._lock_stack.close()
        self._lock_stack.enter_context(locked(self.path, "job"))

    def _stored_record(self) -> dict[str, Any]:
        return read_json(self.path / JOB) if (self.path / JOB).exists() else {}

    def _sibling_record(self) -> dict[str, Any]:
        """The record of a job of the same sweep that has begun, if there is one."""
        folders = sorted(self.launch.sweep.iterdir()) if self.launch.sweep else []
        for path in (path for folder in folders if folder.is_dir() for path in folder.rglob(JOB)):
            with suppress(InputError):  # the summary reports a damaged one
                record = read_json(path)
                if "settings" in record and holds_work(path.parent):
                    return record
        return {}

    def _has_begun(self) -> bool:
        return holds_work(self.path) or self._stored_record().get("status") == "running"

    def _is_finished(self) -> bool:
        if not (self.path / RESULT).exists() or self._stored_record().get("status") != "finished":
            return False
        return not any(worth_retrying(run.get("error")) for run in read_json(self.path / RESULT)["runs"])

    def _record(self, status: str, error: str | None = None) -> None:
        launch = {key: getattr(self.launch, key) for key in ("experiment", "number", "overrides")}
        if self._submitit_job is not None:
            launch["submitit_job"] = self._submitit_job
        write_json(self.path / JOB, {**self.stamp, "status": status, "error": error, **launch, **self._input})


def shown(path: Path) -> str:
    """A path as the user would type it: relative, if it lies below the working directory."""
    return str(path.relative_to(Path.cwd()) if path.is_relative_to(Path.cwd()) else path)


def holds_work(folder: Path) -> bool:
    """Whether a job has saved anything in ``folder`` that a new one would destroy."""
    places = [folder, *folder.glob(f"{COUPONS}/*")]
    return any((place / name).exists() for place in places for name in (RESULT, CHECKPOINT))


def differences(earlier: Mapping[str, Any], config: Config, data_sha256: str | None) -> list[str]:
    """A phrase for each way in which this input differs from that of the job recorded in ``earlier``."""
    if "settings" not in earlier:
        return [f"its {JOB} is missing"]
    then = _fixed_on_resume(releases.completed(earlier["settings"], _release(earlier), config))
    now = _fixed_on_resume(releases.settings_of(without_paths(config)))
    changes = [
        f"{key} was {then.get(key, 'not a key')} and is now {now.get(key, 'not a key')}"
        for key in then | now
        if now.get(key) != then.get(key)
    ]
    if earlier.get("drawings_sha256", []) != drawing_digests(config):
        changes.insert(0, "a DXF file has changed")
    changed = (
        "the data file has changed" if config.data.steps is None else "the table or a step's file has changed"
    )
    return changes if earlier["data_sha256"] == data_sha256 else [changed, *changes]


def _submitit_job() -> str | None:
    """The ID of the submitit job that this process runs, if any. It stays the same over a requeue."""
    if "SUBMITIT_FOLDER" not in os.environ:
        return None
    return os.environ.get("SUBMITIT_LOCAL_JOB_ID") or os.environ.get("SLURM_JOB_ID")


def _fixed_on_resume(settings: releases.Settings) -> dict[str, str]:
    """The settings that must not change when a job is resumed."""
    return {key: value for key, value in settings.items() if key not in _FREE_ON_RESUME}


def _release(record: Mapping[str, Any]) -> str:
    """The release of torchdmol that began the job in ``record``."""
    return record.get("began_under", record["version"])
