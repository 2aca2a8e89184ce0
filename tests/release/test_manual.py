"""Each release's examples and commands, unchanged. Only the size of the work is cut down."""

import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import pytest
import torch

import torchdmol as td
from tests.app.jobs import QUICK, rows, write_field
from tests.manual import examples
from tests.release.frozen import RELEASES

MAKEFILE = Path(__file__).parents[2] / "Makefile"
SMALL_DOMAIN = [*QUICK, "data.points=300", "adam.iterations=2", "noise.realizations=1"]
SMALL_FIELD = ["data.camera=fixed", "data.widen_core=false", "output.figures=false"]
SMALL_SPECIMEN = [*SMALL_FIELD, "data.points=300", "specimen.refine_placement=false"]
SMALL_MAP = [*SMALL_SPECIMEN, "map.cells=100", "map.iterations=10"]


def on_page(page):
    """Run a test for each release that has the page, unless an earlier one has the same examples."""
    by_examples = {}
    for release in RELEASES:
        if (path := release.folder / "manual" / page).exists():
            by_examples.setdefault(path.read_bytes(), release)
    cases = [pytest.param(release, page, id=str(release)) for release in by_examples.values()]
    return pytest.mark.parametrize(("release", "page"), cases)


@pytest.fixture
def follow(release, page, command, monkeypatch):
    """Runs the page, and returns the names that its Python leaves.

    The working directory holds the release's data files. ``field`` names the one that the page calls
    field.csv, and ``small`` replaces the overrides that cut down each command.
    """
    monkeypatch.setitem(vars(td), "invert", partial(small_invert, td.invert))
    monkeypatch.setitem(vars(td), "synthesize", partial(small_synthesize, td.synthesize))
    for path in release.folder.glob("saved/*.csv"):
        shutil.copy(path, path.name)
    table = np.loadtxt("field.csv", delimiter=",", skiprows=1)
    points = 1.6 * (table[:, :2] - [4, 3]) + [42.5, 18]
    write_field("field.csv", points, table[:, 2:], "x [mm],y [mm],u [mm],v [mm]")

    def run(field=None, small=None):
        if field:
            shutil.copy(field, "field.csv")
        names = {}
        for language, example in examples(release.folder / "manual" / page):
            if language == "python":
                exec(example, names)
            elif example[0] == "make":
                assert re.search(rf"^{example[1]}:", MAKEFILE.read_text(encoding="utf-8"), re.MULTILINE)
            elif example[0] == "torchdmol":
                reply = command(*shrunk(example[1:], small), into=None)
                assert reply.status == 0, (example, reply.err)
        return names

    return run


def small_invert(invert, body, *arguments, **keywords):
    if isinstance(body, td.Domain):
        solver, refine = td.SolverSettings(order=2, elements=20), td.RefineSettings(max_phases=2)
        keywords = {"adam": td.AdamSettings(iterations=8), "refine": refine, "solver": solver} | keywords
    return invert(body, *arguments, **keywords)


def small_synthesize(synthesize, body, *arguments, points=500, **keywords):
    return synthesize(body, *arguments, points=points if isinstance(body, td.Domain) else 300, **keywords)


def shrunk(arguments, small):
    if "-m" in arguments:
        arguments = [argument.partition(",")[0] for argument in arguments]
    if any(argument.startswith("hydra/launcher=") for argument in arguments):  # tests/app starts launchers
        return [*(argument for argument in arguments if argument != "-m"), "--cfg", "hydra"]
    if {"summary", "--cfg"} & set(arguments):
        return arguments
    if "experiment=soft_patch" in arguments or "task=map" in arguments:
        return [*arguments, *SMALL_MAP]
    if small or {"experiment=open_hole", "experiment=specimen"} & set(arguments):
        return [*arguments, *(small or SMALL_SPECIMEN)]
    if "--config-dir" in arguments:
        return [*arguments, "output.figures=false"]
    return [*arguments, *SMALL_DOMAIN]


def run_in(folder):
    return td.load_result(Path("outputs", folder)).runs[0]


def only_run(experiment):
    (folder,) = Path("outputs", experiment).iterdir()
    return td.load_result(folder).runs[0]


@pytest.mark.slow
@on_page("README.md")
def test_readme(follow):
    names = follow()
    assert names["fit"].material.edges_deg == pytest.approx(names["truth"].edges_deg, abs=2)


@pytest.mark.slow
@on_page("docs/python.md")
def test_python(follow):
    names = follow()
    assert names["solution"].exponents[2:4].real.tolist() == pytest.approx([0.544484, 0.908529], abs=1e-5)
    assert names["fit"].material.edges_deg == pytest.approx((20, 150, 380), abs=2)
    for fit in (names["found"], names["series"].fit) if "lamina" in names else ():
        assert fit.material.l1_error(names["lamina"], names["strip"]) < 0.05


