"""Uneven noise: the weights that the residual gives, and what they gain."""

import pytest
import torch

from tests.inverse.strips import LAMINA, PULL, STEEL, clean, noise, perfect, strip, worst_score
from tests.problems import williams
from torchdmol import Domain, Load, Material, Measurement, fit_field, invert
from torchdmol.inverse.synthetic import sensor_grid

FIELD = clean("hole", LAMINA, points=5000)
X, Y = FIELD.points.T
BESIDE_EDGES = torch.minimum(10 - X.abs(), torch.hypot(X - 1, Y) - 3) < 1
SCATTERED = torch.rand(len(X), generator=torch.Generator().manual_seed(3)) < 0.3


def fitted(deviation, **stated):
    data = FIELD.revised(values=FIELD.values + deviation * noise(FIELD.values, 5), **stated)
    return invert(strip("hole"), PULL, data, unknowns=perfect())


def relative_variance(fit, mask):
    weights = fit.inputs.data[0].weights
    return float(weights[~mask].median() / weights[mask].median())


def test_even_noise_gets_no_weights_whatever_the_file_states():
    (data,) = fitted(1.0, std=1 + 3.0 * SCATTERED.double()).inputs.data
    assert data.weights is None and data.component_weights is None


@pytest.mark.parametrize("mask", [BESIDE_EDGES, (X > 2) & (Y > 2.4)])
def test_noisy_places_count_for_less(mask):
    fit = fitted(1 + 2.0 * mask[:, None])
    assert 5 < relative_variance(fit, mask) < 12
    assert fit.trusted and worst_score(fit, LAMINA) < 3 and len(fit.outliers) < 0.01 * len(X)


def test_a_noisy_component_counts_for_less():
    fit = fitted(torch.tensor([1.0, 3.0]))
    across, along = fit.inputs.data[0].component_weights.tolist()
    assert across / along == pytest.approx(9, rel=0.15) and worst_score(fit, LAMINA) < 3


@pytest.mark.slow
def test_a_stated_uncertainty_narrows_the_error_bars_as_far_as_theory_says():
    deviation = 1 + 3.0 * SCATTERED.double()
    told, untold = fitted(deviation[:, None], std=deviation), fitted(1.0)
    assert relative_variance(told, SCATTERED) == pytest.approx(16, rel=0.2)
    expected = float(deviation.pow(-2).mean().rsqrt())
    assert told.relative_bound / untold.relative_bound == pytest.approx(expected, rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("count", [260, 500, 900])
def test_few_points_with_even_noise_get_no_weights(count):
    domain = Domain(10, span_deg=(-180, 180))
    points = sensor_grid(domain, count)
    for seed in range(4):
        data = Measurement(points, williams(points, 800, 200, 0) + noise(points, seed))
        (used,) = fit_field(domain, Material(STEEL), Load("measured"), data, camera="fixed").inputs.data
        assert used.weights is None and used.component_weights is None
