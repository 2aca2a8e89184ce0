import math
import re
from pathlib import Path

import numpy as np
import pytest
import torch

from tests import problems
from tests.app.jobs import COARSE, QUICK, SMALL, coefficients, saved, write_field
from tests.shared_data import shared_file
from torchdmol import Domain, Measurement, add_noise, load_result, synthesize
from torchdmol.inverse.synthetic import sensor_grid

CRACK = ["domain.radius=1", "domain.span_deg=[-180,180]", "output.figures=false"]


@pytest.fixture
def crack_file(tmp_path):
    """Williams’ exact field for K_I = 250 about (3, 2), with rigid motion."""

    x, y = (axis.ravel() for axis in np.meshgrid(*[np.linspace(-0.975, 0.975, 40)] * 2))
    r, phi, kappa, shear = np.hypot(x, y), np.arctan2(y, x), 2.7 / 1.3, 72000 / 2.6
    size = 250 / (2 * shear) * np.sqrt(r / (2 * np.pi)) * (kappa - np.cos(phi))
    field = np.stack([size * np.cos(phi / 2) + 0.1 - 0.01 * y, size * np.sin(phi / 2) + 0.01 * x], 1)
    field += np.random.default_rng(0).normal(0, 1e-6, field.shape)
    write_field(tmp_path / "tip.csv", np.stack([x + 3, y + 2], 1), field, "x [mm],y [mm],u [mm],v [mm]")
    return ["experiment=measured", "data.path=tip.csv", "domain.center=[3,2]", *CRACK]


def test_crack_reproduces_its_exact_solution(command):
    points = problems.scattered(problems.crack()[0])
    write_field(
        "exact.csv", points, problems.crack_field(points.norm(dim=1), points[:, 1].atan2(points[:, 0]))[0]
    )
    assert command("experiment=crack", "data.path=exact.csv", "solver.tolerance=1e-5", COARSE[-1]).status == 0
    result = saved("run")
    (run,) = result["runs"]
    assert np.allclose(result["exponents"][:4], [[0, 0], [0, 0], [0.5, 0], [0.5, 0]], atol=1e-6)
    assert run["misfit_rms"] < 1e-6 and result["data"]["points_used"] == 200
    assert [run["fracture"][key] for key in ("K_I", "K_II", "T")] == pytest.approx([1, 0, 0], abs=1e-5)