@on_page("docs/fracture.md")
def test_fracture(follow):
    handbook = 1.660 * 100 * (torch.pi * 0.3) ** 0.5  # an edge crack through 0.3 of a strip in tension
    assert pytest.approx(handbook, rel=0.005) == follow()["result"].K_I


@on_page("docs/formats.md")
def test_formats(follow):
    lines = ['"x","y","u","v","sigma"', "10,10,0,0,-1"]  # as VIC-2D writes: pixels, y down, one point failed
    lines += [f"{x},{y},0.5,1.5,0.01" for y in (20, 30, 40) for x in (10, 20, 30)]
    Path("stage.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
    field = follow()["field"]
    assert len(field.points) == 9 and field.unit == "mm"
    assert [*field.points[0], *field.displacement[0]] == pytest.approx([0.2, -0.4, 0.01, -0.03])


@pytest.mark.slow
@on_page("docs/configuration.md")
def test_configuration(follow):
    follow()
    assert only_run("plate").fracture["K_I"] == pytest.approx(34.0, rel=0.005)


@pytest.mark.slow
@on_page("docs/your-data.md")
def test_your_data(follow):
    follow()
    assert only_run("my_specimen").fracture["kind"] == "interface_crack"


@pytest.mark.slow
@on_page("docs/results.md")
def test_results(follow):
    assert follow()["run"].material.stiffness.shape == (4, 6)


@pytest.mark.slow
@on_page("docs/sweeps.md")
def test_sweeps(follow):
    follow()
    assert [row["status"] for row in rows("outputs/noise/summary.csv")] == ["ok"]


@pytest.mark.slow
@on_page("docs/validation.md")
def test_validation(follow):
    follow()
    assert only_run("two_phase").l1_error != only_run("three_phase").l1_error


@pytest.mark.slow
@on_page("docs/specimens.md")
def test_specimens(follow):
    follow("holed.csv", SMALL_SPECIMEN)
    lamina = {"E1": 42000, "E2": 11000, "G12": 4300, "nu12": 0.29, "angle_deg": 30}
    assert run_in("strip").engineering[0] == pytest.approx(lamina, rel=0.05)
    handbook = 2.11 * 50 * (torch.pi * 8) ** 0.5  # an edge crack through 0.4 of a long strip
    for folder in ("cracked", "planned"):
        assert run_in(folder).tips[0]["K_I"] == pytest.approx(handbook, rel=0.02)


@pytest.mark.slow
@on_page("docs/series.md")
def test_series(follow):
    run = follow(small=SMALL_SPECIMEN)["run"]
    assert run.engineering[0]["E1"] == pytest.approx(70000, rel=0.01)
    assert run.preload == pytest.approx(100, abs=10)


@pytest.mark.slow
@on_page("docs/coupons.md")
def test_coupons(follow):
    run = follow(small=SMALL_SPECIMEN)["run"]
    assert run.agreement["agree"] and run.engineering[0]["E1"] == pytest.approx(70000, rel=0.01)
    assert run_in("demo").identifiable
    assert [row["rank"] for row in rows("outputs/plans/summary.csv")] == ["1"]


@pytest.mark.slow
@on_page("docs/cracks.md")
def test_cracks(follow):
    run = follow(small=SMALL_FIELD)["run"]
    assert run.growth[0]["da_dN"] == pytest.approx([0.4 / 2000] * 2, rel=0.05)
    assert run_in("tip").fracture["K_I"] == pytest.approx(300, rel=0.01)


@pytest.mark.slow
@on_page("docs/maps.md")
def test_maps(follow):
    names = follow("patched.csv", SMALL_SPECIMEN)
    moduli = {folder: [each["E1"] for each in run_in(folder).engineering] for folder in ("map", "regions")}
    assert moduli["map"] == pytest.approx([3000, 1500], rel=0.03)
    # So few cells draw the outline too small. The release gave 2922 ± 31 and 1086 ± 69 for that, and
    # the first has since moved towards the truth.
    base, patch = moduli["regions"]
    assert 2922 < base < 3000 and patch == pytest.approx(1086, abs=69 / 2)
    assert not run_in("regions").trusted
    assert len(names["fit"].material.names) == 2 and names["trained"].isfinite().all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flag", "words"), [("--help", "Usage"), ("--hydra-help", "--multirun"), ("--version", td.__version__)]
)
def test_flags(command, flag, words):
    reply = command(flag, into=None)
    assert reply.status == 0 and words in reply.out
