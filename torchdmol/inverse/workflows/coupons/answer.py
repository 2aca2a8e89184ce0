"""The stiffness that a joint model stands for, with its error bars."""

from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.statistics.identifiability import (
    curvature_std,
    free_combinations,
    undetermined_warnings,
)
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.workflows.coupons.model import JointModel


def require_scale(has_scale: bool) -> None:
    """Ratios alone are not offered for several coupons."""
    if not has_scale:
        raise InputError("Give a load.force for at least one coupon, or a modulus in material.known.")


def answer(model: JointModel, covariance: Tensor, plane: str) -> dict[str, Any]:
    """The fields of a ``Forecast``, from the covariance ``(Q, Q)`` of the unknowns."""
    spread = model.tangent @ covariance @ model.tangent.T
    slopes = torch.block_diag(*coordinates.exp_jacobian(model.x))
    free = free_combinations(model.x, spread, model.names)
    return {
        "material": model.material,
        "covariance": slopes @ spread @ slopes.T,
        "curvature": curvature_std(model.x, spread) if free else None,
        "plane": plane,
        "free_combinations": free,
        "warnings": tuple(undetermined_warnings(free)),
    }
