"""Finding a crack, and following it through a series, by the command."""

from pathlib import Path

import numpy as np
import pytest

from tests.app.jobs import interrupt, rows, saved, watch, write_field
from tests.app.series import CRACKED, KNOWN, opened, pulled, table
from torchdmol import load_result
from torchdmol.app.jobs import tasks
from torchdmol.inverse.workflows.cracks.tracking import CrackTracker

AUTO = [*CRACKED, KNOWN, "domain.center=auto"]


@pytest.mark.slow
def test_a_killed_track_goes_on_past_steps_that_fail(command, monkeypatch):
    pulled("intact.csv", 2000, 0)
    opened("a.csv", (-1, 0), 300, 1)
    opened("b.csv", (0, 0), 360, 2)
    table("steps.csv", "file,Cycles", ("intact.csv", 0), ("a.csv", 1000), ("b.csv", 3000), ("gone.csv", 4000))
    job = [
        *AUTO,
        "task=fracture",
        "data.steps=steps.csv",
        "output.checkpoint_seconds=0",
        "output.figures=true",
    ]
    with monkeypatch.context() as patch:
        interrupt(patch, CrackTracker, "fit", 3)
        assert command(*job).status == 130
    fits = watch(monkeypatch, CrackTracker, "fit")
    assert command(*job, "resume=true").status == 0 and len(fits) == 1
    (run,) = saved("run")["runs"]
    assert [(step["reason"] or "").partition(":")[0] for step in run["steps"]] == [
        "no crack",
        "",
        "",
        "unreadable",
    ]
    (first,), (last,) = (step["tips"] for step in run["steps"][1:3])
    assert [*first["at"], *last["at"]] == pytest.approx([-1, 0, 0, 0], abs=0.03)
    assert [first["K_I"], last["K_I"]] == pytest.approx([300, 360], rel=0.01)
    assert min(*last["at_std"], last["K_I_std"], last["K_II_std"], last["T_std"]) > 0
    assert run["fracture"]["K_I"] == last["K_I"] == float(rows("run/steps.csv")[2]["tip_1_K_I"])
    assert run["growth"][0]["da_dN"] == pytest.approx([5e-4], rel=0.03)
    assert run["growth"][0]["K_I"] == pytest.approx([330], rel=0.01)
    assert Path("run/tips.png").exists() and Path("run/growth.png").exists()


@pytest.mark.slow
def test_a_specimen_follows_its_tip_and_is_written_again_after_a_kill(command, monkeypatch):
    opened("s_1.csv", (0, 0), 300, 1)
    opened("s_2.csv", (0.7, 0), 300, 2)
    drawing = ["specimen.outline={rectangle:[-30,-30,30,30]}", "specimen.window={rectangle:[-8,-7,8,7]}"]
    drawing += ["specimen.cracks=[[[-31,0],[0,0]]]", "specimen.refine_placement=false"]
    job = [*CRACKED, "experiment=specimen", *drawing, KNOWN, "task=fracture", "data.path=s_*.csv"]
    with monkeypatch.context() as patch:
        interrupt(patch, tasks, "write_outputs", 1)
        assert command(*job).status == 130
    assert command(*job, "resume=true").status == 0
    (run,) = load_result("run").runs
    assert [step["tips"][0]["at"][0] for step in run.steps] == pytest.approx([0, 0.7], abs=0.03)
    assert run.tips[0]["K_I"] == pytest.approx(run.steps[1]["tips"][0]["K_I"], rel=1e-9)
    assert run.steps[1]["tips"][0]["advance"] == pytest.approx(0.7, abs=0.03) and run.growth == ()


def test_an_inspection_places_the_domain(command):
    opened("field.csv", (1, 0), 300, 1)
    reply = command(*AUTO, "task=inspect", "data.path=field.csv", "domain.radius=4")
    result = load_result("run")
    assert result.inspection["crack"]["center"] == pytest.approx([1, 0], abs=0.1)
    assert result.data["points_used"] == pytest.approx(3.14 * 4**2 / 0.7**2, rel=0.1)
    assert "domain.radius=4" in reply.out


@pytest.mark.slow
def test_values_averaged_across_the_crack_are_left_out(command):
    opened("sharp.csv", (1, 0), 300, 1, spacing=0.25)
    x, y, u, v = np.loadtxt("sharp.csv", delimiter=",", skiprows=1).T
    v *= np.minimum(abs(y), 1)
    write_field("field.csv", np.c_[x, y], np.c_[u, v])
    reply = command(*AUTO, "task=inspect", "data.path=field.csv")
    assert 0.8 < load_result("run").inspection["crack"]["exclude_faces"] < 2 and "averages" in reply.out


@pytest.mark.slow
def test_a_field_with_no_crack_says_so(command):
    pulled("field.csv", 2000, 1)
    reply = command(*AUTO, "task=inspect", "data.path=field.csv", "output.figures=true", into="look")
    refusal = load_result("look").inspection["refusal"]
    assert reply.status == 0 and "crack" in refusal and Path("look/data.png").exists()
    for arguments in (["task=invert", "data.path=field.csv"], ["task=fracture", "data.path=f*.csv"]):
        reply = command(*AUTO, *arguments)
        assert reply.status == 1 and refusal[:20] in reply.err


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["domain.center=middle"], "[x,y] or auto"),
        (["domain.center=auto"], "in a file or a series"),
        (["domain.center=auto", "data.path=a.csv"], "load.boundary=measured"),
        ([*AUTO, "data.path=a.csv", "domain.polygon=[[0,0],[1,0],[0,1]]"], "takes a disc"),
    ],
)
def test_what_cannot_be_found_is_refused(command, arguments, words):
    reply = command(*arguments)
    assert reply.status == 1 and words in reply.err
