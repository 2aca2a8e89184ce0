"""Sweeps under SLURM, with stand-ins that reply as the commands of SLURM 22.05 do."""

import shutil
import time
from contextlib import nullcontext
from pathlib import Path

import pytest
from hydra.plugins.sweeper import Sweeper
from submitit import Job
from submitit.core.utils import FailedJobError, UncompletedJobError

from tests.app.jobs import COARSE, QUICK, coefficients, contents, interrupt, rows, watch
from torchdmol.app.jobs import inversion
from torchdmol.app.sweeps import slurm

JOB = [*QUICK, "output.checkpoint_seconds=0"]
SWEEP = ["-m", "experiment=crack", *COARSE, "domain.radius=1,2,3"]
ON_SLURM = [*SWEEP, "hydra/launcher=slurm"]


def submit(*jobs):
    for job in jobs:
        Path("run/.submitit", job).mkdir(parents=True)
        Path("run/.submitit", job, f"{job}_submitted.pkl").touch()


def complete(*jobs):
    for job in jobs:
        Path("run/.submitit", job, f"{job}_0_result.pkl").touch()


@pytest.fixture
def replies(monkeypatch):
    """The successive replies of each SLURM command. The last one is repeated."""
    replies = {"squeue": [[]], "sacct": [[]]}

    def output(name, *_):
        return replies[name].pop(0) if len(replies[name]) > 1 else replies[name][0]

    monkeypatch.setattr(slurm, "_output", output)
    monkeypatch.setattr(slurm, "_POLL_SECONDS", 0.01)
    return replies


@pytest.mark.slow
@pytest.mark.parametrize("variable", ["SLURM_JOB_ID", "SUBMITIT_LOCAL_JOB_ID"])
def test_a_requeued_job_resumes_its_own_work_only(command, monkeypatch, variable):
    assert command(*JOB, into="whole").status == 0
    monkeypatch.setenv("SUBMITIT_FOLDER", ".submitit")
    monkeypatch.setenv(variable, "12")
    with monkeypatch.context() as patch:
        interrupt(patch, inversion.AdamStage, "step", 3, error=SystemExit(-1))  # as submitit's handler exits
        assert command(*JOB).status == -1
    with monkeypatch.context() as patch:
        patch.setenv(variable, "13")
        assert "Add resume=true" in command(*JOB).err
    with monkeypatch.context() as patch:
        patch.delenv("SUBMITIT_FOLDER")  # two commands in one allocation
        assert "Add resume=true" in command(*JOB).err
    steps = watch(monkeypatch, inversion.AdamStage, "step")
    assert command(*JOB).status == 0 and len(steps) == 4
    assert coefficients("run") == pytest.approx(coefficients("whole"), rel=1e-7)
    assert "already finished" in command(*JOB).out  # requeued between its result and its exit


@pytest.mark.slow
def test_a_sweep_with_jobs_in_the_queue_is_refused(command, replies):
    submit("12_0", "12_1", "12_2")
    complete("12_0")
    replies["squeue"] = [["12_0", "12_2", "99"]]
    before = contents("run")
    reply = command(*SWEEP, "resume=true")
    assert reply.status == 1 and "1 job(s) in SLURM's queue" in reply.err and "scancel 12\n" in reply.err
    assert set(contents("run")) - set(before) <= {Path("run/.sweep.lock")}
    replies["squeue"] = [["12_0", "99"]]
    assert command(*SWEEP, "resume=true").status == 0


