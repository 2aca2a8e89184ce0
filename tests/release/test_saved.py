"""Runs that each release itself finished, or was killed in."""

import json
import re
from collections import Counter
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import torchdmol as td
from tests.app.jobs import contents, interrupt, rows, saved
from tests.release import surface
from tests.release.frozen import RELEASES, for_each
from torchdmol.app.config import releases

pytestmark = pytest.mark.usefixtures("stored")
first_release = pytest.mark.parametrize("release", RELEASES[:1], ids=str)

# What each killed run has left to do: the points that resuming adds to these curves of TensorBoard, where
# ``None`` is one or more. No curves were saved with the runs, so repeated work shows as further points.
REMAINING = {
    "0.1.0": {
        "in_adam_measured": {"adam/J": 3},
        "in_second_refinement": {"adam/J": 0, "realization_1/adam_J": 0, "refine/misfit_rms": 0},
        "in_outputs": {"adam/J": 0},
    },
    "0.2.0": {
        "in_preconditioned_adam": {"adam/J": 5},
        "in_second_specimen_fit": {"refine/misfit_rms": 0, "realization_1/refine_misfit_rms": None},
        "in_series_steps": {"first_pass/response": 1},
        "in_series_sum": {"first_pass/response": 0},
        "in_series_tips": {"first_pass/response": 0},
        "in_map_adam": {"adam/J": 8},
        "in_second_coupon": {"refine/misfit_rms": 0, "first_pass/response": 2},
        "in_growth": {"steps/used": 1},
        "in_specimen_growth": {"steps/used": 2},
    },
}


@pytest.fixture
def resume(release, command):
    def run(name, *more, without=()):
        typed = [word for word in release.saved["commands"][name] if word.partition("=")[0] not in without]
        return command(*typed, *more, "resume=true", into=name)

    return run


@pytest.fixture
def later(release, monkeypatch):
    """As if the release had no ``refine.enabled``, never refined, and took 8 steps of Adam by default.

    Returns those keys, which its users would then not have typed.
    """
    for path in Path().rglob("job.json"):
        record = json.loads(path.read_text(encoding="utf-8"))
        del record["settings"]["refine.enabled"]
        path.write_text(json.dumps(record), encoding="utf-8")
    changed = ("adam.iterations", 8, td.AdamSettings().iterations)
    monkeypatch.setattr(td, "__version__", "99.0.0")
    monkeypatch.setitem(releases.ADDED[release.version], "refine.enabled", False)
    monkeypatch.setitem(releases.CHANGED, release.version, [*releases.CHANGED[release.version], changed])
    return ("refine.enabled", "adam.iterations")


def assert_the_releases_answer(release, name):
    """To the release's allowance, or to rounding where a value has no standard deviation."""
    for (value, _), (expected, std) in zip(
        surface.answers(name), release.saved["answers"][name], strict=True
    ):
        if isinstance(expected, float):
            expected = pytest.approx(expected, rel=1e-6, abs=release.allowance * std if std else 1e-6)
        assert value == expected


def logged(folder):
    """The number of points of each scalar in the TensorBoard runs under ``folder``."""
    counts = Counter()
    for path in Path(folder).rglob("tensorboard/*"):
        events = EventAccumulator(str(path)).Reload()
        counts.update({tag: len(events.Scalars(tag)) for tag in events.Tags()["scalars"]})
    return counts


def test_no_fixture_names_a_folder(release):
    for path, content in contents(release.folder).items():
        assert not re.search(rb"/(tmp|home|root|Users|work)", content), path


@for_each("name", lambda release: release.saved["opened"])
def test_a_finished_run_opens_whole(release, name):
    today = surface.digests(td.load_result(name))
    assert [key for key, digest in release.saved["opened"][name].items() if today.get(key) != digest] == []


@for_each("name", lambda release: release.saved["opened"])
def test_a_finished_run_is_shown_and_left_alone(resume, name):
    before = contents(name)
    reply = resume(name)
    assert reply.status == 0 and "already finished" in reply.out and contents(name) == before


@pytest.mark.slow
def test_a_finished_sweep_has_the_same_summary(resume):
    before = rows("sweep/summary.csv")
    Path("sweep/summary.csv").unlink()
    reply = resume("sweep")
    assert reply.status == 0 and reply.out.count("already finished") == 2
    assert [{key: row[key] for key in before[0]} for row in rows("sweep/summary.csv")] == before


@pytest.mark.slow
@for_each("name", lambda release: REMAINING[release.version])
def test_a_killed_run_goes_on_where_it_was(release, resume, name):
    reply = resume(name)
    assert reply.status == 0, reply.err
    points = logged(name)
    for tag, count in REMAINING[release.version][name].items():
        assert points[tag] > 0 if count is None else points[tag] == count, tag
    assert_the_releases_answer(release, name)
    fields = [set(run) for run in saved(name)["runs"]]
    assert fields[0] == fields[-1], "List new fields in RUN_FIELDS, in torchdmol/app/config/releases.py."


@pytest.mark.slow
@first_release
@pytest.mark.parametrize(("name", "remaining"), [("before_a_checkpoint", 8), ("in_sweep", 5 + 8)])
def test_it_keeps_its_settings_when_keys_and_defaults_change(release, resume, later, name, remaining):
    reply = resume(name, without=later)
    assert reply.status == 0 and f"as torchdmol {release.version} would" in reply.out, reply.err
    assert "refine.enabled=false" in reply.out and "adam.iterations=8" in reply.out
    assert logged(name)["adam/J"] == remaining
    assert_the_releases_answer(release, name)


@pytest.mark.slow
@first_release
def test_it_keeps_them_through_a_second_interruption(release, resume, later, monkeypatch):
    interrupt(monkeypatch, torch, "save", 3)  # the third checkpoint, which is still in Adam
    assert [resume("in_adam", without=later).status for _ in range(2)] == [130, 0]
    assert_the_releases_answer(release, "in_adam")
    assert "already finished" in resume("in_adam", without=later).out


@first_release
@pytest.mark.parametrize("typed", ["refine.enabled=true", "refine={enabled:true}", "adam.iterations=120"])
def test_a_typed_value_is_never_replaced(resume, later, typed):
    before = contents("in_adam")
    reply = resume("in_adam", typed, without=later)
    assert reply.status == 1 and "and is now" in reply.err
    assert {path: path.read_bytes() for path in before} == before


@first_release
def test_a_new_job_has_todays_defaults(command, later):
    assert command("task=inspect", "output.figures=false", "resume=true").status == 0
    assert saved("run")["config"]["refine"]["enabled"] is True


@first_release
def test_a_realization_that_the_release_finished_gains_the_new_fields(resume, monkeypatch):
    monkeypatch.setitem(releases.RUN_FIELDS, "novelty", [])
    monkeypatch.setitem(releases.RUN_FIELDS, "warnings", None)
    assert resume("in_outputs").status == 0
    (run,) = saved("in_outputs")["runs"]
    assert run["novelty"] == [] and run["warnings"] is not None
