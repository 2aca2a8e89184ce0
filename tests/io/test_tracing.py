import numpy as np
import pytest
import shapely

from tests.shared_data import shared_file
from torchdmol import Specimen, read_field
from torchdmol.io.tracing import suggested_keys


def grid(step=0.4, jitter=0.0):
    points = np.mgrid[0 : 60 + step / 2 : step, 0 : 20 + step / 2 : step].reshape(2, -1).T
    return points + jitter * step * np.random.default_rng(0).uniform(-1, 1, points.shape)


def traced(points):
    keys = suggested_keys(points, points * [1e-3, -3e-4] + 0.01 * points[:, ::-1] * [-1, 1])
    parts = {key.split(".")[1]: value for key, value in keys.items() if key.startswith("specimen")}
    return keys, Specimen(**parts)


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
    assert suggested_keys(points, points) is None


@pytest.mark.parametrize(
    ("name", "center"),
    [("specimens/hole_cracks/step_1.csv", [0, 0]), ("femu_dic/matchid.csv", [7.5, -18.75])],
)
def test_the_hole_in_a_reference_file(name, center):
    file = read_field(shared_file(name))
    (hole,) = suggested_keys(file.points, file.displacement)["specimen.holes"]
    assert hole["center"] == pytest.approx(center, abs=0.1)
