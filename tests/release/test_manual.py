"""The release's examples and commands, unchanged. Only the size of the work is cut down."""

import re
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

import torchdmol as td
from tests.app.jobs import QUICK, rows, write_field
from tests.manual import examples
from tests.release.frozen import RELEASE

MAKEFILE = Path(__file__).parents[2] / "Makefile"


@pytest.fixture
def follow(command, monkeypatch):
    """Runs a page, and returns the names that its Python leaves."""
    solver, refine = td.SolverSettings(order=2, elements=20), td.RefineSettings(max_phases=2)
    small = partial(td.invert, adam=td.AdamSettings(iterations=8), refine=refine, solver=solver)
    monkeypatch.setitem(vars(td), "invert", small)
    monkeypatch.setitem(vars(td), "synthesize", partial(td.synthesize, points=500))
    table = np.loadtxt(RELEASE / "saved/field.csv", delimiter=",", skiprows=1)
    points = 1.6 * (table[:, :2] - [4, 3]) + [42.5, 18]
    write_field("field.csv", points, table[:, 2:], "x [mm],y [mm],u [mm],v [mm]")

    def run(page):
        names = {}
        for language, example in examples(RELEASE / "manual" / page):
            if language == "python":
                exec(example, names)
            elif example[0] == "make":
                assert re.search(rf"^{example[1]}:", MAKEFILE.read_text(encoding="utf-8"), re.MULTILINE)
            elif example[0] == "torchdmol":
                reply = command(*shrunk(example[1:]), into=None)
                assert reply.status == 0, (example, reply.err)
        return names

    return run


def shrunk(arguments):
    if "-m" in arguments:
        arguments = [argument.partition(",")[0] for argument in arguments]
    if any(argument.startswith("hydra/launcher=") for argument in arguments):  # tests/app starts launchers
        return [*(argument for argument in arguments if argument != "-m"), "--cfg", "hydra"]
    if {"summary", "--cfg"} & set(arguments):
        return arguments
    if "--config-dir" in arguments:
        return [*arguments, "output.figures=false"]
    return [*arguments, *QUICK, "data.points=300", "adam.iterations=2", "noise.realizations=1"]


def only_run(experiment):
    (folder,) = Path("outputs", experiment).iterdir()
    return td.load_result(folder).runs[0]


def test_readme(follow):
    names = follow("README.md")
    assert names["fit"].material.edges_deg == pytest.approx(names["truth"].edges_deg, abs=2)


def test_python(follow):
    names = follow("docs/python.md")
    assert names["solution"].exponents[2:4].real.tolist() == pytest.approx([0.544484, 0.908529], abs=1e-5)
    assert names["fit"].material.edges_deg == pytest.approx((20, 150, 380), abs=2)


def test_fracture(follow):
    handbook = 1.660 * 100 * (torch.pi * 0.3) ** 0.5  # an edge crack through 0.3 of a strip in tension
    assert pytest.approx(handbook, rel=0.005) == follow("docs/fracture.md")["result"].K_I


def test_formats(follow):
    lines = ['"x","y","u","v","sigma"', "10,10,0,0,-1"]  # as VIC-2D writes: pixels, y down, one point failed
    lines += [f"{x},{y},0.5,1.5,0.01" for y in (20, 30, 40) for x in (10, 20, 30)]
    Path("stage.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    field = follow("docs/formats.md")["field"]
    assert len(field.points) == 9 and field.unit == "mm"
    assert [*field.points[0], *field.displacement[0]] == pytest.approx([0.2, -0.4, 0.01, -0.03])


@pytest.mark.slow
def test_configuration(follow):
    follow("docs/configuration.md")
    assert only_run("plate").fracture["K_I"] == pytest.approx(34.0, rel=0.005)


def test_your_data(follow):
    follow("docs/your-data.md")
    assert only_run("my_specimen").fracture["kind"] == "interface_crack"


def test_results(follow):
    assert follow("docs/results.md")["run"].material.stiffness.shape == (4, 6)


def test_sweeps(follow):
    follow("docs/sweeps.md")
    assert [row["status"] for row in rows("outputs/noise/summary.csv")] == ["ok"]


def test_validation(follow):
    follow("docs/validation.md")
    assert only_run("two_phase").l1_error != only_run("three_phase").l1_error


@pytest.mark.parametrize(
    ("flag", "words"), [("--help", "Usage"), ("--hydra-help", "--multirun"), ("--version", td.__version__)]
)
def test_flags(command, flag, words):
    reply = command(flag, into=None)
    assert reply.status == 0 and words in reply.out
