"""Named tests and placed drawings, through the command."""

import sys
from pathlib import Path

import ezdxf
import pytest

from tests.app.jobs import interrupt, rows, saved, write_field
from tests.manual import examples
from tests.shared_data import shared_file, shared_measurement
from tests.standard.fields import moved, photographed
from torchdmol import Materials, load_result, plots, standard
from torchdmol.app.jobs import tasks
from torchdmol.model.stiffness import rotate

JOB = ["experiment=specimen", "output.figures=false"]
STRIP = ["test=tension", "test.width=20", "test.thickness=2", "load.force=1000"]
HOLE = [*STRIP, "test.hole_diameter=6"]
METAL = ["material.phases=[{E:70000,nu:0.33}]", "data.points=1500", "noise.level=0.0002"]
ISOTROPIC = "material.symmetry=isotropic"
SIZES = {
    "four_point_beam": "bend depth=20 span=120 inner_span=60 thickness=10",
    "compact_tension": "compact_tension width=50 crack_length=25 thickness=5",
    "cruciform": "cruciform width=30 fillet=6 hole_diameter=8 thickness=2.5",
}


def named(text):
    name, *sizes = text.split()
    return [f"test={name}", *(f"test.{size}" for size in sizes)]


def modulus(folder="run"):
    return load_result(folder).runs[0].engineering[0]["E1"]


def write_strip(path, width=20, turn_deg=63):
    test = standard.tension(width=width, hole_diameter=6, thickness=2)
    data = photographed(test, (-20, -18, 20, 25), turn_deg, 40 + 10j)
    write_field(path, data.points, data.values, "x [mm],y [mm],u [mm],v [mm]")


@pytest.mark.slow
@pytest.mark.parametrize(("turn_deg", "shift"), [(0, 0j), (90, 31 - 250j), (177, -80 + 12j)])
@pytest.mark.parametrize("name", SIZES)
def test_the_reference_specimens_by_name(command, name, turn_deg, shift):
    table = shared_file(f"specimens/{name}/steps.csv")
    text = table.read_text()
    Path("steps.csv").write_text(text.replace("x [N],force y", "y [N],force x") if turn_deg == 90 else text)
    for row in rows(table):
        data = moved(shared_measurement(f"specimens/{name}/{row['file']}"), turn_deg, shift)
        write_field(row["file"], data.points, data.values, "x [mm],y [mm],u [mm],v [mm]")
    reply = command(*JOB, "data.steps=steps.csv", *named(SIZES[name]), *[ISOTROPIC] * (name != "cruciform"))
    assert reply.status == 0, reply.err
    result = load_result("run")
    run, handbook = result.runs[0], result.test["handbook"]
    assert run.trusted
    if name == "cruciform":
        lamina = Materials({"base": {"E1": 48000, "E2": 14000, "G12": 5500, "nu12": 0.28, "angle_deg": 20}})
        truth = rotate(lamina["base"], turn_deg)
        assert (run.material["base"] - truth).abs().sum() < 0.01 * truth.abs().sum()
    elif name == "four_point_beam":
        assert [modulus(), handbook["ours"], handbook["value"]] == pytest.approx([11500] * 3, rel=0.015)
    else:
        assert [modulus(), run.tips[0]["K_I"]] == pytest.approx([71000, 816.4], rel=0.01)
        assert handbook["value"] == pytest.approx(9.659 * 3000 / (5 * 50**0.5), rel=1e-3)
        assert handbook["ours"] == run.tips[0]["K_I"] and "ASTM E399" in Path("run/report.html").read_text()


@pytest.mark.slow
@pytest.mark.parametrize(
    "sizes",
    [
        "tension width=20 crack_length=8",
        "bend depth=20 span=100",
        "bend depth=20 span=120 inner_span=40 crack_length=6",
        "compact_tension width=50 crack_length=25",
        "iosipescu width=19 ligament=11.4",
        "disc diameter=50",
        "disc diameter=50 bore=20",
        "cruciform width=30 fillet=6 ratio=0.5",
    ],
)
def test_synthetic_data_gives_its_modulus(command, sizes):
    pose = ["test.thickness=2", "test.at=[5,-3]", "test.turn_deg=20"]
    reply = command(*JOB, *named(sizes), *pose, "load.force=1000", *METAL, ISOTROPIC)
    assert reply.status == 0, reply.err
    assert modulus() == pytest.approx(70000, rel=0.01) and load_result("run").runs[0].trusted


@pytest.mark.slow
def test_a_run_resumes_and_its_saved_config_repeats_it(command, monkeypatch):
    write_strip("field.csv")
    job = [*JOB, *HOLE, "data.path=field.csv", ISOTROPIC]
    with monkeypatch.context() as patch:
        interrupt(patch, tasks, "write_outputs", 1)
        assert command(*job).status == 130
    assert "test.width was 20" in command(*job, "test.width=21", "resume=true").err
    assert command(*job, "resume=true").status == 0 and modulus() == pytest.approx(70000, rel=0.02)
    assert "already finished" in command(*job, "resume=true").out
    assert command("--config-dir", "run", "experiment=placed", into="again").status == 0
    assert modulus("again") == pytest.approx(modulus(), rel=1e-9) and not load_result("again").test
    assert plots.draw(load_result("run"), "specimen")


