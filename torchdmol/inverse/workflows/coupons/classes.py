"""From a joint fit with all six coefficients free to one in a symmetry class.

Two plain coupons give five independent strains, which leave a line of stiffnesses. Orthotropy is a cubic
condition on that line, so up to three laminae fit exactly. Each is tried, and the user is told of a tie.
"""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.statistics.thresholds import ALARM, chi_squared
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.orthotropy import orthotropic_along
from torchdmol.inverse.stiffness.phase import Known, Phase
from torchdmol.inverse.workflows.coupons.fitter import fit_roughly, settled
from torchdmol.inverse.workflows.coupons.model import JointModel
from torchdmol.model.stiffness import engineering_constants

_UNDETERMINED_STD = 0.1  # relative deviation along a line that is worth searching
_DISTINCT_GAP = 0.1  # relative gap between two answers
_TIE = chi_squared(1, ALARM)


class Rival(NamedTuple):
    """Other coefficients ``(P, 6)`` that fit as well, and the region that differs most, in words."""

    coefficients: Tensor
    description: str

    @property
    def warning(self) -> str:
        """The warning that this rival fits as well."""
        return (
            f"Another orthotropic stiffness fits these coupons as well: {self.description}. The less "
            "anisotropic one is reported, with error bars that reach to the other. To rule one out, give "
            "angle_deg in material.known, or add a coupon."
        )


def in_classes(
    loose: Misfit[JointModel],
    classes: Sequence[str],
    known: Sequence[Known | None],
    data: Sequence[DataSet],
    plane: str,
) -> tuple[Misfit[JointModel], list[Rival]]:
    """The best fit in the symmetry classes, or the least anisotropic of those that tie; and its rivals."""
    fits = []
    for x in _starts(loose, classes, known):
        model = loose.model.with_blocks(
            replace(loose.model.stiffness, phases=tuple(map(Phase.near, x, classes, known)))
        )
        fits.append(settled(fit_roughly(model, data).model, data))
    variances = fits[0].fitting_variances
    least = min(fit.chi_squared(variances) for fit in fits)
    tied = [fit for fit in fits if fit.chi_squared(variances) < least + _TIE]
    best, *others = sorted(tied, key=lambda fit: float(fit.model.stiffness.x[:, 2:].norm()))
    seen, rivals = [best.model.stiffness.x], []
    for other in (fit.model for fit in others):
        if all((other.stiffness.x - x).norm() > _DISTINCT_GAP for x in seen):
            seen.append(other.stiffness.x)
            index = int((other.stiffness.x - best.model.stiffness.x).norm(dim=1).argmax())
            rivals.append(Rival(other.stiffness.coefficients, _described(other, index, plane)))
    return best, rivals


def _starts(loose: Misfit[JointModel], classes: Sequence[str], known: Sequence[Known | None]) -> list[Tensor]:
    """Coordinates ``(P, 6)``: the fit's own, and those with one phase moved along what is left free."""
    model, starts = loose.model, [loose.model.stiffness.x]
    wanted = [given.symmetry if given else symmetry for given, symmetry in zip(known, classes, strict=True)]
    if "orthotropic" not in wanted:
        return starts
    covariance = assess(loose)
    for index, tangent in enumerate(model.tangent.split(6)):
        variances, directions = torch.linalg.eigh(tangent @ covariance @ tangent.T)
        if wanted[index] == "orthotropic" and variances[-1] > _UNDETERMINED_STD**2:
            found = orthotropic_along(model.stiffness.x[index], directions[:, -1])
            starts += [
                torch.cat([model.stiffness.x[:index], x[None], model.stiffness.x[index + 1 :]]) for x in found
            ]
    return starts


def _described(model: JointModel, index: int, plane: str) -> str:
    constants = engineering_constants(coordinates.exp(model.stiffness.x[index]), plane=plane)
    values = ", ".join(f"{name} = {float(value):.4g}" for name, value in constants.items())
    return f"{model.names[index]} with {values}"
