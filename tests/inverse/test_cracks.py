"""Finding a crack, following it, and its growth rate."""

import cmath
import json
import math

import numpy as np
import pytest
import torch

from experiments.growing import ALUMINIUM, random_crack
from tests.shared_data import shared_measurement
from torchdmol import Domain, InputError, Load, Measurement, Specimen, fracture_parameters, solve
from torchdmol.inverse.workflows.cracks.finding import NoCrackError, find_crack
from torchdmol.inverse.workflows.cracks.growth import growth_rates
from torchdmol.inverse.workflows.cracks.track import Track
from torchdmol.inverse.workflows.cracks.tracking import CrackTracker
from torchdmol.model.drawing.strokes import as_complex, as_pairs

LINE = np.arange(-9.83, 10, 0.4)
GRID = (LINE[:, None] + 1j * LINE).ravel()
SHEAR, KAPPA = 72000 / 2.66, (3 - 0.33) / 1.33
QUICK = {"camera": "fixed", "widen_core": False}


def measured(values, places=GRID, seed=0):
    noise = 1e-4 * np.random.default_rng(seed).normal(size=(len(places), 2))
    return Measurement(as_pairs(places), as_pairs(values + 0.1 + 2e-4j * places) + noise)


def williams(tip, degrees, K=600.0):
    """The textbook field of K_I + i K_II."""
    ahead = cmath.exp(1j * math.radians(degrees))
    z = (GRID - tip) / ahead
    angle, size = np.angle(z), np.sqrt(np.abs(z) / math.tau) / (2 * SHEAR)
    opening = np.exp(0.5j * angle) * (KAPPA - np.cos(angle))
    sliding = np.sin(angle / 2) * (KAPPA + 2 + np.cos(angle)) - 1j * np.cos(angle / 2) * (
        KAPPA - 2 + np.cos(angle)
    )
    return ahead * size * (K.real * opening + K.imag * sliding)


def plate(*crack):
    return Specimen(
        {"rectangle": [-14, -14, 14, 14]}, cracks=[as_pairs(crack)], window={"center": [0, 0], "radius": 9}
    )


def sheared(*crack):
    """The field and the true tips of a crack that is opened and slid."""
    whole = Specimen(
        {"rectangle": [-30, -30, 30, 30]}, cracks=[as_pairs(crack)], window={"center": [0, 0], "radius": 25}
    )
    field = solve(whole, ALUMINIUM, Load(["0.002*y", "0.003*y"]), order=5, elements=40)
    return measured(as_complex(field.displacement(as_pairs(GRID)).numpy())), fracture_parameters(field)


@pytest.mark.slow
@pytest.mark.parametrize("seed", [2, 4])
def test_a_flawed_crack_is_found_in_any_units_and_direction(seed):
    crack = random_crack(seed)
    found = find_crack(crack.data)
    assert abs(complex(*found.center) - crack.tip) * crack.unit < 0.5
    assert abs(math.remainder(found.direction_deg - crack.direction_deg, 360)) < 2
    assert found.span_deg == (found.direction_deg - 180, found.direction_deg + 180)
    assert found.blur > 0 and not found.warnings


@pytest.mark.slow
def test_the_stronger_of_two_tips_is_taken():
    field = williams(-4 + 3j, 0, 400.0) + williams(4 - 3j, 180, 800.0)
    found = find_crack(measured(field), material=ALUMINIUM)
    assert math.dist(found.center, (4, -3)) < 0.3 and found.radius < 6
    assert "2 crack tips" in found.warnings[0]


@pytest.mark.parametrize(
    "field",
    [0 * GRID, 1e-4 * (GRID.real * GRID.imag - 0.5j * GRID.real**2), 0.05 * (np.abs(GRID - 2) < 1.5)],
    ids=["noise", "bending", "patch"],
)
def test_a_field_with_no_crack_is_refused(field):
    with pytest.raises(NoCrackError, match="No crack"):
        find_crack(measured(field))


def test_an_open_hole_is_no_crack():
    z = GRID[np.abs(GRID) > 2.9] / 2.5
    potential, slope, other = z / 4 + 1 / (2 * z), 1 / 4 - 1 / (2 * z**2), -(z + 1 / z - 1 / z**3) / 2
    kirsch = 2.5 * 200 / (2 * SHEAR) * (KAPPA * potential - z * slope.conj() - other.conj())
    with pytest.raises(NoCrackError):
        find_crack(measured(kirsch, 2.5 * z))


@pytest.mark.slow
def test_the_measured_fatigue_crack_needs_no_tip():
    data = shared_measurement("crackpy/measured_stage407.csv")
    fit = CrackTracker(None, ALUMINIUM).fit(data.select(torch.arange(0, len(data), 5)))
    assert math.dist(fit.domain.center, (27.18, 0.41)) < 1
    assert pytest.approx(22.4, rel=0.06) == fit.fracture().K_I / math.sqrt(1000)


