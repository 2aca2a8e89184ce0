"""Measured fields, and which of their points count."""

import numpy as np
import pytest
import torch

from tests.problems import tensor
from torchdmol import Domain, InputError, Measurement

POINTS = tensor([[0, 0], [1e-16, 0], [-1, 0], [-1, 0.1], [0.2, 0], [1, 1], [3, 0]])
ZEROS = torch.zeros(7, 2)


@pytest.mark.parametrize(
    ("span", "options", "kept"),
    [
        (None, {}, [2, 3, 4, 5]),
        ((-180, 180), {}, [3, 4, 5]),
        ((-180, 180), {"exclude_radius": 0.5}, [3, 5]),
        ((-180, 180), {"exclude_faces": 0.15}, [4, 5]),
        ((0, 90), {}, [4, 5]),
    ],
)
def test_points_within_a_domain(span, options, kept):
    labels = torch.arange(7)[:, None].expand(3, 7, 2)
    inside = Measurement(POINTS, labels).within(Domain(2, span_deg=span), **options)
    assert inside.values[1, :, 0].tolist() == kept
    assert torch.equal(inside.points, POINTS[kept])


def test_strains_keep_their_weights():
    strains = Measurement(POINTS, strain=np.zeros((7, 3))[::-1], weights=np.arange(1, 8))
    assert strains.within(Domain(2)).with_values(torch.ones(4, 3)).weights.tolist() == [3, 4, 5, 6]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Measurement(POINTS), "exactly one"),
        (lambda: Measurement(POINTS, ZEROS[:3]), "shape"),
        (lambda: Measurement(POINTS.T, ZEROS), "shape"),
        (lambda: Measurement(POINTS, strain=ZEROS), "shape"),
        (lambda: Measurement(POINTS, ZEROS / 0), "NaN"),
        (lambda: Measurement(POINTS, ZEROS, weights=torch.ones(7)), "takes none"),
        (lambda: Measurement(POINTS, strain=torch.ones(7, 3), weights=ZEROS[:, 0]), "positive"),
        (lambda: Measurement(POINTS, ZEROS).within(Domain(1, center=(50, 0))), "x from -1 to 3"),
        (lambda: Measurement(POINTS, ZEROS).within(Domain(1), exclude_radius=-1), "negative"),
    ],
)
def test_bad_measurements(build, message):
    with pytest.raises(InputError, match=message):
        build()
