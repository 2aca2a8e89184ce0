"""The normal equations of a map, (JᵀJ/σ² + L) θ = b, with L the matrix of Σ jump_weights × |jump|².

They are solved by conjugate gradients, so nothing dense is formed. A change θ strains a cell by about θ ε, so
the data's part is about (ε θ)ᵀ Δ⁻¹ (ε θ) per point and σ². That and L make a sparse preconditioner.
"""

import numpy as np
import torch
from scipy.sparse import block_array, diags_array
from scipy.sparse.linalg import LinearOperator, cg, splu
from torch import Tensor

from torchdmol.inverse.bodies.map.jacobian import MapJacobian
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.solve.misfit import Misfit

_CG_STEPS, _CG_TOLERANCE = 40, 0.03
_MEMBRANE = 30.0  # the longest waves are mimicked by the cuts
_RIDGE = 1.0  # the weight of the mean square of the map; it only holds what nothing else does


class NormalEquations:
    """A map's normal equations at one fit, for ``jump_weights (J,)``. Every θ and b is ``(T, m)``."""

    def __init__(
        self, misfit: Misfit[MapModel], jacobian: MapJacobian, cells: Triangles, jump_weights: Tensor
    ) -> None:
        (term,), (self._variance,) = misfit.terms, misfit.working_variances
        self._jacobian, self._shape = jacobian, misfit.model.values.shape
        area = float(cells.areas.sum())
        shares = diags_array(cells.areas.numpy() / area)
        self._penalty = cells.laplacian(jump_weights.numpy()) + _RIDGE * shares
        density = len(term.residual) / area / self._variance
        coupling = diags_array((jacobian.strains * cells.areas).numpy() * density**0.5)
        membrane = cells.laplacian(cells.conductances) + _MEMBRANE * shares
        self._factor = splu(block_array([[self._penalty, coupling], [coupling, -membrane]], format="csc"))

    def restoring(self, values: Tensor) -> Tensor:
        """Apply the penalty's matrix L to ``values (T, m)``."""
        return torch.from_numpy(self._penalty @ values.numpy())

    def solve(self, right: Tensor) -> Tensor:
        """Solve for θ ``(T, m)`` to a loose tolerance, by preconditioned conjugate gradients."""
        operator, preconditioner = (
            LinearOperator((right.numel(),) * 2, each, dtype=float) for each in (self._times, self._guess)
        )
        found = cg(operator, right.numpy().ravel(), rtol=_CG_TOLERANCE, maxiter=_CG_STEPS, M=preconditioner)
        return torch.from_numpy(found[0]).view(self._shape)

    def _times(self, flat: np.ndarray) -> np.ndarray:
        change = torch.from_numpy(flat).view(self._shape)
        pull = self._jacobian.adjoint(self._jacobian.apply(change[..., None]))[..., 0]
        return (pull / self._variance + self.restoring(change)).numpy().ravel()

    def _guess(self, flat: np.ndarray) -> np.ndarray:
        right = flat.reshape(self._shape)
        return self._factor.solve(np.r_[right, 0 * right])[: len(right)].ravel()
