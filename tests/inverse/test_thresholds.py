"""Each threshold gives the false-alarm rate that it is said to follow from."""

import pytest
from scipy import stats

from torchdmol.inverse.statistics import thresholds as t


@pytest.mark.parametrize(
    ("chance", "rate"),
    [
        (2 * stats.norm.sf(t.ALARM_SIGMAS), t.ALARM),
        (2 * stats.norm.sf(t.DECISION_SIGMAS), t.DECISION),
        (2 * stats.norm.sf(t.STEP_SIGMAS), t.SOUND_STEP),
        (stats.rayleigh.sf(t.SUSPECT_MEDIANS * stats.rayleigh.median()), t.SUSPECT),
        (stats.t.sf(t.PATTERN_SIGMAS, t.NOISE_DRAWS - 1), t.ALARM),
        (10 * stats.t.sf(t.CORRELATION_SIGMAS, t.NOISE_DRAWS - 1), t.ALARM),
        (stats.chi2.sf(t.PEAK_MARGIN, 2), t.ALARM),
        (t.MOST_REGIONS * stats.chi2.sf(t.region_chi_squared(3), 3), t.ALARM),
    ],
)
def test_the_rate_follows(chance, rate):
    assert chance == pytest.approx(rate, rel=1e-6)
