"""Which folder a job reads from, and who may write in its own."""

import errno
import signal
from pathlib import Path

import pytest
import torch
from filelock import FileLock

from tests.app.jobs import COARSE, QUICK, contents, interrupt, rows, running, saved, write_field
from torchdmol.app.jobs import inversion, job

ENDLESS = [*QUICK, "adam.iterations=1000000", "adam.tol=0", "output.checkpoint_seconds=1000000"]
INSPECT = ["experiment=measured", "task=inspect", "output.figures=false", "hydra.job.chdir=true"]


def write_grid(path, side):
    points = torch.cartesian_prod(*[torch.arange(side) + 0.5] * 2)
    write_field(path, points, 1e-3 * points)


@pytest.mark.slow
@pytest.mark.parametrize(("flags", "holder", "folder"), [([], "job", "run"), (["-m"], "sweep", "run/0")])
def test_a_second_live_command_is_refused(command, flags, holder, folder):
    first = [*flags, *ENDLESS, "hydra.run.dir=run", "hydra.sweep.dir=run"]
    with running(*first, until=f"{folder}/config.yaml") as process:
        process.send_signal(signal.SIGSTOP)  # alive, but changing no file
        Path(folder, ".checkpoint.pt.1.partial").write_text("being written")
        before = contents("run")
        for second in (QUICK, [*ENDLESS, "resume=true"]):
            reply = command(*flags, *second)
            assert reply.status == 1 and f"Another {holder} is running" in reply.err
        assert "Another job is running" in command(*QUICK, into=folder).err
        assert command("task=nonsense", into=folder).status == 1
        assert contents("run") == before
    assert command(*flags, *QUICK).status == 0  # the killed one has left no lock in the way
    assert not list(Path(folder).glob(".*.partial"))


def test_a_job_that_has_only_just_started_keeps_its_folder(command):
    Path("run").mkdir()
    with FileLock("run/.job.lock"):
        assert command("task=nonsense").status == 1
    assert not Path("run/job.json").exists()


@pytest.mark.parametrize("error", [NotImplementedError(), OSError(errno.ENOLCK, "No locks available")])
def test_a_disk_without_locks_can_be_used(command, monkeypatch, error):
    interrupt(monkeypatch, FileLock, "acquire", 1, error=error)
    reply = command("experiment=crack", *COARSE)
    assert reply.status == 0 and "cannot be locked" in reply.err


def test_a_killed_job_leaves_no_lock_on_a_disk_without_locks(command, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", unsupported)
    Path("run").mkdir()
    Path("run/.job.lock").write_text("4242\nanother-node\n")
    reply = command("experiment=crack", *COARSE)
    assert reply.status == 0 and "cannot be locked" in reply.err


@pytest.mark.parametrize("path", ["field.csv", "../field.csv"])
def test_chdir_finds_a_relative_file(command, tmp_path, path):
    write_grid("field.csv", 5)
    assert command(*INSPECT, f"data.path={path}").status == 0
    assert saved("run")["data"]["points_read"] == 25 and saved("run")["config"]["data"]["path"] == path
    assert Path.cwd() == tmp_path


def test_chdir_does_not_guess_between_two_files(command):
    Path("run").mkdir()
    write_grid("field.csv", 5)
    write_grid("run/field.csv", 6)
    reply = command(*INSPECT, "data.path=field.csv")
    assert reply.status == 1 and "Give the whole path" in reply.err


@pytest.mark.slow
def test_chdir_leaves_a_sweep_its_files_and_its_plan(command, monkeypatch):
    write_grid("a.csv", 5)
    write_grid("b.csv", 6)
    launches, real = [], job.RunFolder
    monkeypatch.setattr(job, "RunFolder", lambda path, launch: launches.append(launch) or real(path, launch))
    assert command("-m", *INSPECT, "data.path=a.csv,b.csv").status == 0
    assert [saved(f"run/{row['job']}")["data"]["points_read"] for row in rows("run/summary.csv")] == [25, 36]
    assert [list(launch.swept) for launch in launches] == [["data.path"]] * 2


def test_chdir_names_the_folder_to_resume(command, monkeypatch):
    interrupt(monkeypatch, inversion.AdamStage, "step", 1)
    assert command(*QUICK, "hydra.job.chdir=true").err.count("hydra.run.dir=run\n") == 1
