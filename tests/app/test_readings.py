"""``load.sections`` from the command: in each task that takes a force, and with two load cells."""

import math
from pathlib import Path

import pytest
import torch

from tests.app.jobs import interrupt, saved, write_field
from tests.inverse.test_readings import CROSS, LAMINA, MOMENT, E, bent, biaxial
from torchdmol import load_result

HELD = ["data.camera=fixed", "specimen.refine_placement=false", "specimen.dimension_std=0"]
BEAM = [
    "experiment=specimen",
    "specimen.outline={rectangle:[-60,0,60,20]}",
    "specimen.window={rectangle:[-20,-1,20,21]}",
    "specimen.thickness=5",
    "material.symmetry=isotropic",
    "load.sections=[{on:[[0,-1],[0,21]],moment:force,factor:10},{on:[[0,-1],[0,21]],force:0}]",
    *HELD,
]
PLAIN = [*BEAM, "output.figures=false"]
ENDS = ",".join(f'{{on:[[{x},0],[{x},20]],traction:["{x}*(y-10)",0]}}' for x in (-60, 60))
SIMULATED = [f"load.edges=[{ENDS}]", f"load.force={MOMENT / 10}", f"material.phases=[{{E:{E},nu:0.3}}]"]


def save(name, field):
    write_field(name, field.points, field.values, "x [mm],y [mm],u [mm],v [mm]")


@pytest.mark.slow
@pytest.mark.parametrize("task", [["task=invert"], ["task=map", "map.cells=60", "map.iterations=2"]])
def test_a_file_and_a_moment(command, task):
    save("beam.csv", bent())
    assert command(*PLAIN, *task, "data.path=beam.csv", f"load.force={MOMENT / 10}").status == 0
    assert load_result("run").runs[0].engineering[0]["E1"] == pytest.approx(E, rel=0.01)


@pytest.mark.slow
def test_a_simulation_is_scaled_to_the_moment_and_can_be_planned(command):
    assert command(*BEAM, *SIMULATED, "data.points=500").status == 0
    assert load_result("run").runs[0].l1_error < 0.01
    assert (
        command(*PLAIN, *SIMULATED, "task=plan", "data.points=500", "noise.std=2e-4", into="plan").status == 0
    )
    assert 0 < load_result("plan").runs[0].relative_std < 0.01
    pulled = "load.edges=[{on:[[-60,0],[-60,20]],force:[-1,0]},{on:[[60,0],[60,20]],force:[1,0]}]"
    assert "No multiple of the load" in command(*PLAIN, *SIMULATED, pulled, into="other").err


@pytest.mark.slow
def test_a_column_of_another_name_is_read_in_newtons(command):
    for number in (1, 2):
        field = bent(seed=number)
        save(f"{number}.csv", field.with_values(field.values * number))
    Path("steps.csv").write_text(
        f"file,Ram [kN]\n1.csv,{MOMENT / 1e4}\n2.csv,{MOMENT / 5e3}\n", encoding="utf-8"
    )
    keys = [*PLAIN, "data.steps=steps.csv", "load.preload=0"]
    assert command(*keys, "load.sections=[{on:[[0,-1],[0,21]],moment:ram,factor:10}]").status == 0
    assert load_result("run").runs[0].engineering[0]["E1"] == pytest.approx(E, rel=0.01)
    assert "It has: Ram" in command(*keys, "load.sections=[{on:[[0,-1],[0,21]],moment:jack}]", into="b").err


@pytest.mark.slow
def test_two_load_cells_go_on_after_an_interruption(command, monkeypatch):
    rows = [(4000, 500), (4000, 2500), (1000, 2500)]
    for number, pair in enumerate(rows):
        save(f"{number}.csv", biaxial(*pair, number).data)
    lines = [f"{number}.csv,{x},{y}" for number, (x, y) in enumerate(rows)]
    Path("steps.csv").write_text("\n".join(["file,force x [N],force y [N]", *lines]), encoding="utf-8")
    job = [
        "experiment=specimen",
        f"specimen.outline={{polygon:{CROSS}}}",
        "specimen.holes=[{center:[0,0],radius:4}]",
        "specimen.window={rectangle:[-32,-32,32,32]}",
        "specimen.thickness=2.5",
        "load.sections=[{on:[[26,-16],[26,16]],force:force x},{on:[[-16,26],[16,26]],force:force y}]",
        "data.steps=steps.csv",
        "output.checkpoint_seconds=0",
        *HELD,
    ]
    interrupt(monkeypatch, torch, "save", 6)
    assert [command(*job).status, command(*job, "resume=true").status] == [130, 0]
    (run,) = load_result("run").runs
    assert run.trusted and ((run.material["base"] - LAMINA).abs() < 4 * run.std[0]).all()
    assert [step["force y"] for step in saved("run")["runs"][0]["steps"]] == [500, 2500, 2500]
    assert [step["force"] for step in run.steps] == pytest.approx([math.hypot(*pair) for pair in rows])


@pytest.mark.parametrize(
    ("key", "message"),
    [
        ("load.sections=3", "must be a list"),
        ("load.sections=[{on:[[0,0],[0,20]],torque:1}]", "has `on`, and some of force, moment"),
        ("load.sections=[{on:[[0,0],[0,20]],force:ram}]", "there is no table of steps"),
        ("load.sections=[{on:[[40,0],[40,20]],force:1}]", "Entry 1 of load.sections, from (40, 0)"),
        ("load.section=[[0,0],[0,20]]", "takes the place of load.section"),
    ],
)
def test_bad_sections_name_their_cause(command, key, message):
    save("beam.csv", bent())
    reply = command(*PLAIN, "data.path=beam.csv", key)
    assert reply.status == 1 and message in reply.err


def test_a_beam_is_traced_and_drawn_with_no_section(command):
    save("beam.csv", bent())
    assert command("experiment=specimen", "data.path=beam.csv", "task=inspect").status == 0
    inspection = saved("run")["inspection"]
    assert list(inspection["suggestion"]) == ["specimen.outline"] and "test=bend" in inspection["refusal"]
    assert Path("run/data.png").exists()
