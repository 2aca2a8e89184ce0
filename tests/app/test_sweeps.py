import shutil
import subprocess
from pathlib import Path

import pytest
import torch
from hydra.plugins.sweeper import Sweeper
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

from tests import problems
from tests.app.jobs import COARSE, COMMAND, QUICK, contents, interrupt, rows, saved
from torchdmol import SolverError, add_noise, load_result, synthesize
from torchdmol.app.cli import main
from torchdmol.app.jobs import inversion
from torchdmol.app.sweeps import plan
from torchdmol.app.sweeps.figure import error_figure
from torchdmol.app.sweeps.plan import thread_share
from torchdmol.app.sweeps.rows import JobRows

SWEEP = ["-m", *QUICK, "noise.level=0.001,0.003", "noise.realizations=2"]


@pytest.fixture(scope="module")
def swept(tmp_path_factory):
    folder = tmp_path_factory.mktemp("swept")
    main([*SWEEP, f"hydra.sweep.dir={folder}"])
    return folder


def test_the_summary_has_a_row_for_each_realization(swept):
    table = rows(swept / "summary.csv")
    places = [(row["job"], row["noise.level"], row["realization"], row["status"]) for row in table]
    assert places == [(job, level, k, "ok") for job, level in (("0", "0.001"), ("1", "0.003")) for k in "01"]
    assert float(table[3]["l1_error"]) == saved(swept / "1")["runs"][1]["l1_error"]
    assert float(table[2]["error_floor"]) == pytest.approx(3 * float(table[0]["error_floor"]), rel=0.01)
    assert (swept / "summary.png").exists()