@pytest.mark.slow
def test_a_tip_is_held_while_closed_and_found_after_a_jump_and_a_resume():
    start, later, K = (-4 * cmath.exp(2.5j), 4 * cmath.exp(2.5j), 600 + 100j)
    tracker = CrackTracker(None, ALUMINIUM, radius=4, **QUICK)
    with pytest.raises(NoCrackError):
        tracker.fit(measured(0 * GRID))
    first = tracker.fit(measured(williams(start, math.degrees(2.5), K)))
    state = json.loads(json.dumps(tracker.state_dict()))

    closed = tracker.fit(measured(-1e-3j * GRID.imag, seed=1))
    assert closed.domain.center == first.domain.center and "held" in closed.warnings[0]
    with pytest.raises(InputError):
        tracker.fit(measured(0 * GRID, GRID + 100))
    assert tracker.state_dict() == state

    resumed, data = (
        CrackTracker(None, ALUMINIUM, radius=4, **QUICK),
        measured(williams(later, math.degrees(2.5), K)),
    )
    resumed.load_state_dict(state)
    fit = tracker.fit(data)
    assert abs(complex(*fit.domain.center) - later) < 0.03 and abs(fit.fracture().K - K) < 0.01 * abs(K)
    assert resumed.fit(data).fracture() == fit.fracture()
    assert json.dumps(tracker.state_dict()).count(",") == json.dumps(state).count(",")


def test_a_tip_that_must_stay_does():
    domain = Domain(5, center=(0.1, 0), span_deg=(-180, 180))
    fit = CrackTracker(domain, ALUMINIUM, refine_center=False, **QUICK).fit(measured(williams(0, 0)))
    assert fit.domain.center == (0.1, 0)


@pytest.mark.parametrize("whole", [False, True], ids=["domain", "specimen"])
@pytest.mark.slow
def test_a_sharp_kink_does_not_bias_K(whole):
    square = [[-6, -5], [4, -5], [4, 5], [-6, 5]]
    body = plate(-31, -1) if whole else Domain(polygon=square, center=(-1, 0), span_deg=(-180, 180))
    tracker = CrackTracker(body, ALUMINIUM, refine_placement=False if whole else "auto", **QUICK)
    tracker.fit(sheared(-31, -1)[0])
    data, (truth, *_) = sheared(-31, -1, -1 + 1.5 * cmath.exp(-0.7j))
    fit = tracker.fit(data)
    found = fit.fracture()[0] if whole else fit.fracture()
    assert math.dist(found.at if whole else fit.domain.center, truth.at) < 0.03
    assert abs(found.K - truth.K) < 0.01 * abs(truth.K) and fit.trusted


def test_the_direction_of_a_noisy_arc_does_not_lag():
    random, track = (
        np.random.default_rng(0),
        Track(np.zeros(1, complex), np.array([0.01]), 1 + 0j, 0.02, measured=True),
    )
    for angle in np.arange(1, 120) * 0.01:
        place = 15j * (1 - np.exp(1j * angle)) + complex(*random.normal(0, 0.01, 2))
        trial, track = track.trial(place, 0.01, 10.0, 0.4), track.extended(place, 0.01, np.exp(1j * angle))
    assert abs(np.angle(trial.ahead) - angle) < 3 * trial.std < math.radians(3)
    assert Track.of(track.state()).tip == place and len(track.places) < 60


def test_rates_on_a_noisy_arc_have_honest_error_bars():
    random, cycles = np.random.default_rng(0), np.arange(200) * 100.0
    lengths = 2e-4 * cycles + 1e-8 * cycles**2
    places = as_pairs(20j * (1 - np.exp(1j * lengths / 20))) + random.normal(0, 0.02, (200, 2))
    rates = growth_rates(cycles, places, torch.full((200, 2), 0.02), np.ones(200))
    assert rates.method == "polynomial" and rates.advance[-1] == pytest.approx(lengths[-1], abs=0.1)
    assert 0.7 < np.sqrt(np.mean(((rates.rate - 2e-4 - 2e-8 * cycles) / rates.rate_std) ** 2)) < 1.2


def test_rates_pass_over_missing_held_and_repeated_steps():
    cycles, places = [0, 100, 100, 150, 180, 200], [(0, 0), (0, 1), (0, 1), None, (0, 1), (0, 2)]
    stds = [(0.1, 0.1)] * 3 + [None, (0, 0), (0.1, 0.1)]
    rates = growth_rates(cycles, places, stds, [5, 2, 6, None, 0, 7])
    assert rates.method == "secant"
    np.testing.assert_allclose(rates.rate, [0.01, np.nan, 0.01, np.nan, np.nan, 0.01])
    assert rates.rate_std[2] == pytest.approx(0.1 * math.sqrt(2) / 200)


def test_a_secant_belongs_to_the_middle_of_its_interval():
    """There it is the exact slope of a parabola."""
    cycles = np.array([0.0, 1000, 3000, 3500])
    places = np.c_[1e-4 * cycles + 1e-7 * cycles**2, 0 * cycles]
    starts, ends, rates, stds = zip(
        *growth_rates(cycles, places, np.full((4, 2), 0.001), cycles).curve, strict=True
    )
    assert (starts, ends) == ((0, 1, 2), (1, 2, 3))
    assert rates == pytest.approx(1e-4 + 2e-7 * np.array([500, 2000, 3250]))
    assert stds == pytest.approx(0.001 * math.sqrt(2) / np.diff(cycles))
