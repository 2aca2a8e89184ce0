"""Inverting a load series by the command."""

import gc
from contextlib import chdir
from pathlib import Path

import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.app.jobs import SMALL, interrupt, rows, saved, watch
from tests.app.series import CRACKED, NU, STRIP, E, opened, pulled, table
from torchdmol import load_result
from torchdmol.app.cli import main
from torchdmol.app.config.series import Series, chosen_steps
from torchdmol.inverse.workflows.series.run import SeriesRun
from torchdmol.io.readers import FieldFile

JOB = [*STRIP, "data.steps=steps.csv"]


def write_series(count=3):
    """Under a preload of 100 N."""
    for number in range(1, count + 1):
        pulled(f"s_{number}.csv", 500 * number, number)
    table("steps.csv", "file,force", *((f"s_{k}.csv", 100 + 500 * k) for k in range(1, count + 1)))


@pytest.fixture(scope="module")
def flawed(tmp_path_factory):
    """A test with a step of each fault, whose results go into the folder of its table."""
    folder = tmp_path_factory.mktemp("series")
    with chdir(folder):
        write_series(4)
        pulled("yielded.csv", 2500, 5, modulus=0.8 * E)
        pulled("metres.csv", 1200, 6, header="x [m],y [m],u [m],v [m]")
        names = ["s_1", "gone", "s_2", "metres", "s_3", "s_4", "yielded"]
        forces = [0.6, 0.8, 1.1, 1.3, 1.6, 2.1, 2.6]
        lines = [
            (f"{name}.csv", force, 10 * k, k)
            for k, (name, force) in enumerate(zip(names, forces, strict=True))
        ]
        table("steps.csv", "file,force [kN],time [s],step", *lines)
        main([*JOB, "output.figures=true", "hydra.run.dir=."])
    return folder


def test_each_fault_costs_only_its_own_step(flawed):
    (run,) = saved(flawed)["runs"]
    kinds = [step["reason"] and step["reason"].partition(":")[0] for step in run["steps"]]
    assert kinds == [None, "unreadable", None, "unreadable", None, None, "yielded"]
    assert [step["used"] for step in run["steps"]] == [kind is None for kind in kinds]
    assert "its unit is m, but" in run["steps"][3]["reason"]
    assert run["regions"][0]["engineering"]["E1"] == pytest.approx(E, rel=0.003)
    assert abs(run["preload"] - 100) < 4 * run["preload_std"] < 10
    assert run["steps"][-1]["modulus_ratio"] == pytest.approx(0.8, rel=0.01)
    assert [run["steps"][2][key] for key in ("step", "force", "time", "table_step")] == [3, 1100, 20, 2]


def test_its_files_agree_and_spare_the_table(flawed):
    steps, written = load_result(flawed).runs[0].steps, rows(flawed / "steps_result.csv")
    assert (flawed / "steps.csv").read_text().startswith("file,force [kN]")
    assert [row["response"] for row in written] == [str(step["response"] or "") for step in steps]
    page = (flawed / "report.html").read_text(encoding="utf-8")
    assert 'alt="response"' in page and "There is no file gone.csv" in page and "1, 3, 5-6" in page
    events = EventAccumulator(str(flawed / "tensorboard")).Reload()
    assert [event.value for event in events.Scalars("steps/used")] == [step["used"] for step in steps]


@pytest.mark.slow
def test_the_user_chooses_the_steps_and_the_preload(command):
    write_series()
    assert command(*JOB, "data.use_steps=3", "load.preload=400").status == 0
    (run,) = load_result("run").runs
    assert [step["used"] for step in run.steps] == [False, False, True] and run.preload == 400
    assert run.engineering[0]["E1"] == pytest.approx(E * 1200 / 1500, rel=0.005)


@pytest.mark.slow
def test_one_row_is_one_image(command):
    write_series(1)
    reply = command(*JOB)
    assert load_result("run").runs[0].engineering[0]["E1"] == pytest.approx(E * 600 / 500, rel=0.01)
    assert "give load.preload" in reply.out


@pytest.mark.parametrize(
    ("given", "indices"),
    [(2, [1]), ("2-3", [1, 2]), ([5, "1-2"], [0, 1, 4]), ("4-", [3, 4]), ("1,3", [0, 2])],
)
def test_steps_are_numbered_from_one(given, indices):
    assert chosen_steps(given, 5) == indices


