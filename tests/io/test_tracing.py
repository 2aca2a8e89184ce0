import cmath
import math

import numpy as np
import pytest
import shapely

from experiments.standard import standard_test
from tests.shared_data import shared_file
from torchdmol import Load, Specimen, read_field
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.io.tracing import suggest


def grid(step=0.4, jitter=0.0):
    points = np.mgrid[0 : 60 + step / 2 : step, 0 : 20 + step / 2 : step].reshape(2, -1).T
    return points + jitter * step * np.random.default_rng(0).uniform(-1, 1, points.shape)


def traced(points, displacement=None):
    """The keys and their specimen. A fit must take the section, or there must be a reason for having none."""
    pulled = points * [1e-3, -3e-4] + 0.01 * points[:, ::-1] * [-1, 1]
    keys, refusal = suggest(points, pulled if displacement is None else displacement)
    specimen = Specimen(**{key.split(".")[1]: value for key, value in keys.items() if key != "load.section"})
    if "load.section" in keys:
        Section.of(specimen, Load(force=1, section=keys["load.section"]))
    assert ("load.section" in keys) == ("specimen.window" in keys) == (refusal is None)
    return keys, specimen


def traced_test(name, seed):
    """Also the truth, and the angle in degrees between the section and the true normal to the load."""
    test = standard_test(name, seed)
    keys, specimen = traced(test.points, test.steps[0].displacement)
    angle = math.degrees(cmath.phase(np.diff(np.array(keys["load.section"]) @ [1, 1j])[0]))
    return keys, specimen, test.truth, test.truth._replace(period_deg=180).misplacement((0, 0), angle)[1]


@pytest.mark.parametrize(("step", "jitter"), [(0.4, 0), (0.4, 0.3), (0.13, 0)])
def test_a_strip_with_a_hole_a_notch_and_lost_points(step, jitter):
    points = grid(step, jitter)
    keep = (np.hypot(*(points - [20, 10]).T) > 4) & (np.hypot(*(points - [40, 21]).T) > 6)
    points = points[keep & (np.random.default_rng(1).random(len(points)) > 0.03)]
    keys, specimen = traced(np.vstack([points, points[:50]]))
    assert keys["specimen.outline"]["rectangle"] == pytest.approx([0, 0, 60, 20], abs=0.2)
    circles = [[*hole["center"], hole["radius"]] for hole in keys["specimen.holes"]]
    assert np.array(circles) == pytest.approx(np.array([[40, 21, 6], [20, 10, 4]]), abs=0.4)
    (x0, y0), (x1, y1) = keys["load.section"]
    assert x0 == x1 and y0 < 0 and y1 > 20 and len(specimen.plan.of_kind("cut")) == 2


def test_other_forms_become_polygons():
    true = shapely.Polygon([(0, 0), (60, 6), (60, 14), (0, 20)]) - shapely.box(10, 7, 30, 13)
    keys, specimen = traced(grid()[shapely.contains_xy(true, *grid().T)])
    assert "polygon" in keys["specimen.outline"] and "polygon" in keys["specimen.holes"][0]
    assert (specimen.solid ^ true).area < 0.1 * true.area


@pytest.mark.parametrize("points", [grid()[:20], grid()[:51], np.linspace([0, 0], [1, 2], 99)])
def test_points_that_cover_no_area_suggest_nothing(points):
    assert suggest(points, points) is None


@pytest.mark.parametrize(
    ("name", "center"),
    [("specimens/hole_cracks/step_1.csv", [0, 0]), ("femu_dic/matchid.csv", [7.5, -18.75])],
)
def test_the_hole_in_a_reference_file(name, center):
    file = read_field(shared_file(name))
    (hole,) = traced(file.points, file.displacement)[0]["specimen.holes"]
    assert hole["center"] == pytest.approx(center, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_a_disc_or_a_ring_is_round_and_is_cut_at_its_contacts(seed):
    keys, specimen, truth, angle = traced_test("disc", seed)
    outline, bores = keys["specimen.outline"], [2 * hole["radius"] for hole in keys.get("specimen.holes", ())]
    assert outline["center"] == pytest.approx(truth.at, abs=0.2)
    assert 0.9 < 2 * outline["radius"] / truth.sizes["diameter"] < 1
    assert bores == pytest.approx([truth.sizes["bore"] + 2] if "bore" in truth.sizes else [], abs=2)
    assert angle < 5 and len(specimen.plan.of_kind("cut")) == 2


@pytest.mark.parametrize("seed", range(6))
def test_a_turned_strip_is_a_rectangle_with_its_section_square_across_it(seed):
    keys, specimen, truth, angle = traced_test("tension", seed)
    cuts = [specimen.plan.strokes[cut].length / truth.sizes["width"] for cut in specimen.plan.of_kind("cut")]
    assert len(keys["specimen.outline"]["polygon"]) == 4
    assert angle < 0.5 and cuts == pytest.approx([0.92, 0.92], abs=0.07)


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 20])
def test_a_cruciform_is_cut_at_four_arms_and_the_section_crosses_one(seed):
    keys, specimen, truth, angle = traced_test("cruciform", seed)
    crossed = shapely.LineString(keys["load.section"]) & specimen.sheet
    assert len(specimen.plan.of_kind("cut")) == 4 and len(specimen.holes) == ("hole_diameter" in truth.sizes)
    assert min(angle, 90 - angle) < 2 and crossed.length == pytest.approx(truth.sizes["width"], rel=0.2)


@pytest.mark.parametrize("name", ["bend", "compact_tension", "iosipescu"])
@pytest.mark.parametrize("seed", [0, 2, 3, 16])
def test_a_specimen_that_is_not_pulled_from_end_to_end_gets_no_section(name, seed):
    test = standard_test(name, seed)
    keys, specimen = traced(test.points, test.steps[0].displacement)
    assert "load.section" not in keys
    assert shapely.contains_xy(specimen.solid, *test.points.T).mean() > 0.9


def test_a_section_does_not_run_along_the_side_arms_of_a_cruciform():
    points = np.mgrid[-20:20.1:0.4, -20:20.1:0.4].reshape(2, -1).T
    keys, _ = traced(points[abs(points).min(1) < 13.8])
    assert min(abs(x) for x, _ in keys["load.section"]) > 14


@pytest.mark.parametrize(("name", "cuts"), [("cruciform", 4), ("compact_tension", 0), ("four_point_beam", 0)])
def test_the_cuts_in_a_reference_file(name, cuts):
    file = read_field(shared_file(f"specimens/{name}/step_1.csv"))
    assert len(traced(file.points, file.displacement)[1].plan.of_kind("cut")) == cuts
