"""The doubling kernel's flop rate, as a share of ``torch.matmul``'s at the same size."""

from functools import partial

import torch

import torchdmol
from experiments import specimens
from experiments.benchmarks.timing import Row, fastest
from torchdmol.forward.cell import doubling


def run(options):
    """One row for each of three sizes."""
    for elements in (64, 128, 256):
        solution = torchdmol.solve(*specimens.two_phase(), order=1, elements=elements)
        pencil, n = solution.assembly.pencil(solution.stiffness[None]), solution.mesh.size
        kernel = partial(doubling.boundary_stiffness, pencil)
        ours, product = fastest(kernel, partial(torch.matmul, solution.operator, solution.boundary_stiffness))
        rate, peak = flops(kernel, n) / ours, 2 * n**3 / product
        yield Row(
            f"Doubling kernel, {n} unknowns",
            f"{rate / 1e9:.1f} GFlop/s",
            "`torch.matmul`",
            f"{peak / 1e9:.1f} GFlop/s",
            f"{rate / peak:.0%} of its rate",
        )


def flops(kernel, n):
    """Count the dense operations that the kernel really calls; the n² work between them counts as nothing."""
    with _Counter() as counter:
        kernel()
    return counter.total * n**2


class _Counter(torch.overrides.TorchFunctionMode):
    """Sums flops per n²: n/3 for a Cholesky factor, 2n for a product, 1 for each triangular solve."""

    total = 0.0

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if function is torch.linalg.cholesky_ex:
            self.total += args[0].shape[-1] / 3
        elif function is torch.linalg.solve_triangular:
            self.total += args[1].numel() / args[0].shape[-1]
        elif function is torch.Tensor.baddbmm_:
            self.total += 2 * args[1].shape[-1]
        return function(*args, **(kwargs or {}))