@pytest.mark.slow
def test_coupons_are_each_placed(command):
    write_strip("a.csv")
    write_strip("b.csv", width=26, turn_deg=-10)
    coupons = "coupons=[{name:a,data:{path:a.csv}},{name:b,data:{path:b.csv},test:{width:26}}]"
    reply = command(*JOB, *HOLE, coupons, ISOTROPIC)
    assert reply.status == 0, reply.err
    assert modulus() == pytest.approx(70000, rel=0.015)
    assert [saved(f"run/coupons/{name}")["test"]["turn_deg"] for name in "ab"] == pytest.approx(
        [63, -10], abs=0.3
    )
    assert command("--config-dir", "run", "experiment=placed", "task=inspect", into="again").status == 0


@pytest.mark.slow
def test_a_dxf_drawing_is_placed_on_request(command):
    write_strip("field.csv")
    part = ezdxf.new()
    part.modelspace().add_lwpolyline([(0, 0), (150, 0), (150, 20), (0, 20)], close=True)
    part.modelspace().add_circle((75, 10), 3)
    part.saveas("part.dxf")
    drawing = [
        "specimen.outline={dxf:part.dxf}",
        "specimen.window={rectangle:[58,-1,92,21]}",
        "specimen.thickness=2",
    ]
    load = ["load.force=1000", "load.section=[[85,0],[85,20]]", "load.direction_deg=0"]
    reply = command(*JOB, "data.path=field.csv", *drawing, *load, "specimen.place=true", ISOTROPIC)
    assert reply.status == 0, reply.err
    assert modulus() == pytest.approx(70000, rel=0.02) and "The drawing was turned by" in reply.out


@pytest.mark.slow
def test_the_manual(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    test = standard.compact_tension(width=50, crack_length=25, thickness=5)
    data = photographed(test, (5, -31, 51, 31), 100)
    write_field("field.csv", data.points, 3 * data.values, "x [mm],y [mm],u [mm],v [mm]")
    for language, example in examples(Path(__file__).resolve().parents[2] / "docs" / "standard-tests.md"):
        if language == "python":
            Path("my_tests.py").write_text(example)
            exec(example, {})
        else:
            simulated = any(word.startswith("material.phases") for word in example)
            reply = command(*example[1:], JOB[1], *["task=inspect", "data.points=300"] * simulated, into=None)
            assert reply.status == 0 and "would be refused" not in reply.out, (example, reply)
    assert modulus("outputs/compact") == pytest.approx(70000, rel=0.02)


@pytest.mark.slow
def test_an_inspection_draws_a_test_that_a_fit_refuses(command):
    write_strip("field.csv")
    wrong = ["data.path=field.csv", "test=tension", "test.width=16", "test.hole_diameter=6"]
    assert "does not match the data" in command(*JOB, *wrong).err
    assert command("experiment=specimen", *wrong, "task=inspect").status == 0
    assert "does not match the data" in Path("run/report.html").read_text() and Path("run/data.png").exists()


def test_a_users_own_test_is_not_imported_to_open_its_result(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("my_bars.py").write_text(
        "from torchdmol import standard\n"
        "def bar(size):\n    return standard.tension(width=size, crack_length=size / 2, thickness=1)\n"
    )
    Path("mine/test").mkdir(parents=True)
    Path("mine/test/bar.yaml").write_text("_target_: my_bars.bar\nsize: 10\n")
    reply = command("--config-dir", "mine", *JOB, "test=bar", "task=forward", "load.force=10", METAL[0])
    assert reply.status == 0, reply.err
    del sys.modules["my_bars"]
    result = load_result("run")
    assert result.runs[0].tips[0]["K_I"] == pytest.approx(2.825 * (3.14159 * 5) ** 0.5, rel=0.005)
    assert plots.draw(result, "specimen") and "my_bars" not in sys.modules


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["test=bend", "test.thickness=2", "load.force=1"], "needs test.depth and test.span"),
        (["test=tension", "test.width=20", "load.force=1"], "needs test.thickness"),
        (STRIP[:-1], "give load.force"),
        ([*STRIP, "test.crack_length=25"], "less than test.width"),
        ([*STRIP, "test.span=3"], "no key test.span"),
        ([*STRIP, "+test.widht=3"], "Did you mean test.width"),
        ([*STRIP, "test.at=3"], "test.at"),
        ([*STRIP, "specimen.thickness=3"], "differ"),
        ([*STRIP, "specimen.window={rectangle:[0,0,1,1]}"], "the test makes the drawing"),
        ([*STRIP, "load.section=[[0,0],[1,1]]"], "the test makes the drawing"),
        (["+test.width=20", "load.force=1"], "as in test=tension"),
        (["test.width=20"], "as in test=tension"),
        (["test=tensile"], "Choose from: bend"),
    ],
)
def test_bad_keys(command, arguments, cause):
    reply = command(*JOB, *METAL, *arguments)
    assert reply.status == 1 and cause in reply.err
