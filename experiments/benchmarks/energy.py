"""J₀ and its gradient on ``two_phase`` with 128 linear elements, against a bare ``eig`` of that pencil."""

from functools import partial

import torch

import torchdmol
from experiments import specimens
from experiments.benchmarks.timing import Row, duration, fastest
from torchdmol.forward.cell.eig import companion

SECTORS = 16
REALIZATIONS = 16


def run(options):
    """One realization with the default back end, then a batch with ``eig``."""
    yield from compare("auto", None, "≥ 3×", rounds=5)
    yield from compare("eig", REALIZATIONS, "≥ 1.4× on 2 cores", rounds=1)


def compare(backend, realizations, target, rounds):
    """Rows for z held fixed, and for z anchored anew to the data as the Adam stage does."""
    domain, truth, load = specimens.two_phase()
    data = torchdmol.add_noise(torchdmol.synthesize(domain, truth, load), 0.001, realizations=realizations)
    start = torchdmol.Material([specimens.TWO_PHASE_START] * SECTORS, domain.sector_edges(SECTORS))
    settings = torchdmol.SolverSettings(backend=backend, order=1, elements=128)
    energy = torchdmol.EnergyFunctional(domain, load, data, start, solver=settings)
    # Part of the way to the truth, as during a fit; each realization has a stiffness of its own.
    way = torch.linspace(0.3, 0.7, realizations or 1, dtype=torch.float64)[:, None, None]
    stiffness = torch.lerp(start.stiffness, truth.at(domain.angles(SECTORS)), way).squeeze(0).requires_grad_()

    def step(renew):
        energy(stiffness, renew=renew).sum().backward()

    solution = energy.solve(stiffness.detach())
    matrix = companion(solution.assembly.pencil(solution.stiffness))
    *times, bare = fastest(
        partial(step, False), partial(step, True), partial(torch.linalg.eig, matrix), rounds=rounds
    )
    used = energy.solve(stiffness.detach()).backend
    for name, seconds in zip(("`energy(a)`", "`energy(a, renew=True)`"), times, strict=True):
        yield Row(
            f"J₀ and gradient, {name}, {realizations or 1} realization(s), by {used}",
            duration(seconds),
            f"one `torch.linalg.eig` of shape {tuple(matrix.shape)}",
            duration(bare),
            f"{bare / seconds:.2f}× faster",
            target,
        )
