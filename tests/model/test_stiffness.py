"""Conventions of the stiffness, against fourth-order tensors and three-dimensional Hooke's law."""

import math

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from torch.testing import assert_close

from tests.problems import random_stiffness, rotated, tensor, voigt
from torchdmol import InputError
from torchdmol.model import stiffness as s

quick = settings(max_examples=40, deadline=None, derandomize=True, database=None)
LAMINA = {"E1": 55000.0, "E2": 18000.0, "G12": 7000.0, "nu12": 0.28}


@quick
@given(st.integers(0, 1000), st.floats(-360, 360))
def test_rotation_is_that_of_the_fourth_order_tensor(seed, angle):
    stiffness = random_stiffness(seed)
    assert_close(s.rotate(stiffness, angle), rotated(stiffness, angle))
    assert_close(s.mean_modulus(rotated(stiffness, angle)), s.mean_modulus(stiffness))


def test_fibres_point_along_their_angle():
    stiffness = s.orthotropic(**LAMINA, angle_deg=30)
    c, n = math.cos(math.pi / 6), math.sin(math.pi / 6)
    exx, eyy, shear = np.linalg.solve(voigt(stiffness), [c * c, n * n, c * n])
    assert exx * c * c + eyy * n * n + shear * c * n == approx(1 / LAMINA["E1"])
    assert s.directional_modulus(stiffness, tensor([30, 120])).tolist() == approx([55000, 18000])


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_isotropy_gives_lames_constants(plane):
    E, nu = 210.0, 0.3
    mu, lame = E / (2 + 2 * nu), E * nu / ((1 + nu) * (1 - (2 if plane == "strain" else 1) * nu))
    assert s.isotropic(E, nu, plane=plane).tolist() == approx([lame + 2 * mu, lame + 2 * mu, mu, lame, 0, 0])


def test_plane_strain_is_a_slice_of_the_solid():
    E1, E2, G12, nu12 = LAMINA.values()
    solid = np.linalg.inv(
        [[1 / E1, -nu12 / E1, -nu12 / E1], [-nu12 / E1, 1 / E2, -0.4 / E2], [-nu12 / E1, -0.4 / E2, 1 / E2]]
    )
    assert s.orthotropic(**LAMINA, plane="strain", nu23=0.4).tolist() == approx(
        [solid[0, 0], solid[1, 1], G12, solid[0, 1], 0, 0]
    )


@quick
@given(
    st.floats(1.05, 50),
    st.floats(0.05, 3),
    st.floats(-0.6, 0.49),
    st.floats(-89, 89),
    st.sampled_from(["stress", "strain"]),
)
def test_engineering_constants_round_trip(E1, G12, nu12, angle, plane):
    given_ = {"E1": E1, "E2": 1.0, "G12": G12, "nu12": nu12, "angle_deg": angle}
    stiffness = s.orthotropic(**given_, plane=plane)
    found = s.engineering_constants(stiffness, plane=plane)
    assert_close(s.orthotropic(**found, plane=plane), stiffness)
    if nu12 > -0.3:  # below that, two laminae may share a plane-strain stiffness
        assert {key: float(value) for key, value in found.items()} == approx(given_, abs=1e-6)


@pytest.mark.parametrize("plane", ["stress", "strain"])
@pytest.mark.parametrize("nu", [-0.7, -0.3, 0, 0.33, 0.499])
def test_isotropic_round_trip(nu, plane):
    found = s.engineering_constants(s.isotropic(7e10, nu, plane=plane), plane=plane)
    assert [float(found[key]) for key in s.ORTHOTROPIC_KEYS] == approx(
        [7e10, 7e10, 7e10 / (2 + 2 * nu), nu], abs=1e-9, rel=1e-9
    )


@pytest.mark.parametrize("plane", ["stress", "strain"])
def test_engineering_constants_are_differentiable(plane):
    stiffness = (
        s.orthotropic(5, 2, 0.7, 0.28, 30, plane=plane) + 0.01 * random_stiffness(0)
    ).requires_grad_()
    assert torch.autograd.gradcheck(
        lambda a: tuple(s.engineering_constants(a, plane=plane).values()), stiffness
    )


def test_matrices_and_compliance():
    stiffness = random_stiffness(0)
    assert_close(s.as_stiffness(voigt(stiffness)), stiffness)
    assert_close(s.compliance(stiffness), tensor(np.linalg.inv(voigt(stiffness))))
    assert s.from_constants({"a11": 4, "a22": 3, "a33": 2, "a12": 1}).tolist() == [4, 3, 2, 1, 0, 0]


@pytest.mark.parametrize(
    ("value", "message"),
    [
        ([1, 1, 1, 2, 0, 0], "not positive definite"),
        ([[2, 2, 1, 0, 0, 0], [1, 1, 0, 0, 0, 0]], r"index \(1,\)"),
        ([-1, -1, -1, 0, 0, 0], "not positive definite"),
        ([1, 1, math.nan, 0, 0, 0], "NaN"),
        ([1, 1, 1], "shape"),
        ([[2, 1, 0], [0, 2, 0], [0, 0, 1]], "symmetric"),
        ([[1, 2], [3]], "regular array"),
        ("steel", "regular array"),
        (torch.ones(6, dtype=torch.complex128), "real"),
    ],
)
def test_bad_stiffness(value, message):
    with pytest.raises(InputError, match=message):
        s.as_stiffness(value)


@pytest.mark.parametrize(
    ("constants", "plane", "message"),
    [
        ({"E": 1, "nu": 0.5}, "strain", "between -1 and 0.5"),
        ({"E": 1, "nu": 0.7}, "strain", "between -1 and 0.5"),
        ({"E": 1, "nu": 1.5}, "strain", "between -1 and 0.5"),
        ({"E": 1, "nu": 1}, "stress", "between -1 and 1"),
        ({"E": 1, "nu": -1}, "stress", "between -1 and 1"),
        ({"E": -1, "nu": 0.3}, "stress", "positive"),
        ({"E": 0, "nu": 0.3}, "stress", "positive"),
        ({"E": [1, 2], "nu": [0.1, 0.2, 0.3]}, "stress", "broadcast"),
        ({"E": 1}, "stress", "Got: E"),
        ({"E": 1, "nu": 0.3, "a11": 1}, "stress", "A material needs"),
        ({"E": 1, "nu": 0.3}, "plane", "material.plane"),
    ],
)
def test_bad_constants(constants, plane, message):
    with pytest.raises(InputError, match=message):
        s.from_constants(constants, plane=plane)
