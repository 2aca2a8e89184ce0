"""The sparse symmetric solve that joins triangles and cells, with its derivative and its residual check."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import csc_array
from scipy.sparse.linalg import SuperLU, splu
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.numerics import batch_first

RESIDUAL_LIMIT = 1e-6


@dataclass(frozen=True)
class Sparsity:
    """The row and the column ``(2, M)`` of each entry, which may repeat; and the mask ``free (n,)``."""

    entries: np.ndarray
    free: np.ndarray

    def assemble(self, values: np.ndarray) -> tuple[csc_array, csc_array]:
        """The matrix of these ``values (M,)``, and its block of free unknowns."""
        slots, whole, free = self._structure
        data = np.bincount(slots, values, whole.nnz)
        return (
            csc_array((data, whole.indices, whole.indptr), shape=whole.shape),
            csc_array((data[free.data - 1], free.indices, free.indptr), shape=free.shape),
        )

    @cached_property
    def _structure(self) -> tuple[np.ndarray, csc_array, csc_array]:
        """Each entry's place among those stored; and both matrices, holding those places plus one."""
        size, free = len(self.free), np.flatnonzero(self.free)
        whole = csc_array((np.ones(self.entries.shape[1], int), tuple(self.entries)), shape=(size, size))
        whole.data = np.arange(1, whole.nnz + 1)
        return whole[tuple(self.entries)] - 1, whole, whole[:, free][free]


def factor_definite(matrix: csc_array) -> SuperLU:
    """The LU factors of a symmetric positive definite matrix: with no pivoting or padded supernodes."""
    return splu(
        matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, relax=1, panel_size=4, options={"SymmetricMode": True}
    )


class Factored:
    """K from its ``values (M,)``, factored on the free unknowns."""

    def __init__(self, pattern: Sparsity, values: Tensor) -> None:
        self._free, (self.matrix, block) = (
            np.flatnonzero(pattern.free),
            pattern.assemble(values.detach().numpy()),
        )
        try:
            self._factor = factor_definite(block)
        except RuntimeError:
            raise _ill_conditioned("is singular") from None

    def times(self, fields: Tensor) -> Tensor:
        """K fields, ``(n, R)``."""
        return torch.from_numpy(self.matrix @ fields.numpy())

    def solve(self, forces: Tensor) -> Tensor:
        """The fields ``(n, R)`` under these forces, zero where they are not free."""
        right, fields = forces.detach().numpy()[self._free], np.zeros(forces.shape)
        fields[self._free] = self._factor.solve(right)
        left = np.linalg.norm((self.matrix @ fields.sum(1))[self._free] - right.sum(1))
        if not left <= RESIDUAL_LIMIT * np.linalg.norm(right):
            raise _ill_conditioned(f"left a residual of {left / np.linalg.norm(right):.1e}")
        return torch.from_numpy(fields)


def _ill_conditioned(what: str) -> SolverError:
    return SolverError(
        f"The specimen's system {what}. Reduce the stiffness contrast, or widen the thinnest ligament."
    )


def multiply(pattern: Sparsity, values: Tensor, fields: Tensor) -> Tensor:
    """K u ``(B, n)``, for ``values (B or 1, M)`` and ``fields (B, n)``. It is differentiable."""
    rows, columns = torch.from_numpy(pattern.entries)
    parts = values * fields[:, columns]
    return parts.new_zeros(len(parts), len(pattern.free)).index_add(1, rows, parts)


class SparseSolve(torch.autograd.Function):
    """u ``(..., R, n)`` of K u = f, for ``values (..., M)`` and ``forces (..., R, n)``.

    With K λ = ū, the gradients are f̄ = λ and K̄ = −λ uᵀ.
    """

    @staticmethod
    def forward(values: Tensor, forces: Tensor, pattern: Sparsity) -> Tensor:
        pairs = zip(values.reshape(-1, values.shape[-1]), forces.reshape(-1, *forces.shape[-2:]), strict=True)
        fields = [Factored(pattern, each).solve(right.T).T for each, right in pairs]
        return torch.stack(fields).view(forces.shape)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.save_for_backward(inputs[0], output)
        ctx.pattern = inputs[2]

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor, Tensor, None]:
        (values, fields), (rows, columns) = ctx.saved_tensors, torch.from_numpy(ctx.pattern.entries)
        adjoint = SparseSolve.apply(values, grads[0], ctx.pattern)
        return -(adjoint[..., rows] * fields[..., columns]).sum(-2), adjoint, None

    @staticmethod
    def vmap(info: Any, in_dims: tuple[Any, ...], *inputs: Any) -> tuple[Tensor, int]:
        return SparseSolve.apply(*batch_first(info.batch_size, in_dims[:2], inputs[:2]), inputs[2]), 0
