"""The boundary stiffness by doubling: Cholesky factors and matrix products, and no eigenvectors.

One linear radial element of thickness d, integrated at its midpoint, has the exact K as its fixed point for
any d. Its matrix is [[A, B], [Bᵀ, C]], outer side first. Joining the strip to a copy of itself and condensing
the middle doubles its depth. Once it is deep enough, K = A − B C⁻¹ Bᵀ.
"""

import math

import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.forward.assembly import Pencil
from torchdmol.forward.translation import relative

MAX_STEPS = 50
_TYPICAL_EXPONENT = 0.7
_REACH = 3e-7  # how much of a boundary deformation may reach the inner side; K errs by its square


def thickness(pencil: Pencil) -> Tensor:
    """d = 2/√(γ_min γ_max), ``(..., 1, 1)``, at which the slowest and fastest modes converge alike."""
    ratio = pencil.e2.detach().diagonal(0, -2, -1) / pencil.e0.detach().diagonal(0, -2, -1)
    return 2 / (_TYPICAL_EXPONENT * 1.5 * ratio.amax(-1).sqrt()).sqrt()[..., None, None]


def boundary_stiffness(pencil: Pencil) -> Tensor:
    """K ``(B, n, n)`` for a pencil ``(B, n, n)``."""
    e0, e1, e2 = pencil
    d = thickness(pencil)
    n = e0.shape[-1]
    radial, angular, mixed = e0 / d, e2 * (d / 4), (e1 + e1.mT) / 2
    outer, inner = radial + angular + mixed, radial + angular - mixed
    coupling = angular - radial + (e1.mT - e1) / 2
    expected = math.ceil(math.log2(-math.log(_REACH) / float(d.min())))
    for step in range(MAX_STEPS):
        if step >= expected:
            reach = torch.cholesky_solve(coupling.mT, _cholesky(inner))
            if relative(reach).abs().max() < _REACH:
                stiffness = outer - coupling @ reach
                return (stiffness + stiffness.mT) / 2
        both = torch.cat([coupling, coupling.mT], -2).mT
        both = torch.linalg.solve_triangular(_cholesky(outer + inner), both, upper=False)
        near, far = both[..., :n], both[..., n:]
        outer = torch.baddbmm(outer, near.mT, near, alpha=-1)
        inner = torch.baddbmm(inner, far.mT, far, alpha=-1)
        coupling = -(near.mT @ far)
    raise _breakdown()


def _cholesky(matrix: Tensor) -> Tensor:
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed.any():
        raise _breakdown()
    return factor


def _breakdown() -> SolverError:
    return SolverError(
        "The problem is too badly conditioned for double precision. Reduce the stiffness contrast or "
        "anisotropy, or widen the narrowest sector."
    )
