import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import shapely
import yaml
from matplotlib.image import imread
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from tests.app import series
from tests.app.jobs import interrupt, rows, saved, watch
from tests.app.maps import CENTER, DEMO, FORCE, RADIUS, SMALL, STRIP, E, distances, write_patched
from torchdmol import load_result
from torchdmol.app.cli import main
from torchdmol.app.jobs import inversion
from torchdmol.inverse.workflows import stages
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.model.stiffness import NAMES

ONE_FILE = [*STRIP, "data.path=field.csv", f"load.force={FORCE}"]
ALONE = ["experiment=soft_patch", "data.points=1500", "refine.enabled=false", *series.PLAIN]
DRAWS = [*DEMO, "map.cells=60", "map.iterations=6", "noise.realizations=2", "output.checkpoint_seconds=0"]


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    """With figures, of a file whose name YAML and Hydra would misread, and with the left edge unresolved."""
    folder = tmp_path_factory.mktemp("mapped")
    write_patched(folder / "a: ${b}.csv")
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        patch.setattr(MapFit, "resolved", property(lambda fit: fit.cells.centers[:, 0] > -15))
        main([*ONE_FILE, r"data.path='a: \${b}.csv'", "output.figures=true", "hydra.run.dir=run"])
    return folder / "run"


def columns(folder, *names):
    return np.array([[float(row[name]) for name in names] for row in rows(Path(folder, "map.csv"))])


def moduli(folder):
    """The medians of the map inside the patch and away from it."""
    table = columns(folder, "x", "y", "E1")
    away = distances(table[:, :2]).numpy()
    return [np.median(table[part, 2]) for part in (away < 0.7, away > 1.5)]


def steps_of(folder, tag):
    return [point.step for point in EventAccumulator(f"{folder}/tensorboard").Reload().Scalars(tag)]


def test_the_table_has_the_stiffness_at_each_point_used(mapped):
    table = rows(mapped / "map.csv")
    assert list(table[0])[:8] == ["x", "y", *NAMES] and len(table) == saved(mapped)["data"]["points_used"]
    assert moduli(mapped) == pytest.approx([E / 2, E], rel=0.05)
    a11, a12, modulus = columns(mapped, "a11", "a12", "E1").T
    assert modulus == pytest.approx(a11 - a12**2 / a11, rel=1e-6)
    away = distances(columns(mapped, "x", "y"))
    names = {(row["region"], bool(d < 1)) for row, d in zip(table, away, strict=True) if not 0.6 < d < 1.4}
    assert names == {("region_1", True), ("base", False)}


def test_the_result_has_the_region_with_its_outline(mapped):
    (run,) = load_result(mapped).runs
    (outline,), (base, patch) = run.map["outlines"], run.regions
    disc, found = shapely.Point(CENTER).buffer(RADIUS), shapely.Polygon(np.array(outline["polygon"])[:, :2])
    assert outline["name"] == patch["name"] and (disc & found).area > 0.7 * (disc | found).area
    assert patch["center"] == pytest.approx(CENTER, abs=1) and base["area"] + patch["area"] == pytest.approx(
        2000
    )
    assert patch["engineering"]["E1"] == pytest.approx(E / 2, rel=0.05)
    assert 0 < patch["engineering_std"]["E1"] < 0.05 * E and run.l1_error is None


def test_the_vtu_has_each_cell(mapped):
    mesh = meshio.read(mapped / "fields.vtu")
    corners, (modulus,) = mesh.cells[0].data, mesh.cell_data["E1"]
    away = distances(mesh.points[corners].mean(1)[:, :2]).numpy()
    assert [np.median(modulus[part]) for part in (away < 0.7, away > 1.5)] == pytest.approx(
        [E / 2, E], rel=0.05
    )
    assert set(mesh.point_data["region"][corners[away < 0.5]].ravel()) == {2}
    assert {*NAMES, "uncertainty", "resolved"} <= set(mesh.cell_data)


def test_what_is_not_resolved_is_grey(mapped):
    pixels = np.round(255 * imread(mapped / "map.png")[..., :3])
    assert 0.03 < (pixels == [0xB4, 0xBA, 0xC1]).all(-1).mean() < 0.125
    assert saved(mapped)["runs"][0]["map"]["resolved_share"] == pytest.approx(0.875, abs=0.04)
    x, resolved = columns(mapped, "x", "resolved").T
    assert resolved[x > -11].all() and not resolved[x < -19].any()


@pytest.mark.slow
def test_the_report_and_tensorboard_show_the_map(mapped):
    page = (mapped / "report.html").read_text(encoding="utf-8")
    assert page.count('alt="map"') == 1 and page.index('alt="map"') < page.index("Uncertainty budget")
    assert page.index("region_1</th>") < page.index('alt="map"') < page.index("Where the regions are")
    assert steps_of(mapped, "adam/J") == list(range(30)) and steps_of(mapped, "refine/misfit_rms")
    assert "figures/map" in EventAccumulator(f"{mapped}/tensorboard").Reload().Tags()["images"]


@pytest.mark.slow
def test_the_regions_can_be_edited_and_run_from_another_folder(mapped, command):
    shutil.copytree(mapped / "experiment", "mine/experiment")
    path = Path("mine/experiment/regions.yaml")
    keys = yaml.safe_load(path.read_text())
    keys["specimen"]["regions"] = [{"name": "damage", "center": CENTER, "radius": RADIUS}]
    path.write_text("# @package _global_\n" + yaml.safe_dump(keys))
    reply = command("--config-dir", "mine", "experiment=regions", "output.figures=false")
    assert reply.status == 0, reply.err
    (run,) = load_result("run").runs
    assert run.material.names == ("base", "damage") and run.trusted
    assert [each["E1"] for each in run.engineering] == pytest.approx([E, E / 2], rel=0.01)