def test_junction_has_the_papers_error(command):
    assert command("experiment=junction", "solver.order=1", "solver.elements=64", COARSE[-1]).status == 0
    assert abs(saved("run")["exponents"][2][0] - 0.80480727808626) == pytest.approx(5.758e-3, abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("experiment", ["two_phase", "three_phase"])
def test_forward_matches_finite_elements(command, experiment):
    path = shared_file(f"fem/{experiment}.csv")
    assert command(f"experiment={experiment}", "task=forward", f"data.path={path}", COARSE[-1]).status == 0
    assert saved("run")["runs"][0]["misfit_rms"] < 2e-5


@pytest.mark.slow
def test_a_fallback_is_one_warning_of_the_run(command, recwarn):
    reply = command("task=forward", "solver.order=2", "solver.elements=128", COARSE[-1])
    (warning,) = saved("run")["runs"][0]["warnings"]
    assert "doubling" in warning and warning in reply.out and not recwarn.list


def test_a_polygon_wins_and_phases_follow_the_span(command):
    square = "domain.polygon=[[-1,-1],[1,-1],[1,1],[-1,1]]"
    assert command("task=forward", square, "domain.span_deg=[-90,90]", *COARSE).status == 0
    phases = saved("run")["runs"][0]["phases"]
    assert [(p["from_deg"], p["to_deg"], p["stiffness"]["a11"]) for p in phases] == [(-90, 0, 4), (0, 90, 8)]


def test_inversion_finds_the_two_phases(inverted):
    result = load_result(inverted)
    (run,) = result.runs
    domain, truth, _ = problems.two_phase()
    assert run.identifiable and len(run.material.stiffness) == 2
    assert run.l1_error == pytest.approx(float(run.material.l1_error(truth, domain)))
    assert run.l1_error < 3 * result.error_floor < 0.03 < run.adam.l1_error
    assert run.misfit_rms == pytest.approx(0.0002 * 1.11 / math.sqrt(3), rel=0.05)
    assert torch.allclose(run.covariance.diagonal()[:12].sqrt(), run.std.flatten())
    assert (run.adam.iterations, len(run.adam.material.stiffness)) == (6, 4)


@pytest.mark.slow
def test_the_truth_only_scores_a_file(command):
    data = synthesize(*problems.two_phase(), points=400)
    write_field("field.csv", data.points, data.values)
    for name, phases in {
        "right": [],
        "wrong": ["material.phases=[{E:9,nu:0}]"],
        "none": ["material.phases=null"],
    }.items():
        assert command(*QUICK, "data.path=field.csv", *phases, into=name).status == 0
    assert coefficients("right") == coefficients("wrong") == coefficients("none")
    assert saved("right")["runs"][0]["l1_error"] < 0.34 and saved("none")["runs"][0]["l1_error"] is None


@pytest.mark.slow
def test_batch_size_does_not_change_the_numbers(command):
    for size in (1, 2):
        assert command(*QUICK, "noise.realizations=3", f"noise.batch_size={size}", into=str(size)).status == 0
    assert coefficients("1") == pytest.approx(coefficients("2"), rel=1e-7)
    assert len({run["l1_error"] for run in saved("2")["runs"]}) == 3


def test_strains_are_inverted_by_adam_alone(command):
    assert command(*SMALL, "data.quantity=strain", "noise.level=0", "output.figures=false").status == 0
    (run,) = saved("run")["runs"]
    assert len(run["phases"]) == 4 and "std" not in run["phases"][0]
    assert run["l1_error"] == run["adam"]["l1_error"] < 0.33


@pytest.mark.parametrize(
    "material", ["material.phases=[{E:72000,nu:0.3}]", "material.known=[{at_deg:0,E:72000,nu:0.3}]"]
)
def test_fracture_gives_k_in_both_units(command, crack_file, material):
    reply = command(*crack_file, "task=fracture", material)
    fracture = saved("run")["runs"][0]["fracture"]
    assert [fracture["K_I"], fracture["K_II"]] == pytest.approx([250, 0], abs=0.2)
    shown = re.search(r"K_I +(\S+) ± (\S+) MPa·√mm = (\S+) ± (\S+) MPa·√m\n", reply.out).groups()
    for value, std, unit in ((*shown[:2], 1), (*shown[2:], math.sqrt(1000))):
        assert float(value) * unit == pytest.approx(fracture["K_I"], abs=0.06 * fracture["K_I_std"])
        assert float(std) * unit == pytest.approx(fracture["K_I_std"], rel=0.06)


@pytest.mark.slow
def test_without_a_scale_there_is_no_k(command, crack_file):
    reply = command(*crack_file, *SMALL, "material.symmetry=isotropic", "refine.max_phases=1")
    (run,) = saved("run")["runs"]
    assert run["relative"] and run["identifiable"] is False and "K_I" not in run["fracture"]
    assert run["phases"][0]["engineering"]["nu12"] == pytest.approx(0.3, abs=0.005)
    assert "no scale" in reply.out and "Not identifiable" in reply.out and "√mm" not in reply.out


def test_a_centre_that_was_not_given_is_a_warning(command):
    assert command("experiment=crack", "domain.center=null", *COARSE).status == 0
    assert any("domain.center" in warning for warning in saved("run")["runs"][0]["warnings"])


@pytest.mark.slow
def test_inspect_needs_only_the_file(command, tmp_path):
    lines = [f"{k % 9};{k // 9};{0.1 * k};0.5" for k in range(81)]
    (tmp_path / "a.csv").write_text("\n".join(["X [mm];Y [mm];U [mm];V [mm]", *lines, "9;9;NaN;0"]))
    reply = command("experiment=measured", "task=inspect", "data.path=a.csv")
    data = saved("run")["data"]
    assert (data["points_read"], data["unit"], data["extent"]) == (82, "mm", [[0, 8], [0, 8]])
    assert "82 read" in reply.out and "dropped" in reply.out and (tmp_path / "run" / "data.png").exists()
    placed = ["domain.center=[4,4]", "domain.radius=1.5", "output.figures=false"]
    assert command("task=inspect", "data.path=a.csv", *placed, into="placed").status == 0
    assert saved("placed")["data"]["points_used"] == 8


@pytest.mark.slow
def test_the_laboratory_demonstration_finds_its_lamina(command):
    assert (
        command("experiment=interface_crack", "data.points=2500", "adam.iterations=10", COARSE[-1]).status
        == 0
    )
    (run,) = load_result("run").runs
    assert run.identifiable and run.material.edges_deg == pytest.approx((-180, 0, 180), abs=0.5)
    lamina = {"E1": 45000, "E2": 13000, "G12": 5500, "nu12": 0.29, "angle_deg": -25}
    assert run.engineering[0] == pytest.approx(lamina, rel=0.04)
    assert 15 <= run.outliers <= 45 and run.fracture["kind"] == "interface_crack"


@pytest.mark.slow
def test_flaws_and_the_verdict_reach_the_result_the_terminal_and_the_report(command):
    seen = Domain(12, span_deg=(-180, 180))
    points = sensor_grid(seen, 2500)
    data = add_noise(Measurement(points, problems.williams(points, 800, 200, -150) + 2e-4 * points), 0.005)
    write_field("field.csv", data.points, data.values, "x [mm],y [mm],u [mm],v [mm]")
    job = ["experiment=measured", "task=fracture", "data.path=field.csv", "output.figures=false"]
    job += [
        "domain.center=[0.4,0]",
        "domain.radius=10",
        "domain.span_deg=[-180,180]",
        "data.exclude_faces=0.3",
    ]
    job += ["material.phases=[{E:70000,nu:0.3}]"]

    held = command(*job, into="held")
    assert held.status == 0 and saved("held")["runs"][0]["trusted"] is False
    page = Path("held/report.html").read_text(encoding="utf-8")
    assert "Not trusted" in held.out and page.index("Not trusted") < page.index("<table")

    free = command(*job, "domain.refine_center=yes")
    (run,) = saved("run")["runs"]
    assert run["trusted"] is True and not run["warnings"] and "Trusted" in free.out
    for name, value in {"dilation": 2e-4, "center_shift_x": -0.4}.items():
        found = run["imperfections"][name]
        assert abs(found["value"] - value) < 3.5 * found["std"] < 0.5 * abs(value)
    assert abs(run["fracture"]["K_I"] - 800) < 3.5 * run["fracture"]["K_I_std"] < 20
    assert "towards a camera" in free.out and load_result("run").runs[0].imperfections == run["imperfections"]


@pytest.mark.slow
def test_a_notch_whose_faces_turn_is_scored_logged_and_drawn(command):
    """The known phase and the reference ray are given on a face, and must stay with it."""
    phases = "[{from_deg:-140,to_deg:0,E:30000,nu:0.3},{from_deg:0,to_deg:130,E:110000,nu:0.34}]"
    job = ["experiment=interface_crack", "domain.span_deg=[-140,130]", f"material.phases={phases}"]
    job += [
        "domain.polygon=[[30,6],[55,6],[55,30],[30,30]]",
        "material.known=[{at_deg:130,E:110000,nu:0.34}]",
    ]
    reply = command(*job, "fracture.reference_deg=130", "adam.iterations=2", "data.points=1500")
    assert reply.status == 0, reply.err
    (run,) = load_result("run").runs
    assert run.l1_error < 0.02 and len(run.engineering) == 2 and Path("run/profiles.png").exists()
    for end, given in ((0, -140), (-1, 130)):
        assert 0 < abs(run.material.edges_deg[end] - given) < 3.5 * run.edge_std_deg[end]
    assert run.material.interfaces(Domain(1, span_deg=(-140, 130))) == pytest.approx([0], abs=0.02)
    assert (
        0
        < run.fracture["intensities"][0]["amplitude_std"]
        < 0.1 * run.fracture["intensities"][0]["amplitude"]
    )


@pytest.mark.slow
def test_a_ray_that_only_refines_the_mesh_is_no_hint_of_an_interface(command):
    assert command("experiment=interface_crack", "adam.iterations=0", "output.figures=false").status == 0
    (run,) = saved("run")["runs"]
    assert len(run["phases"]) == 2 and run["warnings"] == []