@pytest.mark.slow
def test_a_pattern_gives_ratios_and_holds_few_files(command, monkeypatch):
    for number in (1, 2, 3, 4, 5, 10):
        pulled(f"s_{number}.csv", 300 * number, number)
    held = []

    def count(call):
        if call % 6 == 0:
            held.append(sum(type(each) is FieldFile for each in gc.get_objects()))

    gc.collect()
    count(0)
    watch(monkeypatch, Series, "read", count)
    assert command(*STRIP, "data.path=s_*.csv").status == 0
    (run,) = load_result("run").runs
    assert run.relative and run.preload is None and run.engineering[0]["nu12"] == pytest.approx(NU, abs=0.01)
    assert [step["response"] for step in run.steps] == pytest.approx([0.1, 0.2, 0.3, 0.4, 0.5, 1], abs=0.005)
    assert len(held) > 2 and max(held) <= held[0] + 2


@pytest.mark.slow
def test_a_killed_series_resumes_with_the_same_files_only(command, monkeypatch):
    write_series()
    job = [*JOB, "output.checkpoint_seconds=0"]
    with monkeypatch.context() as patch:
        whole = watch(patch, SeriesRun, "advance")
        assert command(*job, into="whole").status == 0
    with monkeypatch.context() as patch:
        interrupt(patch, SeriesRun, "advance", 4)
        assert command(*job).status == 130
    pulled("s_1.csv", 500, seed=9)
    assert "a step's file has changed" in command(*job, "resume=true").err
    write_series()
    rest = watch(monkeypatch, SeriesRun, "advance")
    assert command(*job, "resume=true").status == 0 and len(rest) == len(whole) - 3
    (one,), (other,) = (load_result(name).runs for name in ("run", "whole"))
    assert [one.preload, one.engineering[0]["E1"]] == pytest.approx(
        [other.preload, other.engineering[0]["E1"]]
    )


@pytest.mark.slow
def test_a_domain_reports_the_tip_of_its_last_step_in_use(command):
    for number, K_I in enumerate((150, 300, 200), 1):
        opened(f"s_{number}.csv", (0, 0), K_I, number)
    table("steps.csv", "file,force", ("s_1.csv", 1600), ("s_2.csv", 3100), ("s_3.csv", 2100), ("s_4.csv", 0))
    place = ["domain.center=auto", "domain.refine_faces=false", "material.symmetry=isotropic"]
    known = [f"material.known=[{{at_deg:0,E:{E}}}]", "refine.max_phases=1"]
    reply = command(*CRACKED, *SMALL, *place, *known, "data.steps=steps.csv")
    assert reply.status == 0, reply.err
    (run,) = load_result("run").runs
    assert [step["tips"][0]["K_I"] for step in run.steps[:3]] == pytest.approx([150, 300, 200], rel=0.02)
    assert run.fracture["K_I"] == run.steps[2]["tips"][0]["K_I"] and run.preload == pytest.approx(100, abs=20)
    assert run.steps[0]["tips"][0]["at"] == pytest.approx([0, 0], abs=0.05)


def test_an_inspection_shows_the_largest_step_and_lists_all(command):
    write_series()
    table("steps.csv", "file,force", ("s_1.csv", 5), ("s_2.csv", -9), ("s_3.csv", 7), ("gone.csv", 20))
    reply = command(*JOB, "task=inspect")
    result = load_result("run")
    assert result.series["shown"] == "s_2.csv" and result.inspection["has_scale"]
    assert "gone.csv (missing)" in reply.out and "no file for step(s) 4" in reply.out


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["data.steps=none.csv"], "Check data.steps"),
        (["data.path=s_1.csv"], "both name the data"),
        (["load.force=5"], "load.force=null"),
        (["noise.level=0.01"], "No noise is added"),
        (["noise.realizations=2"], "No noise is added"),
        (["data.use_steps=[0]"], "from 1 to 3"),
        (["data.use_steps=2-9"], "from 1 to 3"),
        (["data.use_steps=first"], "numbers and ranges"),
        (["output.against=cycles"], "Choose from: step, force"),
        (["data.columns=[a,b,c,d]"], "None of the 3"),
        (["load.section=null"], "load.section"),
        (["data.steps=null", "data.path=s_1.csv", "load.preload=1"], "there is no series"),
        (["data.steps=null", "data.path=s_*.csv", "load.preload=1"], "has no forces"),
        (["data.steps=pounds.csv", "material.unit=psi"], "converts nothing"),
    ],
)
def test_what_cannot_apply_is_refused(command, arguments, words):
    write_series()
    table("pounds.csv", "file,force [lbf]", ("s_1.csv", 100))
    reply = command(*JOB, *arguments)
    assert reply.status == 1 and words in reply.err and not Path("run/checkpoint.pt").exists()
