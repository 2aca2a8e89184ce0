"""Placing a named test, or any drawing, on data whose true place is known."""

import cmath
import math

import pytest
import shapely
import torch

from tests.shared_data import shared_measurement
from tests.standard.fields import ALUMINIUM, LAMINA, moved, photographed, seen
from torchdmol import EdgeLoad, InputError, Load, Materials, Measurement, Specimen, solve
from torchdmol.standard import bend, compact_tension, cruciform, disc, iosipescu, locate, place, tension

SHIFT = 130 - 45j
STRIP = tension(width=20, hole_diameter=6, thickness=2)


def assert_placed(found, turn_deg, shift, symmetry, *, within, degrees=0.5):
    assert abs(found.pose.at - shift) < within
    assert abs(math.remainder(found.pose.turn_deg - turn_deg, 360 / symmetry)) < degrees


@pytest.fixture(scope="module")
def strip():
    return photographed(STRIP, (-11, -15, 11, 35), 63, SHIFT)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "view", "turn_deg", "material"),
    [
        (tension(width=20, crack_length=7, thickness=2), (-11, -12, 11, 30), 177, LAMINA),
        (bend(depth=20, span=100, thickness=5), (-15, -11, 40, 11), -120, LAMINA),
        (bend(depth=10, span=100, thickness=5), (12, -6, 40, 6), 90, ALUMINIUM),
        (bend(depth=20, span=80, crack_length=9, thickness=5), (-30, -11, 18, 11), 181, ALUMINIUM),
        (compact_tension(width=50, crack_length=22, thickness=5), (2, -31, 51, 31), 140, LAMINA),
        (iosipescu(width=19, ligament=11.4, thickness=3), (-9, -10, 14, 10), 77, LAMINA),
        (disc(diameter=50, thickness=10), (-26, -22, 26, 22), 58, ALUMINIUM),
        (cruciform(width=30, fillet=6, thickness=2), (-28, -35, 40, 30), 110, LAMINA),
    ],
    ids=lambda value: getattr(value, "name", ""),
)
def test_a_partial_view_at_any_angle(test, view, turn_deg, material):
    found = place(test, photographed(test, view, turn_deg, SHIFT, material))
    assert_placed(found, turn_deg, SHIFT, test.symmetry, within=0.6, degrees=1)
    own = found.specimen.placed(1, -SHIFT).placed(cmath.rect(1, -math.radians(turn_deg)), 0)
    assert shapely.box(*view).buffer(1).contains(own.sheet) and not found.warnings


@pytest.mark.slow
def test_what_is_given_is_held(strip):
    found = place(STRIP, strip, turn_deg=63.2)
    assert found.turn_deg == pytest.approx(63.2) and abs(found.pose.at - SHIFT) < 0.2
    found = place(STRIP, strip, at=[130.1, -45])
    assert found.at == (130.1, -45) and found.turn_deg == pytest.approx(63, abs=0.5)
    found = place(STRIP, strip, at=[130, -45], turn_deg=243)
    assert (found.window.y0, found.window.y1) == pytest.approx((-35, 15), abs=0.7)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("test", "cause"),
    [
        (tension(width=16, hole_diameter=6, thickness=2), "where it has no material"),
        (tension(width=30, hole_diameter=6, thickness=2), "do not reach across"),
        (tension(width=20, hole_diameter=12, thickness=2), "hole|no material"),
        (tension(width=20, crack_length=8, thickness=2), "crack"),
        (tension(width=0.02, hole_diameter=0.006, thickness=2), "unit"),
        (tension(width=2000, hole_diameter=600, thickness=2), "unit"),
        (bend(depth=20, span=100, inner_span=60, thickness=2), "unexplained"),
        (disc(diameter=40, thickness=2), "no material"),
    ],
)
def test_a_test_that_does_not_match(strip, test, cause):
    with pytest.raises(InputError, match=f"does not match the data.*({cause})"):
        place(test, strip)


@pytest.mark.parametrize(
    ("width", "cause"), [(22, "short of the drawn edges"), (18, "beyond the drawn edges")]
)
def test_a_width_that_is_a_tenth_off_is_doubted(strip, width, cause):
    found = place(tension(width=width, hole_diameter=6, thickness=2), strip)
    assert cause in found.warnings[0]
    assert_placed(found, 63, SHIFT, 2, within=0.3)


@pytest.mark.slow
def test_arms_on_the_diagonals_need_the_turn():
    test = cruciform(width=30, fillet=6, thickness=2)
    data = photographed(test, (-35, -35, 35, 35), 44.6)
    with pytest.raises(InputError, match=r"Two placements.*turn_deg=4[34]\..*turn_deg=-4[56]\."):
        place(test, data)
    for turn_deg, along in [(44, 44), (-46, -46), (134, 134), (100, 10)]:
        load = place(test, at=[0, 0], turn_deg=turn_deg).load({"force x": 1, "force y": 2})
        first = next(reading for reading in load.readings if reading.cell == "force x")
        assert abs((first.direction / cmath.rect(1, math.radians(along))).real) == pytest.approx(1)
    assert place(test, data, turn_deg=-46).turn_deg == pytest.approx(-46)


def test_a_field_of_noise_places_nothing(strip):
    noise = 1e-3 * torch.randn(strip.values.shape, generator=torch.Generator().manual_seed(0))
    with pytest.raises(InputError, match=r"give test\.at and test\.turn_deg"):
        place(STRIP, strip.with_values(noise))
    with pytest.raises(InputError, match="too few"):
        place(STRIP, Measurement(strip.points[:20], strip.values[:20]))


def pulled(drawing, turn_deg):
    whole = Specimen(**drawing).whole()
    ends = [EdgeLoad([[0, y], [30, y]], traction=[0, pull]) for y, pull in ((-60, -50), (60, 50))]
    solution = solve(
        whole, Materials(dict.fromkeys(whole.names, ALUMINIUM)), Load(edges=ends), tolerance=0.01
    )
    return seen(whole, solution.displacement, (-1, -25, 31, 25), turn_deg, SHIFT)


PLATE = {"outline": {"rectangle": [0, -60, 30, 60]}, "window": {"rectangle": [-1, -23, 31, 23]}}


@pytest.mark.parametrize(
    "features",
    [
        {"holes": [{"center": [10, 8], "radius": 4}, {"center": [30, -10], "radius": 5}]},
        {"holes": [{"center": [15, 0], "radius": 4}], "cracks": [[[18, 0], [24, 0]]]},
    ],
)
def test_any_drawing_is_located(features):
    found = locate(Specimen(**PLATE, **features), pulled(PLATE | features, 160))
    assert_placed(found, 160, SHIFT, 1, within=0.3)


@pytest.mark.slow
def test_a_region_that_may_lie_on_either_side():
    weld = {"name": "weld", "rectangle": [-1, 10, 31, 16]}
    drawing = PLATE | {"holes": [{"center": [15, 0], "radius": 4}], "regions": [weld]}
    data = pulled(drawing, 20)
    with pytest.raises(InputError, match=r"Two placements.*specimen\.place=\{at:"):
        locate(Specimen(**drawing), data)
    assert_placed(locate(Specimen(**drawing), data, turn_deg=20), 20, SHIFT, 1, within=0.3)


def test_the_measured_strip():
    data = moved(shared_measurement("clausthal/displacements_raw.csv"), 30)
    found = place(tension(width=20.05, hole_diameter=8, thickness=3.05), data)
    assert_placed(found, 120, cmath.rect(1, math.pi / 6) * (39.76 + 10.28j), 2, within=0.2)
