"""A laboratory's folder as it is: a machine's log, stages of positions, and sets of matrices."""

from pathlib import Path

import numpy as np
import pytest

from tests.app import series
from tests.app.jobs import saved
from tests.shared_data import shared_file
from torchdmol import load_result
from torchdmol.model.stiffness import orthotropic

HISTORY = [0, 9, 24, 29, 50], [100, 100, 3000, 3000, 100]
LOGGED = [*series.STRIP, "data.steps=frames.csv", "data.log=machine.csv"]
BY_NAME = ["experiment=specimen", "test=tension", "output.figures=false"]


@pytest.fixture
def logged(command):
    frames, times = np.arange(1, 8) * 5.0, np.arange(0, 50, 0.1)
    for number, force in enumerate(np.interp(frames + 6.4, *HISTORY)):
        series.pulled(f"{number}.csv", force - 100, number)
    series.table("frames.csv", "file,time [s]", *((f"{k}.csv", time) for k, time in enumerate(frames)))
    series.table(
        "machine.csv", "Time,Force\n(s),(kN)", *zip(times, np.interp(times, *HISTORY) / 1e3, strict=True)
    )


@pytest.mark.slow
def test_a_log_gives_the_forces_and_the_offset_is_fitted(command, logged):
    reply = command(*LOGGED, "output.figures=true")
    (run,) = load_result("run").runs
    assert abs(run.time_offset - 6.4) < 4 * run.time_offset_std < 0.1 and "clock" in reply.out
    assert run.engineering[0]["E1"] == pytest.approx(series.E, rel=0.01)
    assert run.preload == pytest.approx(100, abs=15) and Path("run/clock.png").exists()
    assert "clock" in [line["source"] for line in run.budget]


def test_a_given_offset_is_held(command, logged):
    assert command(*LOGGED, "data.time_offset=20", "task=inspect").status == 0
    forces = [step["force"] for step in saved("run")["inspection"]["steps"]]
    assert forces[:2] == pytest.approx([3000, 3000 - 2900 / 21]) and forces[-2:] == [None, None]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        (["data.time_offset=500"], "No frame falls within the log"),
        (["data.use_steps=[1,2]"], "takes 5 readable frames"),
        (["data.step_columns={force:time}"], "not a known unit of force"),
        (["data.log=absent.csv"], "Check data.log"),
        (["data.log=null", "data.time_offset=1"], "there is no data.log"),
        (["data.steps=null", "data.path=1.csv"], "no table of steps"),
    ],
)
def test_a_log_that_cannot_be_used(command, logged, keys, words):
    reply = command(*LOGGED, *keys)
    assert reply.status == 1 and words in reply.err


@pytest.mark.slow
def test_stages_of_positions_are_matched_by_id(command):
    points, random = series.grid(10, 12, 1.25), np.random.default_rng(0)
    for number, force in enumerate([0, 1.5, 3]):
        moved = points * (1 + np.array([-series.NU, 1]) * 25 * force / series.E)
        table = np.c_[np.arange(len(points)), moved + random.normal(0, 5e-5, moved.shape), 0 * points[:, 0]]
        header = (
            f"# Units: length:mm angle:deg force:kN\nforce;untransformed\n{force};0.1\n# Name: S\nid;x;y;z"
        )
        np.savetxt(f"s_{number}.csv", random.permutation(table)[5:], "%.10g", ";", header=header, comments="")
    assert command(*series.STRIP, "data.path=s_*.csv").status == 0
    (run,) = load_result("run").runs
    assert [step["force"] for step in run.steps] == [1500, 3000]
    assert run.engineering[0]["E1"] == pytest.approx(series.E, rel=0.01)
    assert "only positions" in command(*series.STRIP, "data.path=s_1.csv", into="one").err


def folder(name, file):
    return shared_file(f"folders/{name}/{file}").parent


@pytest.mark.slow
def test_the_reference_folder_with_a_log(command):
    data = folder("logged", "frames.csv")
    sizes = ["test.width=25", "test.thickness=3", "test.hole_diameter=8", "material.symmetry=isotropic"]
    assert (
        command(*BY_NAME, *sizes, f"data.steps={data}/frames.csv", f"data.log={data}/machine.csv").status == 0
    )
    (run,) = load_result("run").runs
    assert run.engineering[0]["E1"] == pytest.approx(71000, rel=0.01)
    assert run.time_offset == pytest.approx(6.4, abs=0.1) and run.trusted


@pytest.mark.slow
def test_the_reference_folder_of_stages(command):
    path = folder("stereo", "surface_0001.csv") / "surface_*.csv"
    sizes = ["test.width=20", "test.thickness=3", "material.symmetry=isotropic"]
    assert command(*BY_NAME, *sizes, f"data.path={path}").status == 0
    assert load_result("run").runs[0].engineering[0]["E1"] == pytest.approx(70000, rel=0.01)


@pytest.mark.slow
def test_the_reference_folder_of_matrices(command):
    path = shared_file("folders/matrices/Image_0020_0.tiff_V.csv")
    sizes = ["test.width=20", "test.thickness=2", "test.hole_diameter=6", "load.force=3000"]
    assert command(*BY_NAME, *sizes, f"data.path={path}", "data.unit=mm").status == 0
    found, truth = (
        load_result("run").runs[0].material.stiffness[0],
        orthotropic(42000, 11000, 4300, 0.29, angle_deg=60),
    )
    assert (found - truth).abs().sum() < 0.02 * truth.abs().sum()
