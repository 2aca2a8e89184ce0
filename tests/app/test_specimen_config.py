"""The keys of a whole specimen, and ``task=inspect``."""

import shlex
from pathlib import Path

import ezdxf
import numpy as np
import pytest

from tests.app.jobs import saved, write_field
from torchdmol import load_result
from torchdmol.app.config.schema import Config
from torchdmol.app.config.specimen import SpecimenSetup

PLAIN = ["output.figures=false"]
FILE = ["experiment=specimen", "data.path=field.csv", *PLAIN]
LOOK = [*FILE, "task=inspect"]
STRIP = ["specimen.outline={rectangle:[-10,-50,10,50]}", "specimen.window={rectangle:[-11,-15,11,15]}"]
CELL = ["load.force=1000", "specimen.thickness=2", "load.section=[[-10,9],[10,9]]"]


@pytest.fixture(autouse=True)
def field(command):
    points = np.mgrid[-9.5:9.6:0.5, -15:15.1:0.5].reshape(2, -1).T
    points = points[np.hypot(*points.T) > 3.4]
    for name, unit in (("field.csv", "mm"), ("metres.csv", "m")):
        write_field(name, points, points * [-3e-4, 1e-3], ",".join(f"{c} [{unit}]" for c in "xyuv"))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["load.force=5"], "load.force cannot apply: this job is for a domain"),
        (["specimen.thickness=2", "load.edges=[1]"], "specimen.thickness, load.edges cannot apply"),
        (["material.symmetry=auto"], "for a whole specimen"),
        (STRIP, "domain.radius cannot apply"),
        (FILE, "specimen.outline"),
        ([*LOOK, "specimen.holes=[{center:[0,0],radius:3}]"], "no specimen.outline"),
        ([*FILE, *STRIP, "adam.lr=0.1", "refine.enabled=false"], "adam.lr, refine.enabled cannot apply"),
        ([*FILE, *STRIP, "domain.center=[1,2]"], "domain.center cannot apply"),
        ([*FILE, *STRIP, "solver.order=3"], "its own mesh"),
        ([*FILE, *STRIP, "load.boundary=[0,y]"], "load.boundary cannot apply"),
        ([*FILE, *STRIP, "load.force_std=3"], "no load.force"),
        ([*FILE, *STRIP, *CELL, "specimen.thickness=null"], "specimen.thickness"),
        ([*FILE, *STRIP, *CELL, "data.path=metres.csv"], "would call them MPa"),
        ([*FILE, *STRIP, "domain.refine_center=true", "specimen.refine_tips=false"], "disagree"),
        ([*FILE, *STRIP, "specimen.holes={center:[0,0],radius:3}"], "must be a list"),
        ([*FILE, *STRIP, "material.phases=[{from_deg:0,to_deg:360,E:1,nu:0.3}]"], "no angles"),
        ([*FILE, *STRIP, "material.phases=[{E:1,nu:0.3},{E:2,nu:0.3}]"], "two entries"),
        ([*FILE, *STRIP, "material.phases=[{name:weld,E:1,nu:0.3}]"], "has the regions base"),
        ([*FILE, *STRIP, "task=fracture", "material.known=[{region:base,E:1}]"], "whole stiffness"),
        (["experiment=open_hole", "task=fracture", "material.known=[{E:1,nu:0.3}]"], "known cannot apply"),
        ([*FILE, *STRIP, "data.exclude_faces=inf"], "must be finite"),
        (["noise.realizations=1000000000"], "at most 1,000,000"),
        ([*FILE, "specimen.outline={dxf:'~typo/absent.dxf'}"], "absent.dxf"),
        ([*FILE, "specimen.outline={dxf:absent.dxf}"], "absent.dxf"),
        (["experiment=open_hole", "load.edges=null"], "Nothing loads"),
        (["experiment=open_hole", "load.edges=[{force:[0,1]}]"], "has `on`"),
        (["experiment=open_hole", "load.traction=[0,1]"], "it has no cuts"),
        (["experiment=open_hole", "task=forward", "specimen.window=null"], "load.force=null"),
    ],
)
def test_a_key_that_cannot_apply_is_named(command, arguments, words):
    reply = command(*arguments)
    assert reply.status == 1 and words in reply.err and "Traceback" not in reply.err
    assert not Path("run/result.json").exists()


@pytest.mark.parametrize(
    ("center", "tips", "found"), [(True, "auto", True), ("no", "auto", False), ("auto", True, True)]
)
def test_refine_center_stands_for_refine_tips(center, tips, found):
    config = Config()
    config.domain.refine_center, config.specimen.refine_tips = center, tips
    assert SpecimenSetup(config).unknowns.refine_tips is found


@pytest.mark.slow
def test_a_shape_is_replaced_by_one_of_another_form(command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/disc.yaml").write_text(
        "# @package _global_\ndefaults: [open_hole, _self_]\n"
        "specimen: {outline: {rectangle: null, center: [0, 0], radius: 9}}\n"
    )
    look, disc = ["task=inspect", "data.path=field.csv", *PLAIN], "={center:[0,0],radius:9}"
    for name, arguments in {
        "outline": ["experiment=open_hole", "specimen.outline" + disc],
        "window": ["experiment=open_hole", "++specimen.window" + disc],
        "file": ["--config-dir", "mine", "experiment=disc"],
    }.items():
        assert command(*arguments, *look, into=name).status == 0
        assert saved(name)["inspection"]["region_areas"] == {"base": pytest.approx(65 * np.pi, rel=1e-4)}


