"""Synthetic sensors and noise."""

import pytest
import torch

from tests.problems import two_phase
from torchdmol import Domain, InputError, Measurement, add_noise, synthesize_strain
from torchdmol.inverse.synthetic import sensor_grid

FIELD = Measurement(torch.zeros(20_000, 2), torch.tensor([1.0, -2.0]).expand(20_000, 2))


def test_noise_is_uniform_up_to_the_level_times_the_largest_component():
    noise = add_noise(FIELD, 0.01).values - FIELD.values
    assert 0.0199 < noise.abs().max() <= 0.02
    assert float(noise.std()) == pytest.approx(0.02 / 3**0.5, rel=0.01)


def test_a_realization_depends_on_its_seed_and_number_alone():
    batch = add_noise(FIELD, 0.01, seed=3, realizations=3).values
    assert torch.equal(batch[2], add_noise(FIELD, 0.01, seed=3, realizations=[2]).values[0])
    assert not torch.equal(batch[1], add_noise(FIELD, 0.01, seed=4).values)


def test_the_grid_has_about_the_points_asked_for():
    assert len(sensor_grid(Domain(3, center=(5, 1), span_deg=(10, 280)), 5000)) == pytest.approx(
        5000, rel=0.01
    )


def test_strain_weights_sum_to_the_area():
    assert float(synthesize_strain(*two_phase()).weights.sum()) == pytest.approx(2 * torch.pi)


@pytest.mark.parametrize(
    "options", [{"level": -1}, {"level": 0, "kind": "pink"}, {"level": 0, "realizations": 0}]
)
def test_bad_noise_is_refused(options):
    with pytest.raises(InputError, match="noise."):
        add_noise(FIELD, **options)
