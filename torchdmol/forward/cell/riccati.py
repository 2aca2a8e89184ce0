"""The boundary stiffness K: choice of back end, residual check and implicit derivative.

Bounded fields obey U′ = S U with E0 S = K − E1ᵀ, and K solves the Riccati equation Sᵀ E0 S = E2.
"""

import warnings
from typing import Any, Literal, NamedTuple, get_args

import torch
from torch import Tensor

from torchdmol.errors import AccuracyWarning, InputError, SolverError
from torchdmol.forward.cell import doubling, eig
from torchdmol.forward.cell.assembly import Pencil
from torchdmol.forward.cell.translation import reduced, relative
from torchdmol.numerics import batch_first, identity, largest, lu_solve

Backend = Literal["auto", "eig", "doubling"]
BACKENDS = get_args(Backend)
RESIDUAL_LIMIT = 1e-8


class Boundary(NamedTuple):
    """K and S ``(B, n, n)``, the relative residual ``(B,)``, and the back end that gave the final K."""

    stiffness: Tensor
    operator: Tensor
    residual: Tensor
    backend: str


def check_backend(backend: str) -> None:
    """Refuse an unknown back end."""
    if backend not in BACKENDS:
        raise InputError(f"solver.backend must be one of {', '.join(BACKENDS)}; got '{backend}'.")


def solve_boundary(pencil: Pencil, backend: str) -> Boundary:
    """Solve for a pencil ``(B, n, n)``. ``auto`` is doubling, which is faster than ``eig`` at every size."""
    if backend == "eig":
        result = _attempt(pencil, "eig")
        if largest(result.residual) <= RESIDUAL_LIMIT:
            return result
        warnings.warn(
            "The eig back end failed its residual check on this mesh, so doubling was used in its place. "
            "Set solver.backend=auto to skip the attempt.",
            AccuracyWarning,
            stacklevel=2,
        )
    result = _attempt(pencil, "doubling")
    if not largest(result.residual) <= RESIDUAL_LIMIT:
        raise SolverError(
            f"The solve left a residual of {largest(result.residual):.1e}, above {RESIDUAL_LIMIT:.0e}. "
            "Reduce the stiffness contrast or anisotropy, or widen the narrowest sector."
        )
    return result


def radial_operator(pencil: Pencil, stiffness: Tensor) -> Tensor:
    """The radial operator S = E0⁻¹ (K − E1ᵀ), ``(B, n, n)``."""
    return torch.cholesky_solve(stiffness - pencil.e1.mT, torch.linalg.cholesky(pencil.e0))


def _attempt(pencil: Pencil, backend: str) -> Boundary:
    stiffness = _Stiffness.apply(*pencil, backend)
    operator = radial_operator(pencil, stiffness)
    # Scaling by the diagonal lets a soft phase or a wide element count as much as a stiff or narrow one.
    e1, e2 = pencil.e1.detach(), pencil.e2.detach()
    scale = e2.diagonal(0, -2, -1).rsqrt()
    scale = scale[..., :, None] * scale[..., None, :]
    misfit = (stiffness.detach() - e1) @ operator.detach() - e2
    residual = torch.linalg.matrix_norm(misfit * scale) / torch.linalg.matrix_norm(e2 * scale)
    return Boundary(stiffness, operator, residual, backend)


class _Stiffness(torch.autograd.Function):
    """K of (E0, E1, E2), differentiated through the Riccati equation and never through the back end.

    A perturbation obeys Sᵀ δK + δK S = Sᵀ δE0 S + Sᵀ δE1ᵀ + δE1 S + δE2. So with S X + X Sᵀ = K̄, the
    gradients are S X Sᵀ, 2 X Sᵀ and X. Repeated exponents do no harm.
    """

    @staticmethod
    def forward(e0: Tensor, e1: Tensor, e2: Tensor, backend: str) -> Tensor:
        pencil = Pencil(*(matrix.flatten(0, -3) for matrix in (e0, e1, e2)))
        return (eig if backend == "eig" else doubling).boundary_stiffness(pencil).view(e0.shape)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(*inputs[:3], output)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        *matrices, stiffness = ctx.saved_tensors
        pencil = Pencil(*matrices)
        operator = radial_operator(pencil, stiffness)
        source = relative(relative(grads[0] + grads[0].mT).mT) / 2
        x = _lyapunov(reduced(operator), source, 2 / doubling.thickness(pencil))
        x = torch.nn.functional.pad(x, (2, 0, 2, 0))
        product = x @ operator.mT
        return operator @ product, 2 * product, x, None

    @staticmethod
    def vmap(info: Any, in_dims: tuple[int | None, ...], *inputs: Any) -> tuple[Tensor, int]:
        return _Stiffness.apply(*batch_first(info.batch_size, in_dims[:3], inputs[:3]), inputs[3]), 0


def _lyapunov(operator: Tensor, source: Tensor, shift: Tensor) -> Tensor:
    """X of S X + X Sᵀ = source, by doubling with the Cayley transform T = (S + σ)⁻¹ (S − σ)."""
    eye = identity(operator.shape[-1], operator)
    resolvent = lu_solve(operator + shift * eye, eye)
    step, x = eye - 2 * shift * resolvent, 2 * shift * resolvent @ source @ resolvent.mT
    for _ in range(doubling.MAX_STEPS):
        x, step = x + step @ x @ step.mT, step @ step
        if largest(step.abs()) < 1e-9:
            return x
    raise SolverError("The derivative of the solution did not converge. Reduce the stiffness contrast.")
