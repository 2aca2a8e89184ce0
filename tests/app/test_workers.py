"""Work done ahead on spare cores."""

import json
import os
import select
import signal
import subprocess
import sys
import time
import warnings
from functools import partial

import pytest
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.app.jobs import SMALL
from tests.app.series import STRIP, pulled, table
from torchdmol.app.jobs.workers import Standby, beside, in_worker_processes, shared_out
from torchdmol.errors import AccuracyWarning
from torchdmol.inverse.workflows.series.pilot import Pilot
from torchdmol.threads import allowed, at_most

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="workers are forked on Linux alone")


def answers(pieces, cores, **keys):
    with at_most(cores), in_worker_processes(pieces, **keys) as found:
        return list(found)


def test_the_answers_come_in_order_and_the_caller_keeps_its_share():
    pieces = [partial(pow, k, 2) for k in range(1, 6)]
    assert answers(pieces, 3) == [None, 4, 9, None, 25]
    assert answers(pieces, 1) == answers(pieces, 3, fork=False) == [None] * 5


def test_a_piece_that_raises_or_dies_is_left_to_the_caller():
    def die():
        os.kill(os.getpid(), signal.SIGKILL)

    assert answers([int, partial(divmod, 1, 0), int, partial(abs, -3), int, die, int, int], 2) == [
        *[None, None, None, 3],
        *[None] * 4,
    ]


@pytest.mark.parametrize("dies", [False, True])
def test_a_free_core_takes_the_next_piece_and_a_dead_one_loses_none(dies):
    job, (begun, begins) = os.getpid(), os.pipe()

    def piece(number):
        if os.getpid() != job:
            os.write(begins, b".")
            if dies:
                os.kill(os.getpid(), signal.SIGKILL)
        assert select.select([begun], [], [], 60)[0]  # the job waits until a worker has taken one
        return number, os.getpid()

    with at_most(2):
        numbers, processes = zip(*shared_out([partial(piece, k) for k in range(5)]), strict=True)
    assert numbers == (0, 1, 2, 3, 4) and (set(processes) == {job}) == dies


@pytest.mark.parametrize("cores", [1, 2])
def test_a_piece_beside_the_job_runs_on_a_spare_core_if_there_is_one(cores):
    with at_most(cores), beside(os.getpid) as process:
        assert (process() == os.getpid()) == (cores == 1)


def test_no_worker_outlives_its_block():
    with at_most(2), in_worker_processes([int, os.getpid, int, partial(time.sleep, 600)]) as found:
        _, worker = next(found), next(found)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


KILLED = """
import os, time
from torchdmol.app.jobs.workers import in_worker_processes
from torchdmol.threads import at_most

with at_most(2), in_worker_processes([int, os.getpid, int, lambda: time.sleep(600)]) as found:
    print(next(found) or next(found), flush=True)
    os.kill(os.getpid(), 9)
"""


@pytest.mark.slow
def test_nor_a_job_that_is_killed():
    """The output closes only once every process that holds it has ended."""
    done = subprocess.run([sys.executable, "-c", KILLED], capture_output=True, text=True, timeout=120)
    assert done.returncode == -signal.SIGKILL and int(done.stdout) > 0


@pytest.mark.slow
def test_two_cores_give_the_numbers_curves_and_figures_of_one(command, tmp_path, monkeypatch):
    monkeypatch.setattr("torchdmol.forward.cell.solver.LARGE_MATRIX", 10**6)  # threads would round otherwise

    def outputs(cores):
        assert command(*SMALL, "noise.realizations=2", f"threads={cores}", into=f"on_{cores}").status == 0
        folder = tmp_path / f"on_{cores}"
        events = EventAccumulator(str(folder / "tensorboard")).Reload()
        curves = {tag: [each.value for each in events.Scalars(tag)] for tag in events.Tags()["scalars"]}
        runs = json.loads((folder / "result.json").read_text())["runs"]
        pictures = {path.name: path.read_bytes() for path in folder.glob("*.png")}
        return [(run["phases"], run["warnings"]) for run in runs], curves, pictures

    one, two = outputs(1), outputs(2)
    assert one == two and len(one[2]) == 7 and "realization_1/refine_misfit_rms" in one[1]


@pytest.mark.slow
def test_two_cores_share_the_steps_of_a_series_and_lose_no_warning(command, tmp_path, monkeypatch):
    for number in (1, 2, 4):
        pulled(f"s_{number}.csv", 500 * number, number)
    table("steps.csv", "file,force", *((f"s_{k}.csv", 500 * k) for k in (1, 2, 4, 5)))
    record, own = Pilot.record, []

    def watched(pilot, step):
        own.append(step.name)
        warnings.warn(f"Of {step.name}.", AccuracyWarning, stacklevel=1)
        return record(pilot, step)

    def run_on(cores):
        own.clear()
        assert command(*STRIP, "data.steps=steps.csv", f"threads={cores}", into=f"on_{cores}").status == 0
        return json.loads((tmp_path / f"on_{cores}" / "result.json").read_text())["runs"][0]

    monkeypatch.setattr(Pilot, "record", watched)
    one, two = run_on(1), run_on(2)
    assert own == ["s_1.csv", "s_4.csv"]
    assert one == two and "Of s_2.csv." in two["warnings"]
    assert [step["used"] for step in two["steps"]] == [True, True, True, False]


def test_a_worker_that_stands_by_prepares_once_and_has_all_cores():
    with at_most(2), Standby() as standby:
        for word in ("first", "second"):
            standby.start(partial(os.environ.update, PREPARED=word))
        assert standby.run(partial(os.getenv, "PREPARED")) == "first" and "PREPARED" not in os.environ
        assert standby.run(allowed) == 2
        worker = standby.run(os.getpid)
    with pytest.raises(ProcessLookupError):
        os.kill(worker, 0)


def test_the_job_runs_what_the_worker_that_stands_by_cannot():
    job = os.getpid()
    with at_most(2), Standby() as standby:
        assert standby.run(os.getpid) == job
        standby.start(int)
        assert standby.run(lambda: os.getpid()) == job
        with pytest.raises(ZeroDivisionError):
            standby.run(partial(divmod, 1, 0))
        assert (worker := standby.run(os.getpid)) != job
        os.kill(worker, signal.SIGKILL)
        assert standby.run(os.getpid) == job
        assert standby.run(partial(len, bytes(10**7))) == 10**7  # more than a pipe holds


DRAWN_APART = """
import sys
from torchdmol.app.cli import main

main(sys.argv[1:])
print("matplotlib" in sys.modules)
"""


@pytest.mark.slow
@pytest.mark.parametrize("job", [[*SMALL, "refine.enabled=false"], ["experiment=open_hole", "task=inspect"]])
def test_the_plotters_process_draws_the_same_figures_and_spares_the_job_matplotlib(job, tmp_path):
    def pictures(cores):
        words = [sys.executable, "-c", DRAWN_APART, *job, f"threads={cores}", f"hydra.run.dir=on_{cores}"]
        done = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True)
        assert done.stdout.split()[-1] == str(cores == 1)
        return {path.name: imread(path) for path in (tmp_path / f"on_{cores}").glob("*.png")}

    one, two = pictures(1), pictures(2)
    assert one.keys() == two.keys() and len(one) > 1
    assert all(abs(one[name] - two[name]).mean() < 1e-4 for name in one)  # threads round otherwise
