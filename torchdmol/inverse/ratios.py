"""A missing scale. With no force and no known modulus, every multiple of the stiffness gives the same field.

The stages fit as if there were a scale, and leave it to their priors. Everything else about it is here.
"""

from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.result import Fit, MaterialT, SpecimenFit

NO_SCALE = (
    "No force acts and no modulus is known, so any multiple of the stiffness gives the same field. The "
    "coefficients are ratios to a11 of the first phase. To fix the scale, give one phase or one modulus in "
    "material.known, such as [{at_deg:90,E:70000}]."
)
_NO_FORCE = (
    "No force is given and no modulus is known, so any multiple of the stiffness gives the same field. The "
    "coefficients are ratios to a11 of the region base. To fix the scale, give load.force, load.section and "
    "specimen.thickness; or one modulus in material.known."
)
FREE_SCALE = "all coefficients multiplied by one factor"


def as_ratios(fit: Fit) -> Fit:
    """The fit with every stiffness divided by a11 of its first phase, and marked as relative."""
    return replace(
        fit,
        **_relative(fit, NO_SCALE),
        solution=_divided(fit.solution, fit.material.stiffness[0, 0]),
        scatter=None,
        adam=fit.adam and replace(fit.adam, material=_ratios(fit.adam.material)),
    )


def specimen_as_ratios(fit: SpecimenFit) -> SpecimenFit:
    """A specimen's fit with every stiffness divided by a11 of its base region, and marked as relative."""
    solution, first = fit.solution, fit.material.stiffness[0, 0]
    cells = tuple(_divided(cell, first) for cell in solution.cells)
    return replace(
        fit,
        **_relative(fit, _NO_FORCE),
        solution=replace(solution, stiffness=solution.stiffness / first, cells=cells),
        scatters=(None,) * len(cells),
    )


def _relative(fit: Fit | SpecimenFit, warning: str) -> dict[str, Any]:
    values, covariance, sources = fit.material.stiffness.flatten(), fit.covariance, fit.sources
    if covariance is not None:
        jacobian = torch.eye(len(covariance)).to(covariance)
        jacobian[: len(values), 0] -= values / values[0]
        jacobian[: len(values)] /= values[0]
        covariance = jacobian @ covariance @ jacobian.T
        sources = {name: jacobian @ each @ jacobian.T for name, each in sources.items()}
    return {
        "material": fit.material.with_stiffness(fit.material.stiffness / values[0]),
        "covariance": covariance,
        "sources": sources,
        "curvature": None if fit.curvature is None else fit.curvature / values[0],
        "identifiable": False,
        "free_combinations": (FREE_SCALE, *fit.free_combinations),
        "relative": True,
        "warnings": (warning, *fit.warnings),
    }


def _divided(solution: Solution, by: Tensor) -> Solution:
    return replace(
        solution, stiffness=solution.stiffness / by, boundary_stiffness=solution.boundary_stiffness / by
    )


def _ratios(material: MaterialT) -> MaterialT:
    return material.with_stiffness(material.stiffness / material.stiffness[0, 0])
