"""Unknowns that enter linearly are solved for inside each evaluation (variable projection)."""

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.solve.model import LinearBlock


class LinearFit:
    """Regularised least squares: minimises |values − B β|² + βᵀ P β over K unknowns β.

    Attributes:
        columns, penalty: B, and P ``(K, K)``.
        freedom: The degrees of freedom that the fit uses up, tr((BᵀB + P)⁻¹ BᵀB).
    """

    def __init__(self, block: LinearBlock) -> None:
        self.columns, self.penalty, gram = block.columns, block.penalty, block.columns.gram
        self._factor, failed = torch.linalg.cholesky_ex(gram + self.penalty)
        if failed:
            raise InputError(f"The data points do not fix the {block.name}. Check the domain.")
        self.freedom = float(self.solve(gram).trace())

    def solve(self, right: Tensor) -> Tensor:
        """(BᵀB + P)⁻¹ right, ``(K, R)``."""
        return torch.cholesky_solve(right, self._factor)

    def correction(self, residual: Tensor, coefficients: Tensor) -> Tensor:
        """The best change ``(K,)`` of the ``coefficients`` that left this ``residual (N, C)``."""
        descent = self.columns.adjoint(residual[..., None]) - self.penalty @ coefficients[:, None]
        return self.solve(descent)[:, 0]

    def unexplained(self, values: Tensor) -> Tensor:
        """The residual ``(N, C, R)`` of the fit to ``values (N, C, R)``."""
        return values - self.columns.apply(self.solve(self.columns.adjoint(values)))