@pytest.mark.slow
def test_the_truth_only_scores_the_demonstration(command):
    reply = command(*DEMO)
    (run,) = load_result("run").runs
    assert "L¹ error" in reply.out and "--config-dir run experiment=regions" in reply.out
    assert 0 < run.l1_error < 0.06 and run.l1_error < run.adam_l1_error < 0.2
    as_synthetic = ["specimen.dimension_std=0", "data.thermal_strain_std=0"]
    blind = ["--config-dir", "run", "experiment=regions", "output.figures=false"]
    command(*blind, "task=map", "specimen.regions=null", *SMALL[:2], *as_synthetic, into="blind")
    assert columns("blind", *NAMES) == pytest.approx(columns("run", *NAMES), rel=1e-4)
    assert command(*blind, into="regions").status == 0
    assert [each["E1"] for each in load_result("regions").runs[0].engineering] == pytest.approx(
        [E, E / 2], rel=0.15
    )


@pytest.mark.slow
def test_adam_alone(command):
    assert command(*ALONE).status == 0
    (run,) = load_result("run").runs
    assert run.l1_error == pytest.approx(run.adam_l1_error) and run.map["factor_range"][0] < 0.65
    assert run.std is None and run.material.names == ("base",) and not Path("run/experiment").exists()
    assert "uncertainty" not in rows("run/map.csv")[0]


@pytest.mark.slow
def test_without_a_force_the_map_is_of_ratios(command):
    write_patched("field.csv")
    assert command(*ONE_FILE, "load.force=null", "load.section=null").status == 0
    soft, rest = moduli("run")
    assert load_result("run").runs[0].relative and soft / rest == pytest.approx(0.5, rel=0.06)
    assert np.median(columns("run", "a11")) == pytest.approx(1, rel=0.02)


@pytest.mark.slow
def test_realizations_share_adam_and_resume(command, monkeypatch):
    steps = watch(monkeypatch, inversion.AdamStage, "step")
    command(*DRAWS, into="whole")
    for owner, name, call in ((inversion.AdamStage, "step", 4), (stages, "map_after_adam", 2)):
        with monkeypatch.context() as patch:
            interrupt(patch, owner, name, call)
            assert command(*DRAWS, "resume=true").status == 130
    assert command(*DRAWS, "resume=true").status == 0 and len(steps) == 2 * 6
    first, second = saved("run")["runs"]
    assert [first, second] == saved("whole")["runs"] and first["l1_error"] != second["l1_error"]
    assert Path("run/map.csv").read_bytes() == Path("whole/map.csv").read_bytes()
    assert steps_of("run", "realization_1/adam_J") == list(range(6))


@pytest.mark.slow
def test_a_sweep_has_each_maps_error(command):
    assert command("-m", *ALONE, "map.iterations=2,30").status == 0
    few, many = rows("run/summary.csv")
    assert (few["adam_iterations"], many["adam_iterations"]) == ("2", "30")
    assert float(many["adam_l1_error"]) < 0.7 * float(few["adam_l1_error"])


@pytest.mark.slow
def test_a_series_gives_one_map(command, monkeypatch):
    forces = (900, 1500, 2100)
    for seed, force in enumerate(forces):
        write_patched(f"{force}.csv", force - 100, seed)
    series.table(
        "steps.csv", "file,force", *((f"{force}.csv", force) for force in forces), ("lost.csv", 2500)
    )
    with monkeypatch.context() as patch:
        interrupt(patch, stages, "map_after_adam", 2)
        assert command(*STRIP, "data.steps=steps.csv").status == 130
    assert command(*STRIP, "data.steps=steps.csv", "resume=true").status == 0
    (run,) = load_result("run").runs
    assert [step["used"] for step in run.steps] == [True, True, True, False]
    assert run.preload == pytest.approx(100, abs=15) and moduli("run") == pytest.approx([E / 2, E], rel=0.05)
    assert steps_of("run", "adam/J") == list(range(30)) and steps_of("run", "refine/misfit_rms")
    assert Path(
        yaml.safe_load(Path("run/experiment/regions.yaml").read_text())["data"]["steps"]
    ).is_absolute()


@pytest.mark.slow
def test_a_series_of_one_step_is_mapped_once(command, monkeypatch):
    write_patched("field.csv")
    series.table("steps.csv", "file,force", ("field.csv", FORCE))
    calls = watch(monkeypatch, stages, "map_after_adam")
    assert command(*STRIP, "data.steps=steps.csv").status == 0 and len(calls) == 1
    assert moduli("run") == pytest.approx([E / 2, E], rel=0.05)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["task=map"], "needs a whole specimen, not a domain"),
        (["experiment=coupons", "task=map"], "on each alone"),
        ([*ONE_FILE, "specimen.regions=[{name:a,center:[0,0],radius:3}]"], "finds the regions by itself"),
        ([*STRIP, "data.path=*.csv", "refine.enabled=false"], "needs refine.enabled=true"),
        ([*DEMO, "task=invert"], "map.cells, map.iterations cannot apply"),
        ([*DEMO, "adam.lr=0.1"], "map.lr"),
        ([*DEMO, "solver.elements=90"], "map.cells sets the mesh"),
        ([*DEMO, "map.free=some"], "map.free must be"),
        ([*DEMO, "map.cells=3"], "cells; got 3"),
        ([*DEMO, "material.symmetry=auto"], "material.symmetry"),
    ],
)
def test_refusals(command, arguments, words):
    write_patched("field.csv")
    reply = command(*arguments)
    assert reply.status == 1 and words in reply.err and "Traceback" not in reply.err
    assert not Path("run/checkpoint.pt").exists()
