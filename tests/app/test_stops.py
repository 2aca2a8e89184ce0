"""Jobs that end for a cause outside their input: a time limit, memory, or a full disk."""

import errno
import os
import signal
import subprocess
from pathlib import Path

import pytest
import torch
from hydra.plugins.sweeper import Sweeper
from joblib.externals.loky.process_executor import TerminatedWorkerError
from submitit.core.utils import UncompletedJobError

from tests.app.jobs import COMMAND, JOB, coefficients, interrupt, rows, watch
from torchdmol import SolverError, load_result
from torchdmol.app.cli import main
from torchdmol.app.jobs import inversion
from torchdmol.inverse.workflows import stages

# Saved as sitecustomize.py, this sends a job submitit's signal as it writes its third checkpoint.
SIGNALLER = """
import signal, sys

def hook(event, arguments, saves=[]):
    if event == "os.rename" and str(arguments[1]).endswith("checkpoint.pt"):
        saves.append(None)
        if len(saves) == 3:
            signal.raise_signal(signal.SIGUSR2)

sys.addaudithook(hook)
"""


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("whole")
    main([*JOB, f"hydra.run.dir={folder}"])
    return folder


def allocation_error():
    with pytest.raises(RuntimeError) as caught:
        torch.empty(2**57)
    return caught.value


def assert_goes_on(command, monkeypatch, whole, *arguments, steps, folder="run"):
    """Resuming takes just so many of Adam's 12 steps, and ends with the uninterrupted answer."""
    taken = watch(monkeypatch, inversion.AdamStage, "step")
    assert command(*arguments, *JOB, "resume=true").status == 0
    assert coefficients(folder) == pytest.approx(coefficients(whole), rel=1e-7) and len(taken) == steps


@pytest.mark.slow
def test_submitits_time_limit_leaves_a_job_resumable(command, monkeypatch, tmp_path, whole):
    """With ten minutes or less, submitit takes its signal for the time limit whenever it comes."""
    launcher = [
        "hydra/launcher=submitit_local",
        "hydra.launcher.timeout_min=10",
        "+hydra.launcher.max_num_timeout=0",
    ]
    Path("sitecustomize.py").write_text(SIGNALLER)
    path = os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))
    done = subprocess.run(
        [*COMMAND, "-m", *JOB, *launcher, "hydra.sweep.dir=run"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 1 and "timed-out" in done.stdout and "Traceback" not in done.stderr
    assert [row["status"] for row in rows("run/summary.csv")] == ["failed"]
    assert_goes_on(command, monkeypatch, whole, "-m", steps=10, folder="run/0")


@pytest.mark.parametrize("error", [UncompletedJobError, TerminatedWorkerError])
def test_a_process_that_the_launcher_loses_is_explained(command, monkeypatch, error):
    interrupt(monkeypatch, Sweeper, "validate_batch_is_legal", 1, error=error)
    reply = command("-m", *JOB)
    assert reply.status == 1 and "ended early" in reply.err and "resume=true" in reply.err
    assert [row["status"] for row in rows("run/summary.csv")] == ["failed"]


@pytest.mark.slow
def test_no_except_clause_swallows_a_signal(command, monkeypatch, whole):
    def handler(number, frame):
        raise RuntimeError("Time is up.")

    def signal_within_a_try(call):
        try:
            if call == 9:
                signal.raise_signal(signal.SIGUSR1)
        except RuntimeError:
            raise SolverError("Taken for a fault of the computation.") from None

    before = signal.signal(signal.SIGUSR1, handler)
    try:
        with monkeypatch.context() as patch:
            watch(patch, inversion.AdamStage, "step", signal_within_a_try)
            reply = command(*JOB)
    finally:
        after = signal.signal(signal.SIGUSR1, before)
    assert reply.status == 1 and "stopped (Time is up)" in reply.err and after is handler
    assert_goes_on(command, monkeypatch, whole, steps=4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "call", "error", "words", "steps"),
    [
        (inversion.AdamStage, "step", 9, allocation_error, "Out of memory", 4),
        (inversion.AdamStage, "step", 9, MemoryError, "Out of memory", 4),
        (
            stages,
            "fit_after_adam",
            1,
            lambda: torch.OutOfMemoryError("CUDA out of memory."),
            "Out of memory",
            6,
        ),
        (Path, "write_bytes", 3, lambda: OSError(errno.ENOSPC, "No space left"), "No space left", 10),
    ],
)
def test_a_shortage_is_no_realizations_failure(
    command, monkeypatch, whole, owner, name, call, error, words, steps
):
    with monkeypatch.context() as patch:
        interrupt(patch, owner, name, call, error=error())
        reply = command(*JOB)
    assert reply.status == 1 and words in reply.err and not Path("run/result.json").exists()
    assert_goes_on(command, monkeypatch, whole, steps=steps)


@pytest.mark.slow
def test_a_full_device_does_not_condemn_the_checkpoint(command, monkeypatch):
    interrupt(monkeypatch, inversion.AdamStage, "step", 2)
    interrupt(monkeypatch, torch, "load", 1, error=torch.OutOfMemoryError("CUDA out of memory."))
    assert command(*JOB).status == 130
    assert "Out of memory" in command(*JOB, "resume=true").err


@pytest.mark.slow
def test_a_batch_too_large_for_memory_is_split(command, monkeypatch, whole):
    interrupt(monkeypatch, inversion.AdamStage, "step", 1, error=MemoryError)
    assert command(*JOB).status == 0
    assert coefficients("run") == pytest.approx(coefficients(whole), rel=1e-7)


@pytest.mark.slow
@pytest.mark.parametrize("calls", [(1,), (1, 2, 3)])
def test_an_unexplained_failure_is_tried_again(command, monkeypatch, whole, calls):
    with monkeypatch.context() as patch:
        interrupt(patch, stages, "fit_after_adam", *calls, error=RuntimeError("can't start new thread"))
        assert command(*JOB).status == 1
    assert_goes_on(command, monkeypatch, whole, steps=6)
    assert load_result("run").exponents == pytest.approx(load_result(whole).exponents, rel=1e-7)


@pytest.mark.slow
def test_an_explained_failure_is_final(command, monkeypatch):
    interrupt(monkeypatch, stages, "fit_after_adam", 1, error=SolverError("No answer for this draw."))
    assert command(*JOB).status == 1
    reply = command(*JOB, "resume=true")
    assert reply.status == 1 and "already finished" in reply.out