def test_a_machine_without_slurm_says_so(command, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    reply = command(*ON_SLURM)
    assert reply.status == 1 and "submitit_local" in reply.err and not Path("run").exists()
    submit("12")
    slurm.refuse_if_queued(Path("run"))  # a folder copied from a cluster


def test_submitit_does_not_wait_for_ever_for_a_job_that_left_no_record(tmp_path, monkeypatch, replies):
    monkeypatch.chdir(tmp_path)
    jobs = slurm.SlurmJobs(Path("run"))
    submit("12_0", "12_1", "12_2")
    complete("12_0")
    # Neither a silent controller nor a short absence counts against 12_1.
    replies["squeue"] = [None] * 4 + [[], [], ["12_1"]]
    result, deadline = Path("run/.submitit/12_2/12_2_0_result.pkl"), time.monotonic() + 30
    with jobs.watching():
        while not result.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
    assert result.exists() and not Path("run/.submitit/12_1/12_1_0_result.pkl").exists()
    with pytest.raises(FailedJobError, match="without a result"):
        Job("run/.submitit/%j", "12_2").results()
    assert "left the queue" in jobs.failures()[2] and 0 not in jobs.failures()


def test_each_job_is_given_its_own_cause(tmp_path, monkeypatch, replies):
    monkeypatch.chdir(tmp_path)
    submit("8_0")
    jobs = slurm.SlurmJobs(Path("run"))
    submit(*(f"9_{index}" for index in range(11)), "10")
    complete("9_0", "9_5", "9_6", "9_7", "9_8")
    replies["sacct"] = [
        ["9_0|COMPLETED", "9_1|TIMEOUT", "9_2|OUT_OF_MEMORY", "9_[3,9-10%1]|CANCELLED by 0", "10|NODE_FAIL"]
    ]
    replies["sacct"][0] += ["9_5|FAILED", "9_6|RUNNING"]  # 9_6 is about to exit; 9_4 is not yet on record
    words = {1: "timeout_min", 2: "mem_gb", 3: "cancelled", 4: "left the queue", 5: "FAILED"}
    words |= {9: "cancelled", 10: "9_10 was cancelled", 11: "NODE_FAIL"}
    causes = jobs.failures()
    assert list(causes) == list(words) and all(words[number] in causes[number] for number in words)


def launch_fails(monkeypatch, error, *jobs, completed=()):
    """Make Hydra's launch submit these jobs and raise."""

    def fail(_):
        submit(*jobs)
        complete(*completed)
        raise error

    monkeypatch.setattr(shutil, "which", lambda name: name)
    watch(monkeypatch, Sweeper, "validate_batch_is_legal", fail)


@pytest.mark.slow
@pytest.mark.parametrize("error", [UncompletedJobError, FailedJobError])
def test_the_summary_waits_for_all_jobs_and_says_which_were_cancelled(command, monkeypatch, replies, error):
    command(*SWEEP[:-1], "domain.radius=-1")  # job 0 has a cause of its own from an earlier launch
    replies["squeue"] = [["12_2"]] * 3 + [[]]
    replies["sacct"] = [["12_0|CANCELLED by 0", "12_1|COMPLETED", "12_[2]|CANCELLED by 0"]]
    with monkeypatch.context() as patch:
        patch.setattr(slurm.SlurmJobs, "watching", lambda _: nullcontext())  # it would use up the replies
        launch_fails(patch, error("No output."), "12_0", "12_1", "12_2", completed=["12_1"])
        reply = command(*ON_SLURM)
    assert reply.status == 1 and "resume=true hydra.sweep.dir=run" in reply.err
    assert replies["squeue"] == [[]] and "go on under SLURM" not in reply.err
    assert command("summary", "run", into=None).status == 1
    assert ["was cancelled" in row["error"] for row in rows("run/summary.csv")] == [True, False, True]
    assert command(*SWEEP, "resume=true").status == 0


def test_a_refusal_by_sbatch_is_passed_on(command, monkeypatch, replies):
    launch_fails(monkeypatch, FailedJobError("sbatch: error: invalid partition specified: nope"))
    reply = command(*ON_SLURM)
    assert reply.status == 1 and "invalid partition" in reply.err and "hydra.launcher" in reply.err


def test_an_interrupted_command_says_that_its_jobs_go_on(command, monkeypatch, replies):
    replies["squeue"] = [["12_0", "12_1"]]
    launch_fails(monkeypatch, KeyboardInterrupt, "12_0", "12_1")
    reply = command(*ON_SLURM)
    assert reply.status == 130 and "2 job(s) go on under SLURM. To end them: scancel 12\n" in reply.err
