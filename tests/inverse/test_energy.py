"""J₀ against its definition, its gradient against differences, and its use in a loop of one's own."""

import warnings

import pytest
import torch

from tests.problems import area_rule, crack, scattered, tensor, two_phase
from torchdmol import (
    AccuracyWarning,
    Domain,
    EnergyFunctional,
    InputError,
    Load,
    Material,
    Measurement,
    SectorStiffness,
    SolverSettings,
    solve,
)
from torchdmol.model.stiffness import to_matrix

START = tensor([6, 4.5, 3, 0.75, 0.75, 0.75])
SMALL = {"order": 3, "elements": 8}


def sectors(domain, count=4, stiffness=START):
    return Material(stiffness.repeat(count, 1), domain.sector_edges(count))


def field(problem, kind="displacement", count=1500):
    domain, _, _ = problem
    solution = solve(*problem, order=6, elements=12)
    if kind == "strain":
        points, weights = area_rule(domain, 32)
        return Measurement(points, strain=solution.strain(points), weights=weights)
    points = scattered(domain, count)
    return Measurement(points, solution.displacement(points))


@pytest.fixture(scope="module")
def functional():
    domain, _, load = problem = two_phase()
    return EnergyFunctional(domain, load, field(problem), sectors(domain), solver=SolverSettings(**SMALL))


@pytest.mark.parametrize("backend", ["eig", "doubling"])
@pytest.mark.parametrize(("problem", "kind"), [(two_phase, "displacement"), (crack, "strain")])
def test_gradcheck(problem, kind, backend):
    domain, truth, load = problem()
    start = sectors(domain, 2, truth.stiffness[0] * 1.2)  # uniform, so the crack's exponent ½ is double
    energy = EnergyFunctional(
        domain, load, field(problem(), kind), start, solver=SolverSettings(backend, **SMALL)
    )
    assert torch.autograd.gradcheck(energy, start.stiffness.clone().requires_grad_(), atol=1e-7, rtol=1e-5)


def test_value_is_the_energy_of_the_difference_from_the_data():
    domain, _, load = two_phase()
    data = field(two_phase(), "strain")
    energy = EnergyFunctional(
        domain, load, data, sectors(domain), solver=SolverSettings(order=6, elements=16)
    )
    other = Material(START * tensor([[1.3], [0.8], [1.0], [0.6]]), domain.sector_edges(4))
    gap = solve(domain, other, load, order=6, elements=16).strain(data.points) - data.values
    local = to_matrix(other.at(domain.locate(data.points)[1]))
    direct = torch.einsum("n,ni,nij,nj->", data.weights, gap, local, gap) / 2
    assert float(energy(other.stiffness)) == pytest.approx(float(direct), rel=5e-3)
    assert float(energy(other.stiffness, renew=True)) == pytest.approx(float(direct), rel=1e-9)


def test_smoothed_displacements_give_nearly_the_gradient_of_exact_strains():
    domain, _, load = two_phase()
    gradients = []
    for data in (field(two_phase(), "strain"), field(two_phase(), count=20_000)):
        energy = EnergyFunctional(domain, load, data, sectors(domain), smoothing=0.003)
        gradients.append(torch.func.grad(energy)(sectors(domain).stiffness))
    assert (gradients[0] - gradients[1]).norm() < 0.01 * gradients[0].norm()


def test_hessian_is_the_derivative_of_the_gradient(functional):
    stiffness = START * tensor([[1.3], [0.8], [1.0], [0.6]])
    step = 1e-5 * torch.randn(4, 6, dtype=torch.float64, generator=torch.Generator().manual_seed(0))
    ahead, behind = (torch.func.grad(functional)(stiffness + sign * step) for sign in (1, -1))
    product = functional.hessian(stiffness) @ step.flatten()
    assert (product - (ahead - behind).flatten() / 2).norm() < 2e-3 * product.norm()


def test_a_batch_and_vmap_match_single_calls(functional):
    batch = START.repeat(4, 1) * tensor([0.7, 1.0, 1.6])[:, None, None]
    singles = torch.stack([torch.func.grad(functional)(stiffness) for stiffness in batch])
    assert torch.allclose(torch.func.grad(lambda a: functional(a).sum())(batch), singles, atol=1e-12)
    assert torch.allclose(torch.vmap(torch.func.grad(functional))(batch), singles, atol=1e-12)


def test_one_eig_call_serves_value_and_gradient(monkeypatch):
    domain, _, load = two_phase()
    energy = EnergyFunctional(
        domain, load, field(two_phase()), sectors(domain), solver=SolverSettings("eig", **SMALL)
    )
    calls, eig = [], torch.linalg.eig
    monkeypatch.setattr(torch.linalg, "eig", lambda matrix: calls.append(matrix.requires_grad) or eig(matrix))
    energy(sectors(domain).stiffness.requires_grad_(), renew=True).backward()
    assert calls == [False]


def test_a_failing_eig_warns_once_over_many_calls(monkeypatch):
    domain, _, load = two_phase()
    data, eig = field(two_phase()), torch.linalg.eig
    monkeypatch.setattr(torch.linalg, "eig", lambda matrix: eig(1.001 * matrix))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        energy = EnergyFunctional(domain, load, data, sectors(domain), solver=SolverSettings("eig", **SMALL))
        energy(sectors(domain).stiffness), energy(sectors(domain).stiffness)
    assert [item.category for item in caught] == [AccuracyWarning]


def test_lbfgs_recovers_the_material_from_exact_strains():
    domain, truth, load = (
        Domain(1),
        Material([5, 3, 2, 1, 0.4, -0.3]),
        Load([0, 0], body_force=["x + y", "1 + x*y"]),
    )
    data = field((domain, truth, load), "strain")
    energy = EnergyFunctional(
        domain, load, data, sectors(domain, 1), solver=SolverSettings(order=6, elements=6)
    )
    model = SectorStiffness(START[None])
    optimizer = torch.optim.LBFGS(
        model.parameters(), max_iter=80, tolerance_change=0, line_search_fn="strong_wolfe"
    )

    def closure():
        optimizer.zero_grad()
        loss = 1e4 * energy(model())
        loss.backward()
        return loss

    optimizer.step(closure)
    assert torch.allclose(model(), truth.stiffness, atol=0.01)


def test_a_single_precision_network_can_be_trained_through_it():
    domain, _, load = two_phase()
    energy = EnergyFunctional(
        domain, load, field(two_phase()), sectors(domain), solver=SolverSettings(**SMALL)
    )
    with torch.random.fork_rng():
        torch.manual_seed(0)
        network = torch.nn.Linear(2, 1)
    phi = domain.angles(4).float()
    optimizer, losses = torch.optim.Adam(network.parameters(), lr=0.1), []
    for _ in range(40):
        optimizer.zero_grad()
        loss = energy(network(torch.stack([phi.cos(), phi.sin()], 1)).exp() * START.float(), renew=True)
        loss.backward()
        optimizer.step()
        losses.append(loss.item())
    assert losses[-1] < 0.1 * losses[0]


def test_bad_input_names_its_cause(functional):
    domain, _, load = two_phase()
    data = field(two_phase())
    with pytest.raises(InputError, match="from 180° to 270° has no data"):
        EnergyFunctional(domain, load, data.select(data.points[:, 1] > 0), sectors(domain))
    with pytest.raises(InputError, match=r"needs shape \(..., 4, 6\)"):
        functional(START.repeat(3, 1))
    with pytest.raises(InputError, match="not positive definite"):
        functional(-START.repeat(4, 1))
