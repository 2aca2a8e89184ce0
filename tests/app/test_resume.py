import shutil
import signal
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchdmol
from tests import problems
from tests.app.jobs import COARSE, JOB, QUICK, coefficients, contents, interrupt, running, saved, write_field
from torchdmol.app.jobs import inversion, outputs
from torchdmol.inverse.workflows import stages


@pytest.fixture
def stopped(command, monkeypatch):
    with monkeypatch.context() as patch:
        interrupt(patch, inversion.AdamStage, "step", 4)
        reply = command(*JOB)
    assert reply.status == 130 and "resume=true hydra.run.dir=run" in reply.err


@pytest.mark.slow
@pytest.mark.parametrize(
    ("owner", "name", "call"),
    [
        (inversion.AdamStage, "step", 4),
        (stages, "fit_after_adam", 2),
        (inversion.AdamStage, "step", 9),
        (outputs, "write_report", 1),
    ],
)
def test_resuming_gives_the_same_answer(command, monkeypatch, owner, name, call):
    command(*JOB, into="whole")
    with monkeypatch.context() as patch:
        interrupt(patch, owner, name, call)
        assert command(*JOB).status == 130
    assert command(*JOB, "resume=true").status == 0
    assert coefficients("run") == coefficients("whole") and Path("run/report.html").exists()
    assert saved("run")["exponents"] == saved("whole")["exponents"]
    board = EventAccumulator("run/tensorboard").Reload()
    for tag in ("adam/J", "realization_2/adam_J"):  # a step that was done again would be logged again
        assert [point.step for point in board.Scalars(tag)] == list(range(6))


@pytest.mark.slow
def test_a_killed_process_resumes(command):
    job = [*JOB, "adam.iterations=40", "adam.tol=0"]
    with running(*job, "hydra.run.dir=run", until="run/checkpoint.pt") as process:
        process.kill()
    assert process.returncode == -signal.SIGKILL and not Path("run/result.json").exists()
    assert command(*job, "resume=true").status == command(*job, into="whole").status == 0
    assert coefficients("run") == pytest.approx(coefficients("whole"), rel=1e-7)
    assert [path.name for path in Path("run").glob(".*")] == [".job.lock"]


@pytest.mark.slow
def test_a_checkpoint_is_stamped_and_runs_no_code(command, stopped):
    checkpoint = torch.load("run/checkpoint.pt", weights_only=True)
    command(*JOB, "resume=true")
    stamp = {key: saved("run")[key] for key in ("format_version", "version", "input_sha256")}
    assert stamp == {key: checkpoint[key] for key in stamp}
    assert (stamp["format_version"], stamp["version"]) == (1, torchdmol.__version__)


@pytest.mark.slow
def test_an_unfinished_run_is_guarded(command, stopped):
    before = contents("run")
    assert "unfinished run" in command(*JOB).err
    reply = command(*JOB, "resume=true", "seed=1")
    assert reply.status == 1 and "seed was 0 and is now 1" in reply.err
    assert contents("run") == before
    assert command(*JOB, "resume=true", "noise.batch_size=1").status == 0


@pytest.mark.slow
def test_a_damaged_checkpoint_is_refused(command, stopped):
    path = Path("run/checkpoint.pt")
    path.write_bytes(path.read_bytes()[:500])
    reply = command(*JOB, "resume=true")
    assert reply.status == 1 and "checkpoint.pt is damaged" in reply.err
    path.unlink()
    assert command(*JOB, "resume=true").status == 0


@pytest.mark.slow
def test_a_result_is_never_overwritten(command):
    job = ["experiment=crack", *COARSE]
    command(*job)
    before = contents("run")
    for change in (
        [],
        ["experiment=junction"],
        ["task=nonsense"],
        ["data.path=missing.csv"],
        ["resume=true", "seed=1"],
    ):
        assert command(*job, *change).status == 1
    reply = command(*job, "resume=true")
    assert reply.status == 0 and "already finished" in reply.out and "K_I" in reply.out
    assert contents("run") == before


@pytest.mark.slow
def test_the_data_is_known_by_its_bytes(command):
    points = problems.scattered(problems.junction()[0])
    write_field("a.csv", points, points)
    shutil.copy("a.csv", "b.csv")
    job = ["experiment=junction", *COARSE, "resume=true"]
    assert "nothing to resume" in command(*job, "data.path=a.csv").out
    assert "already finished" in command(*job, "data.path=b.csv").out
    write_field("a.csv", points, 2 * points)
    reply = command(*job, "data.path=a.csv")
    assert reply.status == 1 and "data file has changed" in reply.err


@pytest.mark.slow
def test_a_mistake_can_be_mended_in_the_same_folder(command):
    assert command(*QUICK, "data.exclude_radius=50").status == 1
    assert command(*QUICK).status == 0
