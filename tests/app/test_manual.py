"""The commands in the pages about the application, run as they stand but on small jobs."""

import math
import sys
from dataclasses import asdict
from pathlib import Path

import pytest

from tests.app import maps, series
from tests.app.jobs import QUICK, rows, write_field
from tests.manual import examples
from torchdmol import (
    Domain,
    EdgeLoad,
    Load,
    Material,
    Materials,
    Specimen,
    add_noise,
    load_result,
    synthesize,
)
from torchdmol.app.config.schema import Config, flatten

DOCS = Path(__file__).resolve().parents[2] / "docs"


def follow(command, page, small=()):
    """Run each shell and Python block. ``small`` takes the place of the keys that shrink a domain's job.

    Returns the names that the Python blocks leave.
    """
    names = {}
    for language, example in examples(DOCS / page):
        if language == "python":
            exec(example, names)
        elif language == "sh":
            program, *arguments = example
            if small:
                arguments += small
            elif not {"summary", "--cfg", "--config-dir"} & set(arguments):
                arguments += [*QUICK, "data.points=300"] + ["noise.realizations=1"] * ("-m" in arguments)
            if "hydra/launcher=joblib" in arguments:  # the launchers have a test of their own
                arguments.remove("hydra/launcher=joblib")
            reply = command(*arguments, into=None)
            assert program == "torchdmol" and reply.status == 0, (example, reply.err)
    return names


def only_result(experiment):
    (folder,) = Path("outputs", experiment).iterdir()
    return load_result(folder)


@pytest.mark.slow
def test_configuration(command):
    follow(command, "configuration.md")
    fracture = only_result("plate").runs[0].fracture
    assert [fracture["K_I"], fracture["K_II"]] == pytest.approx(
        [34.0, 4.55], rel=0.005
    )  # Yau, Wang and Corten


def test_every_key_is_documented():
    text = "".join((DOCS / page).read_text(encoding="utf-8") for page in ("configuration.md", "formats.md"))
    assert [key for key in flatten(asdict(Config())) if f"`{key}`" not in text] == []


@pytest.mark.slow
def test_your_data(command):
    lamina = {
        "from_deg": -180,
        "to_deg": 0,
        "E1": 45000,
        "E2": 13000,
        "G12": 5500,
        "nu12": 0.29,
        "angle_deg": -25,
    }
    material = Material.from_phases([lamina, {"from_deg": 0, "to_deg": 180, "E": 110000, "nu": 0.34}])
    domain = Domain(16, center=(42.5, 18), span_deg=(-180, 180))
    data = add_noise(
        synthesize(domain, material, Load(["0.01*cos(phi)", "0.05*sin(phi/2)"]), points=900), 1e-3
    )
    write_field("field.csv", data.points, data.values, "x [mm],y [mm],u [mm],v [mm]")
    follow(command, "your-data.md")
    (run,) = only_result("my_specimen").runs
    assert run.fracture["kind"] == "interface_crack" and run.misfit_rms == pytest.approx(
        5e-5 / 3**0.5, rel=0.15
    )


@pytest.mark.slow
def test_specimens(command):
    lamina = {"E1": 42000, "E2": 11000, "G12": 4300, "nu12": 0.29, "angle_deg": 30}
    strip = Specimen({"rectangle": [22, 22, 58, 82]}, holes=[{"center": [40, 52], "radius": 5}])
    cracked = Specimen({"rectangle": [0, -40, 20, 40]}, cracks=[[[-1, 0], [8, 0]]])
    for name, specimen, constants, stress, points in [
        ("field.csv", strip, lamina, 5000 / 72, 600),
        ("cracked.csv", cracked, {"E": 70000, "nu": 0.33}, 50, 2000),
    ]:
        x0, y0, x1, y1 = specimen.sheet.bounds
        ends = [EdgeLoad([[x0, y], [x1, y]], traction=[0, t]) for y, t in ((y0, -stress), (y1, stress))]
        data = add_noise(
            synthesize(specimen, Materials({"base": constants}), Load(edges=ends), points=points), 1e-3
        )
        write_field(name, data.points, data.values, "x [mm],y [mm],u [mm],v [mm]")
    small = [
        "data.points=400",
        "output.figures=false",
        "data.camera=fixed",
        "specimen.refine_placement=false",
    ]
    follow(command, "specimens.md", small=small)
    (run,) = load_result("outputs/strip").runs
    assert run.symmetry == ("orthotropic",) and run.engineering[0] == pytest.approx(lamina, rel=0.05)
    assert only_result("open_hole").runs[0].l1_error < 0.05
    handbook = 2.11 * 50 * math.sqrt(8 * math.pi)  # an edge crack through 0.4 of a long strip
    for folder in ("cracked", "planned"):
        assert load_result(f"outputs/{folder}").runs[0].tips[0]["K_I"] == pytest.approx(handbook, rel=0.01)


