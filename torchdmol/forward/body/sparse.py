"""The sparse symmetric solve that joins triangles and cells, with its derivative and its residual check."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.linalg import SuperLU, spilu, splu
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.numerics import batch_first
from torchdmol.threads import map_threads

RESIDUAL_LIMIT = 1e-6
_FEW_COLUMNS, _AT_A_TIME = 3, 24  # right-hand sides; so many stay in the cache
_WORTH_THREADS = 500_000  # entries of all right-hand sides
_WITHOUT_PIVOTING = {
    "diag_pivot_thresh": 0,
    "relax": 1,  # no padded supernodes
    "panel_size": 4,
    "options": {"SymmetricMode": True, "Equil": False},
}


@dataclass(frozen=True)
class Sparsity:
    """The pattern of a symmetric matrix on the n unknowns of some nodes.

    Attributes:
        entries: The row and the column ``(2, M)`` of each entry, which may repeat, in blocks of 2 × 2.
        free: The mask ``(n,)`` of the unknowns to solve for.
    """

    entries: np.ndarray
    free: np.ndarray

    def assemble(self, values: np.ndarray) -> tuple[csr_array, csc_array]:
        """The matrix of these ``values (M,)``, and its block of free unknowns in their ``order``."""
        (slots, whole), free = self._whole, self._free_block
        data = np.bincount(slots, values, whole.nnz)
        return (
            csr_array((data, whole.indices, whole.indptr), shape=whole.shape),
            csc_array((data[free.data - 1], free.indices, free.indptr), shape=free.shape),
        )

    @cached_property
    def order(self) -> np.ndarray:
        """The free unknowns, in the minimum-degree order of their nodes.

        SciPy gives an ordering only with some factors, so this asks for the cheapest there are.
        """
        nodes = np.flatnonzero(self.free.reshape(-1, 2).any(1))
        graph = self._whole[1][2 * nodes][:, 2 * nodes].astype(bool) + len(nodes) * eye_array(len(nodes))
        places = spilu(graph.T.tocsc(), 1, 1, permc_spec="MMD_AT_PLUS_A", **_WITHOUT_PIVOTING).perm_c
        unknowns = (2 * nodes[places.argsort(), None] + np.arange(2)).ravel()
        return unknowns[self.free[unknowns]]

    @cached_property
    def _whole(self) -> tuple[np.ndarray, csr_array]:
        """Each entry's place among those stored; and the matrix that holds those places plus one."""
        size = len(self.free)
        whole = csr_array((np.ones(self.entries.shape[1], int), tuple(self.entries)), shape=(size, size))
        whole.data = np.arange(1, whole.nnz + 1)
        return whole[tuple(self.entries)] - 1, whole

    @cached_property
    def _free_block(self) -> csc_array:
        return self._whole[1][self.order][:, self.order].tocsc()


def factor_definite(matrix: csc_array, ordering: str = "MMD_AT_PLUS_A") -> SuperLU:
    """The LU factors of a symmetric positive definite matrix, under SuperLU's ``ordering`` of that name."""
    return splu(matrix, ordering, **_WITHOUT_PIVOTING)


class Factored:
    """A stiffness matrix K with entries ``values (M,)``, factored on the free unknowns."""

    def __init__(self, pattern: Sparsity, values: Tensor) -> None:
        self._free, (self.matrix, block) = pattern.order, pattern.assemble(values.detach().numpy())
        try:
            self._factor = factor_definite(block, "NATURAL")
        except RuntimeError:
            raise _ill_conditioned("is singular") from None

    def times(self, fields: Tensor) -> Tensor:
        """The product ``(n, R)`` of K and ``fields (n, R)``."""
        return torch.from_numpy(self.matrix @ fields.numpy())

    def solve(self, forces: Tensor) -> Tensor:
        """The fields ``(n, R)`` under these forces, zero where they are not free."""
        right, fields = forces.detach().numpy()[self._free], np.zeros(forces.shape)
        if right.shape[1] < _FEW_COLUMNS:  # K is symmetric, and SuperLU's transposed solve is then the faster
            fields[self._free] = self._factor.solve(right, "T")
        else:
            parts = [slice(k, k + _AT_A_TIME) for k in range(0, right.shape[1], _AT_A_TIME)]
            solved = map_threads(
                lambda part: self._factor.solve(right[:, part]), parts, right.size > _WORTH_THREADS
            )
            for part, columns in zip(parts, solved, strict=True):
                fields[self._free, part] = columns
        ones = np.ones(right.shape[1])
        left = np.linalg.norm((self.matrix @ (fields @ ones))[self._free] - right @ ones)
        if not left <= RESIDUAL_LIMIT * np.linalg.norm(right):
            raise _ill_conditioned(f"left a residual of {left / np.linalg.norm(right):.1e}")
        return torch.from_numpy(fields)


def _ill_conditioned(what: str) -> SolverError:
    return SolverError(
        f"The specimen's system {what}. Reduce the stiffness contrast, or widen the thinnest ligament."
    )


def multiply(pattern: Sparsity, values: Tensor, fields: Tensor) -> Tensor:
    """The differentiable product K u ``(B, n)``, for ``values (B or 1, M)`` and ``fields (B, n)``."""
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
