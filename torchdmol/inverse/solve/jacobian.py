"""One data set's Jacobian, with its linear unknowns projected out (variable projection)."""

from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.linear import LinearFit


class Jacobian:
    """J = S − B A over Q unknowns, for sensitivities S, where B holds the linear unknowns' columns.

    Attributes:
        linear_response: A ``(K, Q)``. A step s in the unknowns moves the best linear ones by −A s.
    """

    def __init__(self, sensitivities: Columns, linear: LinearFit) -> None:
        self._linear, self.size = linear, sensitivities.size
        self.linear_response = linear.solve(linear.columns.inner(sensitivities))
        self.columns = sensitivities - linear.columns @ self.linear_response

    @cached_property
    def normal(self) -> Tensor:
        """JᵀJ, with the share of the linear unknowns' penalty, ``(Q, Q)``."""
        normal = self.columns.gram + self.linear_response.T @ self._linear.penalty @ self.linear_response
        return (normal + normal.T) / 2

    def negative_gradient(self, residual: Tensor, coefficients: Tensor) -> Tensor:
        """Half the rate ``(Q,)`` at which the sum of squares falls, at these linear ``coefficients (K,)``."""
        return self.columns.adjoint(residual[..., None])[:, 0] + self.linear_response.T @ (
            self._linear.penalty @ coefficients
        )

    @cached_property
    def _inverse(self) -> Tensor:
        return pseudo_inverse(self.normal, 1e-11)

    def unexplained(self, values: Tensor) -> Tensor:
        """What is left of ``values (N, C, R)`` after the linearised model has been fitted to them."""
        linear, both = self._linear, Columns.join([self._linear.columns, self.columns])
        first, second = both.adjoint(values).split([linear.columns.size, self.size])
        first = linear.solve(first)
        second = self._inverse @ (second - self.linear_response.T @ linear.penalty @ first)  # JᵀB = AᵀP
        return values - both.apply(torch.cat([first, second]))


def pseudo_inverse(normal: Tensor, tolerance: float) -> Tensor:
    """The pseudo-inverse of a normal matrix, scaled to a unit diagonal and cut off at ``tolerance``."""
    scale = normal.diagonal().clamp(min=1e-300).rsqrt()
    return (
        scale[:, None]
        * torch.linalg.pinv(scale[:, None] * normal * scale, rtol=tolerance, hermitian=True)
        * scale
    )
