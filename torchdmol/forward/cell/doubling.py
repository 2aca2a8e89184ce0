"""The boundary stiffness by doubling: Cholesky factors and matrix products, and no eigenvectors.

One linear radial element of thickness d, integrated at its midpoint, has the exact K as its fixed point for
any d. Its matrix is [[A, B], [Bᵀ, C]], outer side first. Joining the strip to a copy of itself and condensing
the middle doubles its depth. Once it is deep enough, K is A with the inner side free to translate:
K = A − A T (Tᵀ A T)⁻¹ Tᵀ A, where T holds the two translations.

The first join is of a thin element and a thick one. They damp the fast and the slow modes better than two
equal ones. That saves one step in seven, or a third of them on a graded mesh.
"""

import math

import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.forward.cell.assembly import Pencil
from torchdmol.forward.cell.translation import relative, translations

MAX_STEPS = 50
_TYPICAL_EXPONENT = 0.7
_REACH = 4e-4  # how much of a boundary deformation may reach the middle; K errs by about its fourth power


def thickness(pencil: Pencil) -> Tensor:
    """d = 2/√(γ_min γ_max), ``(..., 1, 1)``, at which the slowest and fastest modes converge alike."""
    ratio = pencil.e2.detach().diagonal(0, -2, -1) / pencil.e0.detach().diagonal(0, -2, -1)
    return 2 / (_TYPICAL_EXPONENT * 1.5 * ratio.amax(-1).sqrt()).sqrt()[..., None, None]


def boundary_stiffness(pencil: Pencil) -> Tensor:
    """The boundary stiffness K ``(B, n, n)`` of a pencil ``(B, n, n)``, by doubling."""
    e0, n = pencil.e0, pencil.e0.shape[-1]
    d = thickness(pencil)
    spread = _spread(d)
    outer, middle, coupling = _strip(pencil, d / spread)
    deeper, inner, next_coupling = _strip(pencil, d * spread)
    # Bᵀ and B lie side by side, which is LAPACK's order for one triangular solve in place.
    both, work = torch.cat([coupling.mT, next_coupling], -1), middle.add_(deeper)
    near, far = both[..., :n], both[..., n:]
    expected = math.log2(-math.log(_REACH) / float((d * (spread + 1 / spread)).min()))
    probes = _probes(e0)
    for step in range(MAX_STEPS):
        factor = _cholesky(work.mT)
        if step > max(expected, 0):
            free = probes - translations(e0) @ (_restraint(outer)[1] @ probes)
            if relative(torch.cholesky_solve(near @ free, factor)).abs().max() < _REACH:
                half = torch.linalg.solve_triangular(factor.mT, near.mT, upper=True, left=False)
                forces, shift = _restraint(outer.baddbmm_(half, half.mT, alpha=-1))
                stiffness = outer.baddbmm_(forces, shift, alpha=-1)
                return (stiffness + stiffness.mT) / 2
        torch.linalg.solve_triangular(factor.mT, both.mT, upper=True, left=False, out=both.mT)
        outer.baddbmm_(near.mT, near, alpha=-1)
        inner.baddbmm_(far.mT, far, alpha=-1)
        work.baddbmm_(near.mT, far, beta=0, alpha=-1)
        near.copy_(work.mT)
        far.copy_(work)
        torch.add(outer, inner, out=work)
    raise _breakdown()


def _restraint(outer: Tensor) -> tuple[Tensor, Tensor]:
    """A T ``(B, n, 2)``, and (Tᵀ A T)⁻¹ Tᵀ A: the translation that carries a displacement's net force."""
    rigid = translations(outer)
    forces = outer @ rigid
    return forces, torch.cholesky_solve(forces.mT, _cholesky(rigid.T @ forces))


def _spread(d: Tensor) -> Tensor:
    """Wachspress's pair of shifts: the factor by which the first two elements are below and above d."""
    root = 2 / (_TYPICAL_EXPONENT * d)  # √(γ_max/γ_min)
    mean = ((root + 1 / root) / 2).sqrt()
    return mean + (mean**2 - 1).clamp(min=0).sqrt()


def _strip(pencil: Pencil, d: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """A, C and B of one radial element."""
    e0, e1, e2 = pencil
    middle, mixed = torch.addcmul(e0 / d, e2, d / 4), e1 + e1.mT
    coupling = (mixed / 2).sub_(e1).sub_(middle).addcmul_(e2, d / 2)
    return middle.add(mixed, alpha=0.5), middle.sub_(mixed, alpha=0.5), coupling


def _probes(like: Tensor) -> Tensor:
    """Boundary displacements ``(n, 4)`` to test the reach with. Being chirps, they hold every mode."""
    n = like.shape[-1]
    index = torch.arange(1, n + 1, dtype=like.dtype, device=like.device)[:, None]
    return torch.sin(index**2 * like.new_tensor([0.61, 1.37, 2.03, 2.71]))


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
