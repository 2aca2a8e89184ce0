"""The SLURM jobs of a sweep, as the launching process sees them.

Hydra's launcher raises at the first job that SLURM ends, while the others are still queued or running. A job
that is killed cannot record why, and every job outlives the command that submitted it. So the command asks
SLURM itself: ``squeue`` for the jobs that have yet to end, and ``sacct`` for how the others ended.

submitit itself asks only ``sacct``, and waits for ever for a job that is not on record there. That is so of
an array task that is cancelled before it starts, and of every job on a cluster without accounting.
"""

import pickle
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from torchdmol.app.folder import shown
from torchdmol.errors import InputError
from torchdmol.io.files import write_bytes

_POLL_SECONDS = 30
_POLLS_UNTIL_LOST = 3  # a shared disk can take a minute to show a job's result
_REPLY_SECONDS = 60
_SUBMITTED, _RESULT = "_submitted.pkl", "_0_result.pkl"  # submitit's files, after a job's ID
_MEANINGS = {
    "CANCELLED": "was cancelled",
    "TIMEOUT": "was killed at its time limit, hydra.launcher.timeout_min",
    "OUT_OF_MEMORY": "was killed at its memory limit, hydra.launcher.mem_gb",
    "UNKNOWN": "left the queue without a result, as when it is cancelled",
}


class SlurmJobs:
    """The jobs that submitit submits for the sweep in ``folder``, from the creation of this object on."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._earlier = folder, set(_submitted(folder))
        self._lost: set[str] = set()

    def submitted(self) -> dict[str, Path]:
        """The folder of each job's logs, by SLURM job ID, in the order of the sweep's job numbers."""
        return {job: logs for job, logs in _submitted(self._folder).items() if job not in self._earlier}

    @contextmanager
    def watching(self) -> Iterator[None]:
        """Within the block, a thread ends submitit's wait for jobs that left the queue with no result."""
        ended = threading.Event()
        threading.Thread(target=self._watch, args=(ended,), daemon=True).start()
        try:
            yield
        finally:
            ended.set()

    def wait(self) -> None:
        """Return when none of the jobs is queued or running."""
        if jobs := _queued(self.submitted()):
            print(f"A job has ended early. Waiting for {len(jobs)} still in SLURM's queue.", file=sys.stderr)
        while _queued(self.submitted()):
            time.sleep(_POLL_SECONDS)

    def failures(self) -> dict[int, str]:
        """Why each job that was killed or that crashed has ended, by its number in the sweep."""
        jobs = self.submitted()
        lines = _output("sacct", "--noheader", "-X", "-P", "--format=JobID,State", f"--jobs={_arrays(jobs)}")
        states = {job: state for line in lines or () for job, state in _states(line)}
        causes = {}
        for number, (job, logs) in enumerate(jobs.items()):
            state = states.get(job, "UNKNOWN")
            if state == "FAILED" or job in self._lost or not _has_result(job, logs):
                meaning = _MEANINGS.get(state, f"ended early (state {state}); see {shown(logs)}")
                causes[number] = f"SLURM job {job} {meaning}. Go on with resume=true."
        return causes

    def report_queued(self) -> None:
        """Tell a user who interrupts the command that its jobs go on, and how to cancel them."""
        if jobs := _queued(self.submitted()):
            print(
                f"{len(jobs)} job(s) go on under SLURM. To end them: {_cancel_command(jobs)}\n"
                f"To see their results: torchdmol summary {shown(self._folder)}",
                file=sys.stderr,
            )

    def _watch(self, ended: threading.Event) -> None:
        absences: dict[str, int] = {}
        while not ended.wait(_POLL_SECONDS):
            jobs = {job: logs for job, logs in self.submitted().items() if not _has_result(job, logs)}
            if not jobs or (queue := _queue()) is None:
                continue
            absences = {job: absences.get(job, 0) + 1 for job in jobs if job not in queue}
            for job in (job for job, count in absences.items() if count >= _POLLS_UNTIL_LOST):
                self._lost.add(job)
                outcome = ("error", "The job left SLURM's queue without a result.")  # in submitit's format
                write_bytes(jobs[job] / f"{job}{_RESULT}", pickle.dumps(outcome))


def refuse_if_queued(folder: Path) -> None:
    """Raise if SLURM still holds jobs that an earlier command submitted for the sweep in ``folder``."""
    if jobs := _queued(_submitted(folder)):
        raise InputError(
            f"{shown(folder)} still has {len(jobs)} job(s) in SLURM's queue. Wait for them to end, or end "
            f"them with: {_cancel_command(jobs)}"
        )


def _submitted(folder: Path) -> dict[str, Path]:
    """The folder of each job's logs by job ID, such as ``12`` or ``12_3``, in the order of submission."""
    jobs = {
        path.name.removesuffix(_SUBMITTED): path.parent for path in folder.glob(f".submitit/*/*{_SUBMITTED}")
    }
    numbers = {job: list(map(int, job.split("_"))) for job in jobs if job.replace("_", "", 1).isdecimal()}
    return {job: jobs[job] for job in sorted(numbers, key=numbers.__getitem__)}


def _has_result(job: str, logs: Path) -> bool:
    """Whether the job's function has returned or raised, so that submitit has saved the outcome."""
    return (logs / f"{job}{_RESULT}").exists()


def _queued(jobs: dict[str, Path]) -> list[str]:
    """The jobs that are pending or running. One that has written its result is over, even if still listed."""
    unfinished = [job for job, logs in jobs.items() if not _has_result(job, logs)]
    queue = (_queue() if unfinished else None) or ()
    return [job for job in unfinished if job in queue]


def _queue() -> set[str] | None:
    """The IDs of all the user's jobs in SLURM's queue; ``None`` if SLURM does not answer."""
    lines = _output("squeue", "--noheader", "--array", "--all", "--format=%i", "--me")
    return None if lines is None else set(lines)


def _states(line: str) -> list[tuple[str, str]]:
    """Job IDs and states from a line of ``sacct``. Jobs that never started share one: ``12_[1,3-5%2]``."""
    job, _, state = line.partition("|")
    state = state.partition(" ")[0]  # "CANCELLED by 1000"
    array, bracket, indices = job.rstrip("]").partition("[")
    if not bracket:
        return [(job, state)]
    spans = [span.split("-") for span in indices.partition("%")[0].split(",")]
    spans = [span for span in spans if all(map(str.isdecimal, span))]  # sacct cuts a long list short
    return [(f"{array}{index}", state) for span in spans for index in range(int(span[0]), int(span[-1]) + 1)]


def _arrays(jobs: Iterable[str]) -> str:
    """The IDs of the job arrays that hold these jobs, between commas."""
    return ",".join(dict.fromkeys(job.partition("_")[0] for job in jobs))


def _cancel_command(jobs: list[str]) -> str:
    return f"scancel {_arrays(jobs).replace(',', ' ')}"


def _output(*command: str) -> list[str] | None:
    """The lines that a SLURM command prints; ``None`` if it is not installed or fails."""
    try:
        reply = subprocess.run(command, capture_output=True, text=True, timeout=_REPLY_SECONDS, check=True)
    except (OSError, subprocess.SubprocessError):
        return None
    return [line.strip() for line in reply.stdout.splitlines()]