def test_each_job_is_one_tensorboard_run(swept):
    folders = sorted(path.parent for path in swept.rglob("events.*"))
    assert folders == [swept / job / "tensorboard" for job in "01"]
    tags = (EventAccumulator(str(folder)).Reload().PluginTagToContent("hparams") for folder in folders)
    first, second = (
        parse_session_start_info_plugin_data(t["_hparams_/session_start_info"]).hparams for t in tags
    )
    assert set(first) == set(second)
    assert (first["noise.level"].number_value, second["noise.level"].number_value) == (0.001, 0.003)


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
@pytest.mark.slow
def test_launchers_give_the_same_summary(swept, tmp_path, launcher):
    arguments = [*COMMAND, *SWEEP, f"hydra/launcher={launcher}", "hydra.sweep.dir=sweep"]
    done = subprocess.run(arguments, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for row, expected in zip(
        rows(tmp_path / "sweep" / "summary.csv"), rows(swept / "summary.csv"), strict=True
    ):
        for key in ("l1_error", "adam_l1_error", "misfit_rms", "error_floor"):
            assert float(row.pop(key)) == pytest.approx(float(expected.pop(key)), rel=1e-6)
        assert row == expected


def test_the_slurm_settings_compose(command):
    reply = command("hydra/launcher=slurm", "hydra.launcher.partition=cpu", "--cfg", "hydra", into=None)
    launcher = OmegaConf.create(reply.out).hydra.launcher
    assert launcher._target_.endswith("SlurmLauncher") and (launcher.partition, launcher.cpus_per_task) == (
        "cpu",
        2,
    )


@pytest.mark.parametrize(
    ("launcher", "threads"),
    [
        ({"_target_": "JoblibLauncher", "n_jobs": -1}, 4),
        ({"_target_": "JoblibLauncher", "n_jobs": 1}, 8),
        ({"_target_": "LocalLauncher", "cpus_per_task": None}, 4),
        ({"_target_": "SlurmLauncher", "cpus_per_task": 3}, 3),
        ({"_target_": "BasicLauncher"}, None),
    ],
)
def test_two_jobs_share_eight_cores(swept, monkeypatch, launcher, threads):
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    assert thread_share(OmegaConf.create({"launcher": launcher, "sweep": {"dir": str(swept)}})) == threads


@pytest.mark.slow
def test_an_impossible_job_costs_no_other(command):
    sweep = ["-m", "experiment=crack", *COARSE]
    reply = command(*sweep, "domain.radius=1,-1,2")
    table = rows("run/summary.csv")
    assert reply.status == 1 and "Traceback" not in reply.err and "must be positive" in reply.out
    assert [(row["domain.radius"], row["status"]) for row in table] == [
        ("1", "ok"),
        ("-1", "failed"),
        ("2", "ok"),
    ]
    assert "must be positive" in table[1]["error"] and float(table[2]["K_I"]) == pytest.approx(1, abs=1e-3)

    before = contents("run/0")
    reply = command(*sweep, "domain.radius=1,3,2", "resume=true")
    assert reply.status == 0 and reply.out.count("had already finished") == 2 and contents("run/0") == before
    assert [row["domain.radius"] for row in rows("run/summary.csv")] == ["1", "3", "2"]


@pytest.mark.slow
def test_a_glob_is_planned_and_its_failures_count(command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/my_crack.yaml").write_text("# @package _global_\ndefaults: [crack, _self_]\n")
    reply = command("-m", "--config-dir", "mine", "experiment=glob(m*)", *COARSE)
    assert reply.status == 1 and "Sweep of 2 job(s)" in reply.out
    assert [(row["experiment"], row["status"]) for row in rows("run/summary.csv")] == [
        ("measured", "failed"),
        ("my_crack", "ok"),
    ]


@pytest.mark.parametrize(
    ("argument", "words"),
    [
        ("experiment=glob(none*)", "gives no values"),
        ("seed=range(0)", "gives no values"),
        ("hydra.sweep.dir=taken/sweep", "Check that path"),
    ],
)
def test_a_sweep_that_cannot_be_planned_is_refused(command, argument, words):
    Path("taken").touch()
    reply = command("-m", *QUICK, argument, into=None)
    assert reply.status == 1 and words in reply.err and not Path("outputs").exists()


def test_no_job_runs_without_a_plan(command, monkeypatch):
    interrupt(monkeypatch, plan, "write_json", 1, error=KeyError("anything"))
    reply = command("-m", "experiment=crack", *COARSE)
    assert reply.status == 1 and "Unexpected KeyError" in reply.err and not Path("run/0").exists()


def test_a_fault_of_the_launcher_leaves_a_summary(command, monkeypatch):
    interrupt(monkeypatch, Sweeper, "validate_batch_is_legal", 1, error=KeyError("anything"))
    with pytest.raises(KeyError):
        command(*SWEEP)
    assert [row["error"] for row in rows("run/summary.csv")] == ["The job has not started."] * 2


@pytest.mark.slow
def test_a_files_name_is_no_formula(command):
    assert command("-m", "experiment=measured", "task=inspect", "data.path='=1+1',@a.csv").status == 1
    first, second = rows("run/summary.csv")
    assert first["error"].startswith("'=1+1: cannot open") and second["data.path"] == "'@a.csv"


@pytest.mark.slow
def test_a_failed_realization_costs_no_other(command, swept, monkeypatch):
    doomed = add_noise(synthesize(*problems.two_phase(), points=500), 0.001, realizations=[0]).values[0]
    real = inversion.AdamStage.step

    def step(stage):
        if any(torch.allclose(values, doomed) for values in stage.problem.all.values):
            raise SolverError("No answer for this draw.")
        return real(stage)

    monkeypatch.setattr(inversion.AdamStage, "step", step)
    assert command(*SWEEP).status == 1
    table, expected = rows("run/summary.csv"), rows(swept / "summary.csv")
    assert [row["error"] for row in table] == ["No answer for this draw.", "", "", ""]
    assert float(table[1]["l1_error"]) == pytest.approx(float(expected[1]["l1_error"]), rel=1e-6)
    assert command(*QUICK, "noise.realizations=2", into="single").status == 1
    result = load_result("single")
    assert result.failures == {0: "No answer for this draw."} and result.runs[0].realization == 1


@pytest.mark.slow
def test_a_finished_sweep_is_guarded(command, swept):
    shutil.copytree(swept, "run")
    before = contents("run")
    reply = command(*SWEEP)
    assert reply.status == 1 and "already holds a sweep" in reply.err and contents("run") == before
    reply = command(*SWEEP, "resume=true", "seed=5")
    assert reply.status == 1 and "seed was 0" in reply.err
    assert rows("run/summary.csv") == rows(swept / "summary.csv")


def test_the_summary_is_rebuilt_from_what_is_there(command, swept):
    shutil.copytree(swept, "moved")
    Path("moved/summary.csv").unlink()
    assert command("summary", "moved", into=None).status == 0
    assert rows("moved/summary.csv") == rows(swept / "summary.csv")
    shutil.rmtree("moved/0")
    Path("moved/1/result.json").write_text("{")
    assert command("summary", "moved", into=None).status == 1
    first, second = rows("moved/summary.csv")
    assert list(first) == list(rows(swept / "summary.csv")[0])
    assert (
        first["noise.level"] == "0.001"
        and "not started" in first["error"]
        and "not valid JSON" in second["error"]
    )
    assert "holds no jobs" in command("summary", "nowhere", into=None).err


@pytest.mark.parametrize(("published", "paper"), [(0.0322, [[0.003, 3.22]]), (None, [])])
def test_the_plot_shows_median_floor_and_the_papers_own_case(published, paper):
    common = {"paper_l1_error": published, "noise.level": 0.003, "error_floor": 0.021}
    job = JobRows("0", {}, [common | {"l1_error": error} for error in (0.01, 0.02, 0.06)])
    lines = {line.get_label(): line.get_xydata() for line in error_figure([job], []).axes[0].lines}
    assert lines["median"][0] == pytest.approx([0.003, 2]) and lines["Cramér–Rao floor (a mean)"][
        0, 1
    ] == pytest.approx(2.1)
    assert [point.round(6).tolist() for point in lines.get("paper", [])] == paper
