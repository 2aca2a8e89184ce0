"""Derivatives of the fields in stiffness and loads, by autograd and by ``torch.func``."""

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.func import grad, jacrev, vmap
from torch.testing import assert_close

from tests.problems import CRACK_STIFFNESS, crack, random_stiffness, scattered, tensor, two_phase
from torchdmol import Arc, Domain, InputError, Load, Material, solve

DOMAIN = two_phase()[0]
POINTS = scattered(DOMAIN, 3)
MESH = {"order": 2, "elements": 6}


def fields(solution, points=POINTS):
    parts = (
        solution.displacement(points),
        solution.stress(points),
        solution.strain_energy,
        solution.potential_energy,
    )
    return torch.cat([part.flatten() for part in parts])


def mixed(stiffness, values, **options):
    """Fields under a displacement, a traction and a body force that grows with r, from ``values (3, 2)``."""
    held = Arc(0, 180, displacement=lambda at: values[0] * at.x[:, None])
    load = Load(traction=values[1], body_force=lambda at: values[2] * (1 + at.r[:, None]), arcs=[held])
    return fields(solve(DOMAIN, Material(stiffness, [0, 180, 360]), load, **(options or MESH)))


def inputs(seed=0):
    return random_stiffness(seed, 2), tensor([[1, 0.5], [-0.3, 0.2], [0.7, -1]]) + seed


@pytest.mark.parametrize("backend", ["eig", "doubling"])
def test_stiffness_and_loads(backend):
    assert gradcheck(lambda *a: mixed(*a, backend=backend, **MESH), [x.requires_grad_() for x in inputs()])


@pytest.mark.parametrize("backend", ["eig", "doubling"])
def test_the_crack_with_its_double_exponent(backend):
    domain, _, load = crack()

    def run(stiffness):
        return fields(
            solve(domain, Material(stiffness), load, order=6, elements=4, backend=backend),
            scattered(domain, 2),
        )

    assert gradcheck(run, tensor(CRACK_STIFFNESS).requires_grad_())


def test_a_floating_body_and_engineering_constants():
    domain = Domain(1, span_deg=(-180, 180))

    def run(E, nu, pressure):
        load = Load(traction=lambda at: pressure * torch.stack([at.nx, at.ny], -1))
        return fields(
            solve(domain, Material.from_phases([{"E": E, "nu": nu}]), load, **MESH), scattered(domain, 2)
        )

    assert gradcheck(run, [tensor(value).requires_grad_() for value in (2.0, 0.3, 1.5)])


def test_a_body_force_that_is_zero_for_now_has_its_gradient():
    stiffness, values = inputs()
    assert gradcheck(lambda v: mixed(stiffness, v), (values * tensor([[1], [1], [0]])).requires_grad_())


def test_second_derivatives():
    stiffness, values = inputs()
    assert gradgradcheck(lambda a: mixed(a, values)[:3], stiffness.requires_grad_(), fast_mode=True)


def loss(stiffness, values):
    return mixed(stiffness, values).square().sum()


def test_grad_vmap_and_their_composition_equal_a_loop():
    cases = [inputs(seed) for seed in range(3)]
    stacked = [torch.stack(column) for column in zip(*cases, strict=True)]
    assert_close(vmap(mixed)(*stacked), torch.stack([mixed(*case) for case in cases]))
    assert_close(vmap(mixed, (None, 0))(cases[0][0], stacked[1])[2], mixed(cases[0][0], cases[2][1]))
    mapped = vmap(grad(loss, (0, 1)))(*stacked)
    for index, case in enumerate(cases):
        single = grad(loss, (0, 1))(*case)
        leaves = [part.requires_grad_() for part in case]
        expected = torch.autograd.grad(loss(*leaves), leaves)
        assert_close(single, expected)
        assert_close([part[index] for part in mapped], list(expected))


def test_jacrev_equals_central_differences():
    stiffness, values = inputs()
    direction = random_stiffness(5, 2) * 1e-6
    difference = (mixed(stiffness + direction, values) - mixed(stiffness - direction, values)) / 2
    assert_close(
        (jacrev(mixed)(stiffness, values) * direction).sum((1, 2)), difference, rtol=1e-6, atol=1e-12
    )


def test_a_tolerance_under_the_transforms():
    def energy(stiffness):
        return solve(DOMAIN, Material(stiffness), Load(["x", 0]), tolerance=1e-3).strain_energy

    expected = tensor([DOMAIN.area() / 2, 0, 0, 0, 0, 0]).expand(2, 6)
    assert_close(vmap(grad(energy))(random_stiffness(0, 2)), expected, rtol=0, atol=1e-5)


def test_bad_input_is_refused_under_vmap():
    with pytest.raises(InputError, match="not positive definite"):
        vmap(lambda a: Material(a).stiffness)(tensor([CRACK_STIFFNESS, [1, 1, 1, 2, 0, 0]]))
