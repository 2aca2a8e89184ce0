"""The two tutorials and the README's command, followed from an empty folder."""

from pathlib import Path

import pytest

from tests.app.jobs import QUICK, rows
from tests.manual import examples
from torchdmol import load_result

ROOT = Path(__file__).resolve().parents[2]


def follow(command, page, small):
    """Run each block in turn, with the keys ``small(arguments)`` added to each command.

    Returns the names that the Python blocks leave.
    """
    names = {}
    for language, example in examples(ROOT / "docs" / page):
        if language == "python":
            exec(example, names)
        elif language == "sh":
            reply = command(*example[1:], *small(example), into=None)
            assert example[0] == "torchdmol" and reply.status == 0, (example, reply.err)
    return names


@pytest.mark.slow
def test_the_experimenters_tutorial_and_the_readme(command):
    follow(command, "tutorial-experimenter.md", lambda _: ["output.figures=false"])
    (readme,) = (words for language, words in examples(ROOT / "README.md") if language == "sh")
    assert command(*readme[1:], "output.figures=false", into="outputs/readme").status == 0

    runs = {
        name: load_result(f"outputs/{name}").runs[0] for name in ("compact", "stated", "series", "readme")
    }
    for run in runs.values():
        assert run.grade == "good"
        assert run.engineering[0]["E1"] == pytest.approx(71000, abs=3 * run.engineering_std[0]["E1"])
    assert runs["stated"].budget[0]["source"] == "load"
    assert runs["series"].preload == pytest.approx(200, abs=10)
    assert runs["series"].tips[0]["K_I"] == pytest.approx(runs["compact"].tips[0]["K_I"] * 28 / 30, rel=0.01)


@pytest.mark.slow
def test_the_researchers_tutorial(command):
    def small(words):
        return ["output.figures=false"] if "experiment=crack" in words else [*QUICK, "data.points=300"]

    names = follow(command, "tutorial-researcher.md", small)
    assert load_result("outputs/crack").runs[0].fracture["K_I"] == pytest.approx(1, rel=1e-3)
    assert len(rows("outputs/noise/summary.csv")) == 12
    fit, truth, domain = names["fit"], names["truth"], names["domain"]
    assert fit.material.l1_error(truth, domain) < 0.02 and fit.identifiable and not fit.warnings
    assert names["found"].l1_error(truth, domain) < 0.04
