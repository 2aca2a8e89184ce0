"""Batches, the memory budget and threads."""

import subprocess
import sys
import warnings
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

from tests.problems import random_stiffness, scattered, tensor, two_phase
from torchdmol import InputError, Load, Material, solve
from torchdmol.forward.cell import condensation, eig

DOMAIN = two_phase()[0]
POINTS = scattered(DOMAIN, 20)
FORCES = tensor([[1, 0], [0.5, -2], [0, 0]])


def run(stiffness, force, **options):
    load = Load(["x*y", 1], body_force=force)
    return solve(DOMAIN, Material(stiffness, [0, 180, 360]), load, order=3, elements=8, **options)


def stiffness_batch():
    """Of very different anisotropy and contrast, so that the entries need different radial panels."""
    stiffness = random_stiffness(1, 2, 1, 2)
    stiffness[1, 0, 0, 0] *= 300
    return stiffness


@pytest.mark.parametrize("backend", ["eig", "doubling"])
@pytest.mark.parametrize("memory_mb", [1024, 1e-3])
def test_stiffness_and_loads_broadcast(backend, memory_mb):
    stiffness = stiffness_batch()
    batch = run(stiffness, FORCES, backend=backend, memory_mb=memory_mb)
    stress, displacement = batch.stress(POINTS), batch.displacement(POINTS)
    assert stress.shape == (2, 3, 20, 3)
    for i in range(2):
        for j in range(3):
            single = run(stiffness[i, 0], FORCES[j])
            assert_close(stress[i, j], single.stress(POINTS))
            assert_close(displacement[i, j], single.displacement(POINTS))
            assert_close(batch.potential_energy[i, j], single.potential_energy)
            assert_close(batch.exponents[i, j, :5], single.exponents[:5])


def test_many_loads_on_one_material():
    stiffness = random_stiffness(0, 2)
    assert_close(run(stiffness, FORCES).stress(POINTS)[1], run(stiffness, FORCES[1]).stress(POINTS))


def test_the_memory_budget_splits_a_batch_and_keeps_its_gradient(monkeypatch):
    sizes, original = [], condensation.solve_boundary

    def counting(pencil, backend):
        sizes.append(len(pencil.e0))
        return original(pencil, backend)

    monkeypatch.setattr(condensation, "solve_boundary", counting)
    stiffness = random_stiffness(0, 5, 2).requires_grad_()
    whole, split = (
        torch.autograd.grad(run(stiffness, [1, 1], memory_mb=mb).stress(POINTS).sum(), stiffness)
        for mb in (1024, 1.2)
    )
    assert sizes == [5, 2, 2, 1]
    assert_close(split, whole)


@pytest.mark.parametrize("fault", [1.001, float("nan")])
def test_a_failing_eig_warns_once_for_a_split_batch(monkeypatch, fault):
    original = eig.boundary_stiffness
    monkeypatch.setattr(eig, "boundary_stiffness", lambda pencil: fault * original(pencil))
    stiffness = random_stiffness(0, 3, 2)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        solution = run(stiffness, [1, 1], backend="eig", memory_mb=1e-3)
    assert len(caught) == 1
    assert_close(solution.stress(POINTS), run(stiffness, [1, 1]).stress(POINTS))


def test_batches_that_do_not_broadcast():
    with pytest.raises(InputError, match="broadcast"):
        run(random_stiffness(0, 2, 2), FORCES)
    with pytest.raises(InputError, match="broadcast"):
        solve(DOMAIN, Material(random_stiffness(0)), Load(FORCES[:2], body_force=FORCES))
    with pytest.raises(InputError, match="broadcast"):
        solve(DOMAIN, Material(random_stiffness(0)), Load([FORCES[0], FORCES[:, 0]]))


THREADED = """
import torch
from tests.problems import random_stiffness, scattered, two_phase
from torchdmol import Arc, Load, Material, solve

domain = two_phase()[0]
points = scattered(domain, 5)
load = Load(traction=[1, 0], body_force=["x", 1], arcs=[Arc(0, 180, displacement=[0, 0])])

def run(stiffness, backend):
    solution = solve(domain, Material(stiffness, [0, 180, 360]), load, order=1, elements=84, backend=backend)
    assert solution.backend == backend
    return solution.stress(points).square().sum()

stiffness = random_stiffness(0, 2, 2) + 5 * torch.tensor([1, 1, 1, 0, 0, 0])
expected = torch.stack([torch.func.grad(run)(one, "doubling") for one in stiffness])
torch.set_num_threads(2)
for backend in ("eig", "doubling"):
    batched = torch.func.grad(run)(stiffness, backend)
    mapped = torch.func.vmap(torch.func.grad(run), (0, None))(stiffness, backend)
    torch.testing.assert_close([batched, mapped], [expected, expected], rtol=1e-6, atol=1e-6)
assert torch.get_num_threads() == 2 and torch.get_default_dtype() == torch.float32
"""


@pytest.mark.slow
def test_everything_works_after_set_num_threads():
    """Batched LU breaks above about 150 rows once the thread count is set, for the rest of the process."""
    root = Path(__file__).parents[2]
    done = subprocess.run(
        [sys.executable, "-c", THREADED], cwd=root, capture_output=True, text=True, timeout=300
    )
    assert (done.returncode, done.stdout) == (0, ""), done.stderr