def test_the_key_on_survives_yaml(command):
    Path("mine/experiment").mkdir(parents=True)
    Path("mine/experiment/bar.yaml").write_text(
        "# @package _global_\ntask: forward\nspecimen: {outline: {rectangle: [0, 0, 2, 1]}}\n"
        "material: {phases: [{E: 1, nu: 0}]}\nload: {edges: [{on: [[0, 0], [0, 1]], displacement: [0, 0]}]}\n"
    )
    reply = command("--config-dir", "mine", "experiment=bar", "solver.order=2", *PLAIN)
    assert reply.status == 0, reply.err


@pytest.mark.slow
def test_the_suggested_drawing_can_be_pasted(command):
    reply = command(*LOOK, "output.figures=true")
    pasted = shlex.split(
        " ".join(
            line.rstrip("\\")
            for line in reply.out.splitlines()
            if line.startswith("  'specimen") or line.startswith("  'load")
        )
    )
    assert len(pasted) == 4 and "edges of the data, not of the specimen" in reply.out
    assert "specimen.holes=[{center:[0.0,0.0],radius:3.5" in Path("run/report.html").read_text(
        encoding="utf-8"
    )
    assert command(*LOOK, *pasted, *CELL[:2], into="next").status == 0
    found = load_result("next").inspection
    assert (
        found["refusal"] is None and found["has_scale"] and found["edge_lengths"]["cut"] == pytest.approx(38)
    )


def test_a_domain_gets_no_suggestion(command):
    reply = command("experiment=measured", *LOOK[1:], "domain.center=[1,2]")
    assert reply.status == 0 and saved("run")["inspection"] is None


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("load.section=[[-5,9],[10,9]]", "can go round"),
        ("specimen.window=null", "has no cut"),
        ("data.exclude_faces=20", "Only 0 data points"),
    ],
)
def test_inspect_reports_what_a_fit_would_refuse(command, change, words):
    reply = command(*LOOK, *STRIP, *CELL, change)
    assert reply.status == 0 and "A fit would be refused" in reply.out and words in reply.out
    assert words in command(*FILE, *STRIP, *CELL, change, into="fit").err


@pytest.mark.slow
def test_inspect_draws_every_part(command):
    parts = [
        "specimen.cracks=[[[-11,5],[-6,5]]]",
        "specimen.regions=[{name:'$^$',rectangle:[-11,-12,11,-8]}]",
    ]
    reply = command(*LOOK, *STRIP, *parts, "output.figures=true")
    found = saved("run")["inspection"]
    assert found["edge_lengths"] == pytest.approx({"free": 60, "cut": 40, "crack": 4, "interface": 40})
    assert found["tips"] == [[-6, 5]] and "only ratios" in reply.out
    assert {path.name for path in Path("run").glob("*.png")} == {"data.png", "specimen.png"}


@pytest.mark.slow
def test_a_dxf_file_is_known_by_its_content(command):
    def draw(name, width):
        document = ezdxf.new()
        document.modelspace().add_lwpolyline(
            [(-width, -20), (width, -20), (width, 20), (-width, 20)], close=True
        )
        document.saveas(name)

    draw("a.dxf", 10)
    assert command(*LOOK, "specimen.outline={dxf:a.dxf}").status == 0
    Path("a.dxf").rename("b.dxf")
    assert "already finished" in command(*LOOK, "specimen.outline={dxf:b.dxf}", "resume=true").out
    draw("a.dxf", 11)
    assert "a DXF file has changed" in command(*LOOK, "specimen.outline={dxf:a.dxf}", "resume=true").err


@pytest.mark.parametrize(
    ("header", "drawn", "more", "note"),
    [
        (ezdxf.units.IN, 1 / 25.4, "", "is in in, and was converted to mm"),
        (ezdxf.units.CM, 0.1, "", "converted to mm"),
        (ezdxf.units.M, 1, "", "says m, but its numbers fit the data as mm"),
        (ezdxf.units.IN, 1, "", "give it scale:25.4"),
        (ezdxf.units.IN, 0.5, ",scale:2", None),
        (ezdxf.units.MM, 1, "", None),
    ],
)
def test_a_drawing_is_brought_to_the_unit_of_the_data(command, monkeypatch, header, drawn, more, note):
    monkeypatch.setenv("HOME", str(Path.cwd()))
    document = ezdxf.new(units=header)
    corners = drawn * np.array([(-10, -50), (10, -50), (10, 50), (-10, 50)])
    document.modelspace().add_lwpolyline(corners.tolist(), close=True)
    document.modelspace().add_line((0, -4 * drawn), (0, 4 * drawn))
    document.saveas("a.dxf")
    reply = command(*LOOK, "data.unit=mm", f"specimen.outline={{dxf:'~/a.dxf'{more}}}", STRIP[1])
    found = saved("run")["inspection"]
    assert found["region_areas"] == pytest.approx({"base": 600}) and "close no contour" in reply.out
    assert len(found["warnings"]) == 1 + bool(note) and (note or "Left out") in found["warnings"][0]


@pytest.mark.parametrize("folder", ["Müller", "Probe (1)", "~±45°"])
def test_the_hint_for_a_path_works_when_it_is_followed(command, folder):
    Path(folder).mkdir()
    Path("field.csv").rename(Path(folder, "field.csv"))
    reply = command(*LOOK, f"data.path=./{folder}/field.csv")
    assert reply.status == 1
    hint = shlex.split(reply.err.split("Write it as:\n")[1].splitlines()[0])
    assert command(*LOOK, *hint).status == 0


@pytest.mark.parametrize("name", ["±45", "Probe (1)"])
def test_a_coupon_may_have_a_laboratory_name(command, name):
    given = [*LOOK, *STRIP, "material.symmetry=isotropic"]
    refusal = command(*given, f"coupons=[{{name:{name},angle_deg:45}}]").err
    assert command(*given, *shlex.split(refusal.split("Write it as:\n")[1].splitlines()[0])).status == 0
    assert Path("run/coupons", name, "result.json").exists()
