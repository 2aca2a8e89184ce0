"""Unknowns that enter linearly are solved for inside each evaluation (variable projection)."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.model import LinearBlock


class LinearFit:
    """The least of |values − B β|² + βᵀ P β over K unknowns β, for values ``like (N, C)``.

    Attributes:
        columns, penalty: B, and P ``(K, K)``.
        freedom: The degrees of freedom that the fit uses up, tr((BᵀB + P)⁻¹ BᵀB).
    """

    def __init__(self, parts: Sequence[LinearBlock], like: Tensor) -> None:
        self.blocks = Blocks((Block(part.name, part.columns.size) for part in parts), like)
        self.columns = Columns.join([Columns.zeros(like, 0), *(part.columns for part in parts)])
        self.penalty = torch.block_diag(like.new_zeros(0, 0), *(part.penalty for part in parts))
        gram = self.columns.gram
        self._factor, failed = torch.linalg.cholesky_ex(gram + self.penalty)
        if failed:
            names = " and ".join(part.name for part in parts)
            raise InputError(f"The data points do not fix the {names}. Check the domain.")
        self.freedom = float(self.solve(gram).trace())

    def solve(self, right: Tensor) -> Tensor:
        """(BᵀB + P)⁻¹ right, ``(K, R)``."""
        return torch.cholesky_solve(right, self._factor)

    def correction(self, residual: Tensor, amounts: Tensor) -> Tensor:
        """The best change ``(K,)`` of the ``amounts`` that left this ``residual (N, C)``."""
        return self.solve(self.columns.adjoint(residual[..., None]) - self.penalty @ amounts[:, None])[:, 0]

    def unexplained(self, values: Tensor) -> Tensor:
        """What the fit leaves of ``values (N, C, R)``."""
        return values - self.columns.apply(self.solve(self.columns.adjoint(values)))
