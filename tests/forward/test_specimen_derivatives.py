"""Batches of specimens' problems, and their derivatives by autograd and by ``torch.func``."""

import pytest
import torch
from torch.autograd import gradcheck, gradgradcheck
from torch.func import grad, jacrev, vmap
from torch.testing import assert_close

from tests.problems import random_stiffness, tensor
from torchdmol import EdgeLoad, InputError, Load, Material, Materials, Specimen, solve

BOX = {"rectangle": [-1, -1, 1, 1]}
SPECIMEN = Specimen(
    BOX, cracks=[[[-2, 0], [-0.2, 0]]], regions=[{"name": "core", "center": [0.6, 0.5], "radius": 0.2}]
)
POINTS = tensor([[-0.15, 0.02], [0.6, 0.5], [-0.7, -0.6]])  # in the cell, in the core, and in the rest
TOP, BOTTOM = ([[-1, y], [1, y]] for y in (1, -1))


def run(stiffness, values, **options):
    """``values (..., 3)`` scale a displacement, a traction and a body force."""
    slide, pull, weight = values.unbind(-1)
    edges = [
        EdgeLoad(BOTTOM, displacement=[lambda at: slide[..., None] * at.x, 0]),
        EdgeLoad(TOP, traction=[0.3, pull]),
    ]
    materials = Materials({"base": stiffness[..., 0, :], "core": stiffness[..., 1, :]})
    load = Load(body_force=[weight, 1], edges=edges)
    solution = solve(SPECIMEN, materials, load, order=2, elements=2, **options)
    parts = solution.displacement(POINTS), solution.stress(POINTS), solution.strain_energy[..., None, None]
    return torch.cat([part.flatten(-2) for part in parts], -1)


VALUES = tensor([[1, 2, 3], [0.5, -1, 0], [0, 0, -2]])


@pytest.mark.parametrize("options", [{"backend": "eig"}, {"backend": "doubling", "memory_mb": 1e-3}])
def test_stiffness_and_loads_broadcast(options):
    stiffness = random_stiffness(0, 2, 1, 2)
    singles = torch.stack([torch.stack([run(each[0], values) for values in VALUES]) for each in stiffness])
    assert_close(run(stiffness, VALUES, **options), singles)
    assert_close(run(stiffness[0, 0], VALUES, **options), singles[0])
    assert_close(run(stiffness[:, 0], VALUES[1], **options), singles[:, 1])


def test_batches_that_do_not_broadcast():
    with pytest.raises(InputError, match="broadcast"):
        run(random_stiffness(0, 2, 2), VALUES)


@pytest.mark.parametrize("values", [VALUES[0], VALUES[:2]])
def test_gradcheck(values):
    leaves = random_stiffness(1, 2).requires_grad_(), values.clone().requires_grad_()
    assert gradcheck(run, leaves, fast_mode=True)


def test_gradgradcheck():
    stiffness = random_stiffness(1, 2).requires_grad_()
    assert gradgradcheck(lambda a: run(a, VALUES[0])[:3], stiffness, fast_mode=True)


def test_gradcheck_with_nothing_held():
    def floating(stiffness, pull):
        edges = [EdgeLoad(TOP, traction=[0, pull]), EdgeLoad(BOTTOM, traction=[0, -pull])]
        materials = Materials({"base": stiffness[0], "core": stiffness[1]})
        return solve(SPECIMEN, materials, Load(edges=edges), order=2, elements=2).displacement(POINTS)

    leaves = random_stiffness(1, 2).requires_grad_(), tensor(2).requires_grad_()
    assert gradcheck(floating, leaves, fast_mode=True)


def test_grad_vmap_and_their_composition_equal_a_loop():
    def loss(stiffness, values):
        return run(stiffness, values).square().sum()

    stiffness, values = random_stiffness(2, 2, 2), VALUES[:2]
    assert_close(vmap(run)(stiffness, values), run(stiffness, values))
    assert_close(vmap(run, (None, 0))(stiffness[0], values), run(stiffness[0], values))
    assert_close(vmap(run, (0, None))(stiffness, values[0]), run(stiffness, values[0]))
    mapped = vmap(grad(loss, (0, 1)))(stiffness, values)
    for index in range(2):
        leaves = [part[index].clone().requires_grad_() for part in (stiffness, values)]
        assert_close([part[index] for part in mapped], list(torch.autograd.grad(loss(*leaves), leaves)))


def test_jacrev_equals_central_differences():
    stiffness, step = random_stiffness(0, 2), random_stiffness(5, 2) * 1e-5
    difference = (run(stiffness + step, VALUES[0]) - run(stiffness - step, VALUES[0])) / 2
    assert_close((jacrev(run)(stiffness, VALUES[0]) * step).sum((1, 2)), difference, rtol=1e-6, atol=1e-11)


def test_a_tolerance_under_the_transforms():
    """A uniform εxx = 1 stores a11 / 2 in each unit of area."""
    specimen = Specimen(BOX, window={"center": [0, 0], "radius": 0.5})

    def energy(stiffness):
        return solve(specimen, Material(stiffness), Load(["x", 0]), tolerance=1e-3).strain_energy

    expected = tensor([torch.pi / 8, 0, 0, 0, 0, 0]).expand(2, 6)
    assert_close(vmap(grad(energy))(random_stiffness(0, 2)), expected, rtol=0, atol=1e-6)


def test_cells_are_refined_under_the_transforms():
    specimen = Specimen(BOX, cracks=[[[-2, 0], [0, 0]]])
    load = Load(body_force=["y", 0], edges=[EdgeLoad(BOTTOM, displacement=[0, 0])])

    def energy(stiffness):
        return solve(specimen, Material(stiffness), load, tolerance=3e-2).strain_energy

    stiffness = random_stiffness(0, 2).requires_grad_()
    (expected,) = torch.autograd.grad(energy(stiffness).sum(), stiffness)
    assert_close(vmap(grad(energy))(stiffness.detach()), expected)
