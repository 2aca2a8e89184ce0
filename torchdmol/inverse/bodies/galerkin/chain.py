"""A direct solver for a chain of elements, by nested condensation."""

import torch
from torch import Tensor

from torchdmol.errors import SolverError

SHARED = 2  # unknowns that every element has in common: the displacement of the centre


class _Condensation:
    """Eliminates the middle from matrices whose unknowns run (left, middle, right, shared)."""

    def __init__(self, matrices: Tensor, width: int) -> None:
        index = torch.arange(matrices.shape[-1], device=matrices.device)
        self._width, self._middle = width, slice(width, -width - SHARED)
        self._kept = torch.cat([index[:width], index[-width - SHARED :]])
        self._factor = _cholesky(matrices[:, self._middle, self._middle])
        self._coupling = self._below(matrices[:, self._middle][:, :, self._kept])
        self.matrices = matrices[:, self._kept][:, :, self._kept] - self._coupling.mT @ self._coupling

    def _below(self, right: Tensor) -> Tensor:
        return torch.linalg.solve_triangular(self._factor, right, upper=False)

    def reduce(self, forces: Tensor) -> tuple[Tensor, Tensor]:
        """The forces on the kept unknowns, and what ``expand`` needs."""
        memo = self._below(forces[:, self._middle])
        return torch.baddbmm(forces[:, self._kept], self._coupling.mT, memo, alpha=-1), memo

    def expand(self, kept: Tensor, memo: Tensor) -> Tensor:
        """Back-substitute: all unknowns from the kept ones."""
        right = torch.baddbmm(memo, self._coupling, kept, alpha=-1)
        middle = torch.linalg.solve_triangular(self._factor.mT, right, upper=True)
        return torch.cat([kept[:, : self._width], middle, kept[:, self._width :]], 1)


class ChainSolver:
    """Factors the sum of element matrices ``(E, d, d)``, at a cost linear in E.

    An element's unknowns run (left, middle, right, shared), with ``width`` on each side; its right is the
    next one's left. Middles are condensed, neighbours are joined in pairs, and so on down to one.
    """

    def __init__(self, matrices: Tensor, width: int, closed: bool) -> None:
        size, device = 2 * width + SHARED, matrices.device
        self._levels = [_Condensation(matrices, width)]
        self._first = torch.cat([torch.arange(2 * width), 3 * width + torch.arange(SHARED)]).to(device)
        self._width = width
        matrices = self._levels[0].matrices
        while len(matrices) > 1:
            paired = len(matrices) // 2 * 2
            joined = matrices.new_zeros(paired // 2, size + width, size + width)
            joined[:, self._first[:, None], self._first] = matrices[0:paired:2]
            joined[:, width:, width:] += matrices[1:paired:2]
            self._levels.append(_Condensation(joined, width))
            matrices = torch.cat([self._levels[-1].matrices, matrices[paired:]])
        self._fold = torch.eye(size, dtype=matrices.dtype, device=device)
        if closed:
            self._fold = torch.cat([self._fold[:width, :-width], self._fold[:-width, :-width]])
        self._root = _cholesky(self._fold.T @ matrices[0] @ self._fold)

    def solve(self, forces: Tensor) -> Tensor:
        """The unknowns ``(E, d, R)`` of each element, for forces ``(E, d, R)`` that are not yet summed."""
        forces, leaf_memo = self._levels[0].reduce(forces)
        memos = []
        for level in self._levels[1:]:
            paired = len(forces) // 2 * 2
            joined = forces.new_zeros(paired // 2, self._width + forces.shape[1], forces.shape[2])
            joined[:, self._width :] = forces[1:paired:2]
            reduced, memo = level.reduce(joined.index_add_(1, self._first, forces[0:paired:2]))
            forces = torch.cat([reduced, forces[paired:]])
            memos.append(memo)
        values = (self._fold @ torch.cholesky_solve(self._fold.T @ forces[0], self._root))[None]
        for level, memo in zip(self._levels[:0:-1], memos[::-1], strict=True):
            joined = level.expand(values[: len(memo)], memo)
            pairs = torch.stack([joined[:, self._first], joined[:, self._width :]], 1).flatten(0, 1)
            values = torch.cat([pairs, values[len(memo) :]])
        return self._levels[0].expand(values, leaf_memo)


def _cholesky(matrix: Tensor) -> Tensor:
    factor, failed = torch.linalg.cholesky_ex(matrix)
    if failed.any():
        raise SolverError("The sensitivities are too badly conditioned. Reduce the stiffness contrast.")
    return factor
