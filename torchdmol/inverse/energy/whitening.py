"""Adam in coordinates whitened by the Hessian of J.

The Hessian's condition number is near 1e5, and its weak directions mix many coefficients, so Adam's scaling
of each coefficient on its own cannot reach them. Here Adam works on y, with parameters = origin + W y and
W = (H + μ)^(−1/2). The damping μ keeps the Newton step within a trust radius. W is reflected and scaled so
that every entry of this step is ±1: Adam moves all entries at one rate, and so covers it in about 1/lr steps.
"""

from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.energy.bound_penalty import BoundPenalty
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.module import SectorStiffness
from torchdmol.inverse.stiffness import coordinates

_RADIUS = 0.2  # the longest Newton step in any one parameter


class Whitening:
    """The change of coordinates for a model ``(R, S, k)``, guarded by the objective."""

    def __init__(self, model: SectorStiffness, energy: EnergyFunctional) -> None:
        self._model, self._energy = model, energy
        flat = model.logarithm.detach().flatten(1)
        self._basis = flat.new_zeros(*flat.shape, flat.shape[1])
        self._best, self._lowest = flat.clone(), flat.new_full((len(flat),), torch.inf)
        self._hessians: list[Tensor] = []

    def renew(self, penalty: BoundPenalty, weight: Tensor) -> None:
        """Go back to the best point since the last renewal, and take the Hessian there."""
        parameters = self._model.logarithm.data
        parameters[:] = self._best.view_as(parameters)
        self._lowest = torch.full_like(self._lowest, torch.inf)
        self._hessians = [self._hessian(index, penalty, each) for index, each in enumerate(weight)]

    def basis(self, objective: Tensor) -> Tensor:
        """W ``(R, n, n)`` for a step from J = ``objective (R,)``, whose gradient the model holds."""
        parameters = self._model.logarithm
        flat, gradient = parameters.data.flatten(1), torch.as_tensor(parameters.grad).flatten(1)
        better = objective < self._lowest
        self._best = torch.where(better[:, None], flat, self._best)
        self._lowest = self._lowest.minimum(objective)
        if self._hessians:
            self._basis = torch.stack([_basis(*each) for each in zip(self._hessians, gradient, strict=True)])
            self._hessians = []
        return self._basis

    def state_dict(self) -> dict[str, Any]:
        """The whitening basis and the best point so far, for a checkpoint taken between steps."""
        return {"basis": self._basis, "best": self._best, "lowest": self._lowest}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Restore a ``state_dict``."""
        self._basis, self._best, self._lowest = (
            state[key].to(self._best) for key in ("basis", "best", "lowest")
        )

    def _hessian(self, index: int, penalty: BoundPenalty, weight: Tensor) -> Tensor:
        """One realization's Hessian of J₀ plus the penalty's curvature, over the strain energy."""
        parameters, symmetry = self._model.logarithm.data[index], self._model.symmetry
        x = coordinates.expand(parameters, symmetry)
        stiffness = coordinates.exp(x)
        hessian = self._energy.hessian(stiffness) + weight * penalty.curvature(stiffness, index)
        chain = torch.block_diag(
            *coordinates.exp_jacobian(x) @ coordinates.expand_jacobian(parameters, symmetry)
        )
        return chain.T @ hessian @ chain / self._energy.solve(stiffness).strain_energy


def _basis(hessian: Tensor, gradient: Tensor) -> Tensor:
    values, vectors = torch.linalg.eigh(hessian)
    values, damping = values.clamp(min=0), 1e-9 * values[-1]
    while (vectors @ (gradient @ vectors / (values + damping))).abs().max() > _RADIUS:
        damping = 2 * damping
    root = vectors * (values + damping).rsqrt()
    newton = gradient @ root
    size = newton.square().mean().sqrt()
    mirror = torch.nn.functional.normalize(newton + size * torch.where(newton < 0, -1, 1), dim=0, eps=1e-300)
    return size * (root - 2 * torch.outer(root @ mirror, mirror))
