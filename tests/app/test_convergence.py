"""Each way in which a fit can fail to converge, forced on each kind of body, and what the user then sees."""

import html
from pathlib import Path

import pytest

from tests.app.jobs import SMALL, saved
from tests.app.maps import DEMO
from torchdmol import SolverError, load_result
from torchdmol.inverse.procedure import fitter
from torchdmol.inverse.solve import gauss_newton, revision
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.workflows.maps import passes, refinement

JOBS = {
    "sectors": [*SMALL, "refine.max_phases=2"],
    "specimen": ["experiment=open_hole", "data.points=500", "specimen.refine_placement=false"],
    "map": [*DEMO, "map.iterations=5"],
}
MOVED, TO_SCALE = Misfit.moved, passes.to_scale


def refuse(*arguments):
    raise SolverError("The trial model cannot be solved.")


def ask_again(misfit):
    return revision.Revision(misfit.model, misfit.data)


def away_from_the_minimum(*arguments):
    """A map's own steps leave its last solve almost nothing to do."""
    model = TO_SCALE(*arguments)
    return model.with_blocks(model.stiffness.moved(0.05 * model.like.new_ones(model.stiffness.size)))


def seen_by_the_user(command, job):
    """The ``termination`` of a job that does not converge, which must be the same wherever it is shown."""
    reply = command(*job, "output.figures=false")
    (run,), (entry,) = load_result("run").runs, saved("run")["runs"]
    assert reply.status == 0
    assert (run.converged, run.trusted, entry["converged"], entry["trusted"]) == (False,) * 4
    sentence = f"Not trusted: the fit did not converge: {entry['termination']}."
    assert any(warning.startswith(sentence) for warning in run.warnings)
    assert sentence in " ".join(reply.out.split())
    assert sentence in html.unescape(Path("run/report.html").read_text(encoding="utf-8"))
    return Termination(run.termination)


FAULTS = {
    Termination.STEP_LIMIT: [(gauss_newton, "MAX_STEPS", 0)],
    Termination.STALLED: [(Misfit, "moved", lambda misfit, step: MOVED(misfit, -step))],
    Termination.UNSOLVABLE: [(Misfit, "moved", refuse)],
    Termination.SLOW: [
        (Misfit, "moved", lambda misfit, step: MOVED(misfit, step / 1000)),
        (gauss_newton, "MAX_FULL_STEPS", -30),
    ],
    Termination.UNSETTLED: [
        (fitter, "weigh_noise", ask_again),
        (passes, "weigh_noise", ask_again),
        (revision, "MAX_ROUNDS", 3),
    ],
}


def test_every_ending_that_is_a_failure_is_forced():
    assert set(FAULTS) == {each for each in Termination if not each.converged} - {Termination.NOT_RUN}


@pytest.mark.slow
@pytest.mark.parametrize("body", JOBS)
@pytest.mark.parametrize("ending", FAULTS, ids=lambda ending: ending.name)
def test_a_fit_that_did_not_converge_says_so(command, monkeypatch, body, ending):
    for fault in FAULTS[ending]:
        monkeypatch.setattr(*fault)
    monkeypatch.setattr(passes, "to_scale", away_from_the_minimum)
    assert seen_by_the_user(command, JOBS[body]) is ending


@pytest.mark.slow
def test_a_map_whose_own_steps_fail_says_so(command, monkeypatch):
    monkeypatch.setattr(refinement, "_moved", refuse)
    assert seen_by_the_user(command, JOBS["map"]) is Termination.UNSOLVABLE


@pytest.mark.slow
@pytest.mark.parametrize("body", JOBS)
def test_the_same_jobs_converge_when_left_alone(command, body):
    assert command(*JOBS[body], "output.figures=false").status == 0
    (run,) = load_result("run").runs
    assert run.converged and Termination(run.termination).converged
