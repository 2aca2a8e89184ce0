"""The boundary stiffness from the modes of the quadratic pencil, by ``torch.linalg.eig``."""

import torch
from torch import Tensor

from torchdmol.forward.cell.assembly import Pencil
from torchdmol.forward.cell.translation import translations
from torchdmol.numerics import identity, lu_solve
from torchdmol.threads import map_stacks


def companion(pencil: Pencil) -> Tensor:
    """The matrix ``(..., 2n, 2n)`` whose eigenvalues solve (γ² E0 + γ G − E2) ξ = 0, with G = E1ᵀ − E1."""
    e0, e1, e2 = pencil
    lower = torch.cholesky_solve(torch.cat([e2, e1 - e1.mT], -1), torch.linalg.cholesky(e0))
    upper = torch.cat([torch.zeros_like(e0), identity(e0.shape[-1], e0).expand_as(e0)], -1)
    return torch.cat([upper, lower], -2)


def boundary_stiffness(pencil: Pencil) -> Tensor:
    """K = E0 S + E1ᵀ ``(B, n, n)``. On fine meshes the modes lose their rank: check the residual.

    The caller bounds the memory: ``solve_on`` gives as large a batch as ``memory_mb`` allows.
    """
    stiffness = pencil.e0 @ map_stacks(_operator, companion(pencil)) + pencil.e1.mT
    return (stiffness + stiffness.mT) / 2


def _operator(matrices: Tensor) -> Tensor:
    """S = Φ Γ Φ⁻¹ ``(B, n, n)`` over the bounded modes of companion ``matrices (B, 2n, 2n)``.

    γ = 0 is fourfold and defective, so ``eig`` returns noise for it. The n − 2 modes of largest real part
    are kept, and the two translations are added exactly. A conjugate pair enters as its real and imaginary
    parts.
    """
    n = matrices.shape[-1] // 2
    exponents, modes = torch.linalg.eig(matrices)
    keep = exponents.real.argsort(stable=True)[:, None, n + 2 :]
    exponents, modes = exponents[:, None].gather(-1, keep), modes[:, :n].gather(-1, keep.expand(-1, n, -1))
    modes = modes / torch.linalg.vector_norm(modes, dim=1, keepdim=True)
    shapes, rates = (
        torch.where(exponents.imag < 0, part.imag, part.real) for part in (modes, modes * exponents)
    )
    rigid = translations(matrices[0, :n, :n]).expand(len(matrices), -1, -1)
    return lu_solve(torch.cat([rigid, shapes], -1).mT, torch.cat([0 * rigid, rates], -1).mT).mT
