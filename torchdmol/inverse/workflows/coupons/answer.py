"""The stiffness that a joint model stands for, with its error bars."""

from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.budget import total
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.statistics.identifiability import (
    identifiability,
)
from torchdmol.inverse.workflows.coupons.model import JointModel
from torchdmol.inverse.workflows.coupons.result import Drawing
from torchdmol.model.series import Coupon


def require_scale(has_scale: bool) -> None:
    """Refuse coupons of which none has a scale: a joint fit does not offer ratios alone."""
    if not has_scale:
        raise InputError("Give a load.force for at least one coupon, or a modulus in material.known.")


def answer(
    model: JointModel, sources: Mapping[str, Tensor], plane: str, coupons: Sequence[Coupon]
) -> dict[str, Any]:
    """The fields of a ``Forecast``, from the covariance ``(Q, Q)`` of the unknowns by source."""
    spread = model.tangent @ total(sources) @ model.tangent.T
    jacobian = model.layout.embed(STIFFNESS, model.stiffness.jacobian.flatten(0, 1))
    sources = {name: jacobian @ each @ jacobian.T for name, each in sources.items()}
    found = {"material": model.material, "covariance": total(sources), "sources": sources, "plane": plane}
    drawings = (
        Drawing(each.specimen, each.load.with_measured_boundary(), each.angle_deg) for each in coupons
    )
    found |= {"constraints": model.stiffness.constraints, "drawings": tuple(drawings)}
    return found | identifiability(model.stiffness.x, spread, model.names)
