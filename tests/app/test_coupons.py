"""Several specimens, and plans, by the command."""

from pathlib import Path

import pytest

from tests.app.jobs import interrupt, rows, saved
from tests.app.series import PLAIN, STRIP, E, pulled
from torchdmol import load_result
from torchdmol.app.jobs import coupons

PLAN = ["experiment=plan", *PLAIN, "data.points=300"]
PAIR = "coupons=[{name:a,data:{path:a.csv}},{name:b,data:{path:b.csv},specimen:{thickness:%s}}]"


@pytest.mark.slow
def test_coupons_that_differ_are_not_trusted_and_resume(command, monkeypatch):
    pulled("a.csv", 2000, 1)
    pulled("b.csv", 2000, 2)
    job = [*STRIP, "load.force=2000", PAIR % 2.5]
    with monkeypatch.context() as patch:
        interrupt(patch, coupons, "combine", 1)
        assert command(*job).status == 130
    assert "already holds an unfinished run" in command(*job).err
    pulled("b.csv", 2000, 3)
    assert "has changed" in command(*job, "resume=true").err
    pulled("b.csv", 2000, 2)
    reply = command(*job, "resume=true")
    (run,) = load_result("run").runs
    own = [coupon["regions"][0]["engineering"]["E1"] for coupon in run.coupons]
    assert own == pytest.approx([E, E * 2 / 2.5], rel=0.005) and own[1] < run.engineering[0]["E1"] < own[0]
    assert run.agreement["agree"] is run.trusted is False and "do not agree" in reply.out
    assert load_result("run/coupons/b").runs[0].engineering[0]["E1"] == own[1]
    assert float(rows("run/regions.csv")[0]["E1"]) == run.engineering[0]["E1"]


@pytest.mark.slow
def test_a_coupon_is_turned_anticlockwise(command):
    lamina = "material.phases=[{E1:45000,E2:13000,G12:5500,nu12:0.29,angle_deg:10}]"
    assert (
        command(*PLAN, "task=invert", "noise.std=1e-4", lamina, "coupons=[{name:a,angle_deg:25}]").status == 0
    )
    (run,) = saved("run")["runs"]
    angles = [each["regions"][0]["engineering"]["angle_deg"] for each in (run, run["coupons"][0])]
    assert angles == pytest.approx([10, 35], abs=1)


@pytest.mark.slow
def test_a_plan_scales_with_the_noise(command):
    assert command(*PLAN, "noise.std=null", "noise.level=0.002", "output.figures=true").status == 0
    (run,) = load_result("run").runs
    assert command(*PLAN, f"noise.std={2 * run.coupons[0]['noise_std']}", into="double").status == 0
    assert load_result("double").runs[0].relative_std == pytest.approx(2 * run.relative_std, rel=0.02)
    assert Path("run/coupons.png").exists() and not Path("run/materials.inp").exists()


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["coupons=3"], "list of mappings"),
        (["coupons=[{name:a},{name:A}]"], "name of its own"),
        (["coupons=[{name:'../a'}]"], "name of its own"),
        (["coupons=[{name:a,angle:3}]"], "got angle"),
        (["coupons=[{name:a,angle_deg:steep}]"], "steep"),
        (["coupons=[{name:a,load:{forse:3}}]"], "Coupon a: There is no key load.forse"),
        (["coupons=[{name:a},{name:b,specimen:{holes:[{center:[0,0]}]}}]"], "Coupon b: "),
        (["coupons=[{name:a},{name:b,data:{unit:in}}]", "material.unit=null"], "in one unit"),
        (["task=invert", "coupons=[{name:a,data:{path:a.csv}},{name:b}]"], "Coupon b has no data"),
        (["task=fracture", "coupons=[{name:a}]"], "on each alone"),
        (["task=invert"], "specimen.angle_deg cannot apply"),
        (["noise.std=null", "noise.level=0"], "needs the noise"),
        (["data.path=a.csv"], "no data"),
    ],
)
def test_a_faulty_list_or_plan_is_refused(command, arguments, words):
    reply = command(*PLAN, *arguments)
    assert reply.status == 1 and words in reply.err
