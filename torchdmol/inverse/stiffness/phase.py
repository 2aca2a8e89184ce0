"""One phase as a set of unknowns: a symmetry class, less whatever the user knows of it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.stiffness import (
    ISOTROPIC_KEYS,
    NAMES,
    ORTHOTROPIC_KEYS,
    engineering_constants,
    from_constants,
    mean_modulus,
)
from torchdmol.numerics import as_real

_MODULI = ("a11", "a22", "a33", "E", "E1", "E2", "G12")
_FAMILIES = {"isotropic": ISOTROPIC_KEYS, "orthotropic": (*ORTHOTROPIC_KEYS, "angle_deg", "nu23")}


class Known:
    """Some or all constants of one phase, from an entry of ``material.known``.

    Attributes:
        angle: Round a point, the entry's ``at_deg`` in radians. The phase is the one that covers it.
    """

    def __init__(self, constants: Mapping[str, Any], symmetry: str, plane: str) -> None:
        if any(as_real(value, f"{key} in material.known").ndim for key, value in constants.items()):
            raise InputError("The values in material.known must be single numbers.")
        self.constants = {str(key): float(value) for key, value in constants.items()}
        self.angle, self.plane = math.radians(self.constants.pop("at_deg", 0.0)), plane
        keys = set(self.constants)
        self.symmetry = next((name for name, family in _FAMILIES.items() if keys <= set(family)), symmetry)
        if not any(keys <= set(family) for family in (NAMES, *_FAMILIES.values())):
            raise InputError(
                f"material.known takes some of {', '.join(NAMES)}; or of E, nu; or of E1, E2, G12, nu12, "
                f"angle_deg. Got: {', '.join(self.constants)}."
            )
        if any(self.constants.get(key, 1) <= 0 for key in _MODULI):
            raise InputError(
                "A modulus in material.known is not positive, so the stiffness is not positive definite."
            )
        complete = keys in (set(NAMES), set(ISOTROPIC_KEYS)) or keys >= {*ORTHOTROPIC_KEYS, "angle_deg"}
        self.stiffness = from_constants(self.constants, plane=plane) if complete else None
        if "nu23" in keys and not complete:
            raise InputError("nu23 in material.known needs E1, E2, G12, nu12 and angle_deg beside it.")
        self.sets_scale = any(key in _MODULI for key in keys)

    def values(self, parameters: Tensor) -> dict[str, Tensor]:
        """What the parameters of this phase's class give for each known constant."""
        stiffness = coordinates.exp(coordinates.expand(parameters, self.symmetry))
        if set(self.constants) <= set(NAMES):
            return dict(zip(NAMES, stiffness, strict=True))
        angle = torch.rad2deg(parameters[4]) if self.symmetry == "orthotropic" else parameters.new_zeros(())
        values = engineering_constants(stiffness, plane=self.plane, angle_deg=angle)
        return {**values, "E": values["E1"], "nu": values["nu12"]}

    def violation(self, parameters: Tensor) -> Tensor:
        """How far the parameters are from each known constant, in terms that have no unit."""
        values, gaps = self.values(parameters), []
        scale = coordinates.log_scale(coordinates.expand(parameters, self.symmetry)).exp()
        for key, given in self.constants.items():
            unit = scale if key in NAMES else 57.0 if key == "angle_deg" else 1.0
            gaps.append((values[key] / given).log() if key in _MODULI else (values[key] - given) / unit)
        return torch.stack(gaps)

    def start(self, x: Tensor) -> Tensor:
        """The parameters of the class near coordinates ``x``, with axis 1 placed as the constants say."""
        parameters = coordinates.restrict(x, self.symmetry)
        if "angle_deg" in self.constants:
            return coordinates.restrict(
                x, self.symmetry, x.new_tensor(math.radians(self.constants["angle_deg"]))
            )
        if self.constants.get("E1", math.inf) < self.constants.get("E2", 0):
            return coordinates.restrict(x, self.symmetry, parameters[4] + math.pi / 2)
        return parameters

    def log_ratio(self, x: Tensor) -> float:
        """The logarithm of the factor that brings a stiffness to the known moduli."""
        if self.stiffness is not None:
            return math.log(mean_modulus(self.stiffness)) - float(coordinates.log_scale(x))
        values = self.values(self.start(x))
        ratios = [math.log(given / values[key]) for key, given in self.constants.items() if key in _MODULI]
        return sum(ratios) / len(ratios)


@dataclass(frozen=True)
class Phase:
    """A stiffness that stays in its symmetry class, and true to what is known, as it moves."""

    parameters: Tensor
    symmetry: str
    known: Known | None = None

    @classmethod
    def near(cls, x: Tensor, symmetry: str, known: Known | None = None) -> "Phase":
        """An admissible phase near the coordinates ``x (6,)``."""
        if known is None:
            return cls(coordinates.restrict(x, symmetry), symmetry)
        if known.stiffness is not None:
            return cls(coordinates.log(known.stiffness.to(x)), "anisotropic", known)
        return cls(_satisfy(known, known.start(x)), known.symmetry, known)

    @classmethod
    def fixed(cls, stiffness: Tensor) -> "Phase":
        """A phase with no unknowns."""
        known = Known(dict(zip(NAMES, stiffness.tolist(), strict=True)), "anisotropic", "stress")
        return cls.near(coordinates.log(stiffness), "anisotropic", known)

    @property
    def reported_symmetry(self) -> str:
        """The symmetry class to report: that of any known constants, even if held as six coefficients."""
        return self.known.symmetry if self.known else self.symmetry

    @cached_property
    def x(self) -> Tensor:
        """The coordinates ``(6,)``."""
        return coordinates.expand(self.parameters, self.symmetry)

    @cached_property
    def _directions(self) -> Tensor:
        """An orthonormal basis of the parameter changes that keep what is known."""
        eye = torch.eye(len(self.parameters)).to(self.parameters)
        if self.known is None or self.known.stiffness is not None:
            return eye if self.known is None else eye[:, :0]
        _, strengths, rows = torch.linalg.svd(_slope(self.known, self.parameters))
        return rows[int((strengths > 1e-7).sum()) :].T

    @cached_property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6, k)`` for the k unknowns q that ``moved`` takes."""
        return coordinates.expand_jacobian(self.parameters, self.symmetry) @ self._directions

    def moved(self, step: Tensor) -> "Phase":
        """The phase after a step ``(k,)``."""
        if not len(step):
            return self
        parameters = self.parameters + self._directions @ step
        return replace(self, parameters=_satisfy(self.known, parameters) if self.known else parameters)


def _slope(known: Known, parameters: Tensor) -> Tensor:
    return torch.autograd.functional.jacobian(known.violation, parameters)


def _satisfy(known: Known, parameters: Tensor) -> Tensor:
    """The least change that meets the known constants, by Newton's method."""
    for _ in range(80):
        violation = known.violation(parameters)
        if violation.abs().max() < 1e-11:
            return parameters
        if not violation.isfinite().all():
            break
        step = torch.linalg.pinv(_slope(known, parameters), atol=1e-7) @ violation
        parameters = parameters - step / step.norm().clamp(min=1)
    raise InputError(
        f"No positive definite {known.symmetry} stiffness has material.known = {known.constants}."
    )
