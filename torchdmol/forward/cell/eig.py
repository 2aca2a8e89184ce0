"""The boundary stiffness from the modes of the quadratic pencil, by ``torch.linalg.eig``."""

import torch
from torch import Tensor

from torchdmol.forward.cell.assembly import Pencil
from torchdmol.forward.cell.translation import translations
from torchdmol.numerics import identity, lu_solve
from torchdmol.threads import map_matrices


def companion(pencil: Pencil) -> Tensor:
    """The matrix ``(..., 2n, 2n)`` whose eigenvalues solve (γ² E0 + γ G − E2) ξ = 0, with G = E1ᵀ − E1."""
    e0, e1, e2 = pencil
    lower = torch.cholesky_solve(torch.cat([e2, e1 - e1.mT], -1), torch.linalg.cholesky(e0))
    upper = torch.cat([torch.zeros_like(e0), identity(e0.shape[-1], e0).expand_as(e0)], -1)
    return torch.cat([upper, lower], -2)


def boundary_stiffness(pencil: Pencil) -> Tensor:
    """K = E0 S + E1ᵀ ``(B, n, n)``. On fine meshes the modes lose their rank: check the residual."""
    stiffness = pencil.e0 @ map_matrices(_operator, companion(pencil)) + pencil.e1.mT
    return (stiffness + stiffness.mT) / 2


def _operator(matrix: Tensor) -> Tensor:
    """S = Φ Γ Φ⁻¹ over the bounded modes.

    γ = 0 is fourfold and defective, so ``eig`` returns noise for it. The n − 2 modes of largest real part
    are kept, and the two translations are added exactly. A conjugate pair enters as its real and imaginary
    parts.
    """
    n = len(matrix) // 2
    exponents, modes = torch.linalg.eig(matrix)
    keep = exponents.real.argsort(stable=True)[n + 2 :]
    exponents, modes = exponents[keep], modes[:n, keep]
    modes = modes / torch.linalg.vector_norm(modes, dim=0)
    shapes, rates = (
        torch.where(exponents.imag < 0, part.imag, part.real) for part in (modes, modes * exponents)
    )
    rigid = translations(matrix[:n, :n])
    return lu_solve(torch.cat([rigid, shapes], 1).T, torch.cat([0 * rigid, rates], 1).T).T
