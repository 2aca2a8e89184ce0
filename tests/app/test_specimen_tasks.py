"""Solving and fitting whole specimens by the command."""

import math
from pathlib import Path

import meshio
import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.app.jobs import interrupt, rows, saved, watch
from torchdmol import load_result
from torchdmol.app.cli import main
from torchdmol.inverse.workflows import stages

STRIP = [
    "experiment=specimen",
    "specimen.outline={rectangle:[-10,-40,10,40]}",
    "specimen.window={rectangle:[-11,-12,11,12]}",
    "specimen.thickness=2",
    "load.force=2000",
    "load.section=[[-10,9],[10,9]]",
    "load.edges=[{on:[[-10,-40],[10,-40]],traction:[0,-1]},{on:[[-10,40],[10,40]],traction:[0,1]}]",
    "material.phases=[{E:70000,nu:0.3}]",
    "material.symmetry=isotropic",
    "specimen.refine_placement=false",
    "data.camera=fixed",
    "data.points=400",
    "output.figures=false",
]
CRACK = "specimen.cracks=[[[-5,0],[5,0]]]"
K_I = 1.1867 * 50 * math.sqrt(5 * math.pi)  # Isida: a centre crack through half of a long strip


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("specimen")
    inclusion = "specimen.regions=[{name:pin,center:[0,-7],radius:3}]"
    materials = "material.phases=[{name:pin,E:20000,nu:0.3},{E:70000,nu:0.3}]"
    known = "material.known=[{region:pin,nu:0.3}]"
    main([*STRIP, CRACK, inclusion, materials, known, "output.figures=true", f"hydra.run.dir={folder}"])
    return folder


def test_an_inversion_reports_regions_and_tips(fitted):
    (record,), result = saved(fitted)["runs"], load_result(fitted)
    (run,), (base, pin) = result.runs, record["regions"]
    assert (base["name"], pin["name"], base["symmetry"]) == ("base", "pin", "isotropic")
    for region, modulus in ((base, 70000), (pin, 20000)):
        assert (
            abs(region["engineering"]["E1"] - modulus) < 4 * region["engineering_std"]["E1"] < 0.1 * modulus
        )
    assert run.material["pin"][0] == pin["stiffness"]["a11"] and run.std[1, 0] == pin["std"]["a11"]
    assert result.truth["pin"][2] == pytest.approx(20000 / 2.6) and 0 < run.l1_error < 6 * result.error_floor
    assert [tip["at"][0] for tip in run.tips] == pytest.approx([-5, 5], abs=0.1)
    assert all(0 < tip["K_I_std"] < 0.05 * tip["K_I"] and tip["at_std"][0] > 0 for tip in run.tips)
    assert run.trusted and "tip_2_shift_x" in run.imperfections and run.singular_points == ()


def test_its_files_agree_with_its_result(fitted):
    (run,) = load_result(fitted).runs
    assert [float(row["E1"]) for row in rows(fitted / "regions.csv")] == [c["E1"] for c in run.engineering]
    assert [float(row["K_I_std"]) for row in rows(fitted / "tips.csv")] == [t["K_I_std"] for t in run.tips]
    assert f"{run.engineering[1]['E1']:.9E}" in (fitted / "materials.inp").read_text().split("NAME=pin")[1]
    page = (fitted / "report.html").read_text(encoding="utf-8")
    assert page.count("<img") == 6 and "At tip 2" in page and "tip 2 moved" in page
    events = EventAccumulator(str(fitted / "tensorboard")).Reload()
    assert (
        events.Scalars("refine/l1_error")[-1].value < 0.05 and "figures/specimen" in events.Tags()["images"]
    )


def test_its_fields_cover_each_region(fitted):
    mesh = meshio.read(fitted / "fields.vtu")
    corners = mesh.cells_dict["triangle"]
    a, b, c = mesh.points[corners].transpose(1, 0, 2)
    areas, region = np.cross(b - a, c - a)[:, 2] / 2, mesh.point_data["region"][corners[:, 0]]
    assert areas.min() > 0
    assert np.bincount(region, areas)[1:] == pytest.approx([480 - 9 * math.pi, 9 * math.pi], rel=2e-3)
    mean = areas @ mesh.point_data["stress_yy"][corners].mean(1) / 480
    assert mean == pytest.approx(50, rel=0.01)  # the same force crosses every height


def test_a_forward_solution_carries_the_force(command):
    notch = "specimen.holes=[{polygon:[[11,30],[9.5,31],[11,32]]}]"
    assert command(*STRIP, CRACK, notch, "task=forward", "solver.order=4").status == 0
    (run,) = load_result("run").runs
    assert [tip["K_I"] for tip in run.tips] == pytest.approx([K_I, K_I], rel=3e-3)
    assert [point["at"] for point in run.singular_points] == [pytest.approx([9.5, 31])]
    assert np.median(meshio.read("run/fields.vtu").point_data["stress_yy"]) == pytest.approx(50, rel=0.1)


@pytest.mark.slow
def test_fracture_gives_every_tip_and_checks_the_force(command):
    reply = command(*STRIP, CRACK, "task=fracture", "domain.refine_center=false")
    (run,) = load_result("run").runs
    assert [tip["K_I"] for tip in run.tips] == pytest.approx([K_I, K_I], rel=0.01)
    assert run.imperfections["force_factor"]["value"] == pytest.approx(1, abs=0.01)
    assert "tip_1_shift_x" not in run.imperfections and "times load.force" in reply.out


@pytest.mark.slow
def test_ratios_get_no_card_and_no_intensity(command):
    reply = command(*STRIP, CRACK, "load.force=null", "specimen.refine_tips=false")
    (run,) = load_result("run").runs
    assert run.relative and run.l1_error is None and len(run.tips) == 2 and "K_I" not in run.tips[0]
    assert "left out" in reply.out and not Path("run/materials.inp").exists()


@pytest.mark.slow
def test_a_sweep_resumes_realization_by_realization(command, monkeypatch):
    sweep = ["-m", *STRIP, "noise.level=0.001,0.004", "noise.realizations=2"]
    with monkeypatch.context() as patch:
        interrupt(patch, stages, "fit_specimen", 2)
        assert command(*sweep).status == 130
    fits = watch(monkeypatch, stages, "fit_specimen")
    assert command(*sweep, "resume=true").status == 0
    assert len(fits) == 4  # three remained, and the first is fitted again for the figures
    table = rows("run/summary.csv")
    stds = [float(row["base_E1_std"]) for row in table]
    assert len({row["base_E1"] for row in table}) == 4 and stds[2] == pytest.approx(4 * stds[0], rel=0.3)
    assert Path("run/summary.png").exists()
    assert command(*STRIP, "noise.realizations=2", "noise.batch_size=1", into="whole").status == 0
    for one, other in zip(load_result("whole").runs, load_result("run/0").runs, strict=True):
        assert one.engineering[0] == pytest.approx(other.engineering[0], rel=1e-9, abs=1e-9)
