"""The energy's higher derivatives: each is right or is refused, and none is a silent zero."""

import pytest
import torch
from torch.autograd import gradgradcheck
from torch.func import grad, jacfwd, jacrev, vmap
from torch.testing import assert_close

from tests.inverse.strips import PULL, STEEL, measured, strip
from tests.problems import crack, random_stiffness, tensor, two_phase
from torchdmol import (
    EnergyFunctional,
    InputError,
    Load,
    Material,
    Materials,
    SolverSettings,
    add_noise,
    solve,
    synthesize,
)
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.relaxed import RelaxedEnergy
from torchdmol.inverse.settings import Unknowns

STIFFNESS = random_stiffness(0, 2) + tensor([3, 3, 1, 0, 0, 0])


def energy_of(problem=two_phase, backend="auto", load=None, realizations=None):
    domain, truth, own = problem()
    data = add_noise(synthesize(domain, truth, own, points=300), 0.01, realizations=realizations)
    start = Material(STIFFNESS, domain.sector_edges(2))
    return EnergyFunctional(domain, load or own, data, start, solver=SolverSettings(backend, 3, 4))


def difference(slope, at, direction, step=1e-5):
    return (slope(at + step * direction) - slope(at - step * direction)) / (2 * step)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case",
    [
        {},
        {"backend": "eig"},
        {"problem": crack, "backend": "eig"},
        {"load": Load("measured", body_force=[1, 1])},
        {"load": Load(traction=["nx", "2*ny"])},
        {"load": Load("measured"), "realizations": 2},
    ],
)
def test_gradgradcheck(case):
    energy = energy_of(**case)
    assert gradgradcheck(energy, STIFFNESS.clone().requires_grad_(), atol=1e-8, rtol=1e-5)


@pytest.mark.slow
def test_every_way_to_the_hessian_gives_the_differences_of_the_gradient():
    energy, direction = energy_of(), random_stiffness(1, 2)
    expected = difference(grad(energy), STIFFNESS, direction)
    assert expected.norm() > 1e-3
    for hessian in (torch.autograd.functional.hessian(energy, STIFFNESS), jacrev(grad(energy))(STIFFNESS)):
        assert_close((hessian * direction).sum((-1, -2)), expected, rtol=1e-6, atol=1e-9)
    for product in (torch.autograd.functional.hvp, torch.autograd.functional.vhp):
        assert_close(product(energy, STIFFNESS, direction)[1], expected, rtol=1e-6, atol=1e-9)
    mapped = vmap(grad(lambda a: (grad(energy)(a) * direction).sum()))(
        torch.stack([STIFFNESS, 2 * STIFFNESS])
    )
    assert_close(mapped[0], expected, rtol=1e-6, atol=1e-9)


def test_the_third_derivative_of_a_loss_that_is_not_linear_in_the_energy():
    energy, direction = energy_of(), random_stiffness(1, 2)
    second = grad(lambda a: (grad(lambda b: energy(b).log())(a) * direction).sum())
    third = grad(lambda a: (second(a) * direction).sum())(STIFFNESS)
    assert_close(third, difference(second, STIFFNESS, direction, 1e-6), rtol=1e-4, atol=1e-7)


def test_a_later_renewal_does_not_change_the_hessian_of_an_earlier_value():
    products = []
    for renewals in (0, 2):
        energy, stiffness = energy_of(load=Load("measured")), STIFFNESS.clone().requires_grad_()
        (slope,) = torch.autograd.grad(energy(stiffness), stiffness, create_graph=True)
        for _ in range(renewals):
            energy(STIFFNESS.flip(0), renew=True)
        products += torch.autograd.grad(slope.sum(), stiffness)
    assert_close(*products, rtol=1e-12, atol=0)


@pytest.mark.parametrize("kind", ["plain", "crack"])
def test_the_hessian_on_a_specimen(kind):
    data, common = measured(kind, STEEL), Materials({"base": STEEL})
    data = data.with_values(torch.stack([data.values, 2 * data.values]))
    energy = EnergyFunctional(strip(kind), PULL, data, common, solver=SolverSettings(elements=60))
    stiffness, direction = (1e4 * random_stiffness(seed, len(energy.cells)) for seed in (0, 1))
    expected = difference(grad(lambda a: energy(a).sum()), stiffness, direction)
    product = torch.autograd.functional.vhp(lambda a: energy(a).sum(), stiffness, direction)[1]
    assert (product - expected).norm() < 1e-5 * expected.norm()


@pytest.mark.slow
def test_what_is_not_offered_is_refused():
    domain, truth, load = two_phase()
    energy, data = energy_of(), synthesize(domain, truth, load, points=300)
    for forward_mode in (jacfwd(energy), torch.func.hessian(energy)):
        with pytest.raises(NotImplementedError, match="Use reverse mode"):
            forward_mode(STIFFNESS)
    with pytest.raises(InputError, match="the load requires a gradient"):
        energy_of(load=Load(tensor([1, 1]).requires_grad_()))
    with pytest.raises(InputError, match="the measurement requires a gradient"):
        EnergyFunctional(domain, load, data.with_values(data.values.clone().requires_grad_()), truth)
    problem = InverseProblem(domain, load, data, Unknowns(sectors=2))
    relaxed = RelaxedEnergy(problem, energy, Material(STIFFNESS[None], truth.edges_deg))
    with pytest.raises(NotImplementedError, match="no second derivative"):
        torch.autograd.functional.hessian(lambda a: relaxed(a).sum(), STIFFNESS[None])


@pytest.mark.parametrize(("memory_mb", "stacks"), [(1024, [5]), (0.35, [2, 2, 1])])
def test_eig_takes_the_batch_in_stacks_that_fit_the_memory(monkeypatch, memory_mb, stacks):
    (domain, truth, load), seen, eig = two_phase(), [], torch.linalg.eig
    batch, mesh = Material(random_stiffness(0, 5, 2), truth.edges_deg), {"order": 3, "elements": 4}
    monkeypatch.setattr(torch.linalg, "eig", lambda matrices: seen.append(len(matrices)) or eig(matrices))
    found = solve(domain, batch, load, backend="eig", memory_mb=memory_mb, **mesh)
    assert seen == stacks and found.backend == "eig"
    assert_close(found.boundary_stiffness, solve(domain, batch, load, **mesh).boundary_stiffness)