def shown_table(page, name):
    """Save the page's block of plain text under that name."""
    text = (DOCS / page).read_text(encoding="utf-8")
    Path(name).write_text(text.split("```text\n")[1].split("```")[0], encoding="utf-8")


def pull_the_steps():
    shown_table("series.md", "steps.csv")
    for number in (1, 2, 3):
        series.pulled(f"step_{number}.csv", 500 * number, number)


@pytest.mark.slow
def test_series(command):
    pull_the_steps()
    follow(command, "series.md", small=series.PLAIN)
    (run,) = load_result("outputs/series").runs
    assert run.engineering[0]["E1"] == pytest.approx(series.E, rel=0.01)
    assert run.preload == pytest.approx(100, abs=5) and [step["time"] for step in run.steps] == [10, 20, 30]


@pytest.mark.slow
def test_coupons(command):
    pull_the_steps()
    series.pulled("across.csv", 2000, 4)
    follow(command, "coupons.md", small=[*series.PLAIN, "data.points=300"])
    (demo,), (plate,) = (load_result(f"outputs/{name}").runs for name in ("demo", "plate"))
    lamina = {"E1": 45000, "E2": 13000, "G12": 5500, "nu12": 0.29, "angle_deg": 0}
    assert demo.identifiable and not any(coupon["identifiable"] for coupon in demo.coupons)
    assert demo.engineering[0] == pytest.approx(lamina, rel=0.03, abs=1e-6)
    assert plate.agreement["agree"] and plate.engineering[0]["E1"] == pytest.approx(series.E, rel=0.005)
    plans = sorted(rows("outputs/plans/summary.csv"), key=lambda row: int(row["rank"]))
    assert [row["specimen.holes.0.radius"] for row in plans] == ["6", "6", "2", "2"]
    assert [row["rank"] for row in rows("outputs/next/summary.csv")] == ["1", ""]  # two alike tell too little


@pytest.mark.slow
def test_cracks(command):
    shown_table("cracks.md", "fatigue.csv")
    for number in (1, 2, 3):
        series.opened(f"stage_{number}.csv", (0.4 * number, 0), 300, number)
    follow(command, "cracks.md", small=series.CRACKED[1:])
    (tip,), (fatigue,) = (load_result(f"outputs/{name}").runs for name in ("tip", "fatigue"))
    assert tip.center == pytest.approx((0.8, 0), abs=0.03)
    assert tip.fracture["K_I"] == pytest.approx(300, rel=0.01)
    assert fatigue.growth[0]["da_dN"] == pytest.approx([0.4 / 2000] * 2, rel=0.05)


@pytest.mark.slow
def test_maps(command):
    maps.write_patched("field.csv")
    names = follow(command, "maps.md", small=["data.points=600", *series.PLAIN])
    assert load_result("outputs/demo").runs[0].l1_error < 0.06
    for folder in ("map", "regions"):
        moduli = [each["E1"] for each in load_result(f"outputs/{folder}").runs[0].engineering]
        assert moduli == pytest.approx([maps.E, maps.E / 2], rel=0.12)
    for stiffness, cells in (
        (names["fit"].stiffness, names["fit"].cells),
        (names["trained"], names["energy"].cells),
    ):
        distances = maps.distances(cells.centers)
        shear = [float(stiffness[part, 2].median()) for part in (distances < 0.7, distances > 1.5)]
        assert shear == pytest.approx([maps.G / 2, maps.G], rel=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("page", ["sweeps.md", "results.md"])
def test_other_pages(command, page):
    follow(command, page)


@pytest.mark.slow
def test_optimizers(command, monkeypatch):
    module = next(text for language, text in examples(DOCS / "optimizers.md") if language == "python")
    Path("my_penalty.py").write_text(module, encoding="utf-8")
    monkeypatch.setattr(sys, "path", [*sys.path])
    names = follow(command, "optimizers.md")
    assert Path("outputs/optimizers/optimizers.png").exists() and Path("outputs/weights/l_curve.png").exists()
    assert load_result("outputs/huber").runs[0].adam.penalty > 0
    truth, domain, start = names["truth"], names["domain"], names["start"]
    assert names["fit"].material.l1_error(truth, domain) < 0.1
    trained = Material(names["stiffness"], start.edges_deg)
    assert (trained.l1_error(truth, domain) < 0.7 * start.l1_error(truth, domain)).all()
    assert names["product"].sum() > 0  # J₀ is convex
