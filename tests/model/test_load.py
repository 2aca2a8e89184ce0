"""The ways to give a load."""

import numpy as np
import pytest
import torch
from torch.testing import assert_close

from tests.problems import tensor
from torchdmol import Arc, Domain, InputError, Load
from torchdmol.model.load import Vector

AT = Domain(2, center=(1, 0)).position(tensor(1), tensor([0, 1, 2]))


@pytest.mark.parametrize(
    "value",
    [
        ["x", 3],
        ["1 + r*cos(phi)", "3*(nx^2 + ny^2)"],
        [lambda at: at.x, tensor(3)],
        lambda at: (at.x, 3),
        lambda at: np.stack([at.x.numpy(), [3, 3, 3]], -1),
    ],
)
def test_equal_vectors(value):
    assert_close(Vector(value, "v")(AT), torch.stack([AT.x, tensor([3, 3, 3])], -1))


def test_a_tensor_is_a_batch_of_uniform_vectors():
    values = torch.arange(12.0).view(3, 2, 2)
    assert_close(Vector(values, "v")(AT), values.double()[:, :, None].expand(3, 2, 3, 2))


def test_an_arc_may_cross_zero():
    assert Arc(350, 370).covers(torch.deg2rad(tensor([-5, 5, 20, 340]))).tolist() == [
        True,
        True,
        False,
        False,
    ]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Load([1, 2, 3]), "two components"),
        (lambda: Load("xy"), "two components"),
        (lambda: Load([float("nan"), 0]), "NaN"),
        (lambda: Load(["z", 0]), "formula"),
        (lambda: Load([0, 0], traction=[1, None]), "both a displacement and a traction"),
        (lambda: Load("measured", traction=[1, 0]), "takes no traction"),
        (lambda: Load(arcs=[Arc(300, 400), Arc(20, 60)]), "overlap"),
        (lambda: Load(arcs=[(0, 90)]), "Arc"),
        (lambda: Arc(90, 0), "must rise"),
    ],
)
def test_bad_loads(build, message):
    with pytest.raises(InputError, match=message):
        build()
