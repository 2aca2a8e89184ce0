"""Plane stiffness as six coefficients, and its engineering constants.

A stiffness is a tensor ``(..., 6)`` in the order of ``NAMES``. It maps the Voigt strain (εxx, εyy, 2εxy) to
the stress (σxx, σyy, σxy).
"""

import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.numerics import REAL, as_real, batch_max, broadcast, largest

NAMES = ("a11", "a22", "a33", "a12", "a13", "a23")
ROWS, COLUMNS = [0, 1, 2, 0, 0, 1], [0, 1, 2, 1, 2, 2]
SYMMETRIES = ("anisotropic", "orthotropic", "isotropic")
ISOTROPIC_KEYS = ("E", "nu")
ORTHOTROPIC_KEYS = ("E1", "E2", "G12", "nu12")


def to_matrix(stiffness: Tensor) -> Tensor:
    """The symmetric Voigt matrix ``(..., 3, 3)`` of six coefficients ``(..., 6)``."""
    return stiffness[..., [0, 3, 4, 3, 1, 5, 4, 5, 2]].unflatten(-1, (3, 3))


def from_matrix(matrix: Tensor) -> Tensor:
    """The symmetric part of ``(..., 3, 3)`` as ``(..., 6)``."""
    return (matrix[..., ROWS, COLUMNS] + matrix[..., COLUMNS, ROWS]) / 2


def as_stiffness(value: Any, name: str = "The stiffness") -> Tensor:
    """Check six coefficients ``(..., 6)`` or Voigt matrices ``(..., 3, 3)``, and return the coefficients."""
    stiffness = as_real(value, name)
    if stiffness.shape[-2:] == (3, 3):
        if largest((stiffness - stiffness.mT).abs()) > 1e-6 * largest(stiffness.abs()):
            raise InputError(f"{name} is not a symmetric matrix.")
        stiffness = from_matrix(stiffness)
    if stiffness.shape[-1:] != (6,) or not stiffness.numel():
        raise InputError(f"{name} needs shape (..., 6) or (..., 3, 3); got {tuple(stiffness.shape)}.")
    eigenvalues = torch.linalg.eigvalsh(to_matrix(stiffness.detach()))
    bad = eigenvalues[..., 0] <= 1e-13 * eigenvalues[..., 2]
    if largest(bad):
        bad = batch_max(bad)
        where = f" at index {tuple(int(i) for i in bad.nonzero()[0])}" if bad.numel() > 1 else ""
        raise InputError(
            f"{name} is not positive definite{where}: the least eigenvalue is "
            f"{-largest(-eigenvalues):.4g}. Check the moduli, Poisson's ratio and the off-diagonal terms."
        )
    return stiffness


def rotate(stiffness: Tensor, angle_deg: Tensor | float) -> Tensor:
    """The stiffness ``(..., 6)`` of the material after it is turned anticlockwise by ``angle_deg``."""
    angle = torch.deg2rad(torch.as_tensor(angle_deg, dtype=REAL, device=stiffness.device))
    c, s = angle.cos(), angle.sin()
    rows = [c * c, s * s, -2 * c * s, s * s, c * c, 2 * c * s, c * s, -c * s, c * c - s * s]
    turn = torch.stack(rows, -1).unflatten(-1, (3, 3))
    return from_matrix(turn @ to_matrix(stiffness) @ turn.mT)


def isotropic(E: Any, nu: Any, *, plane: str = "stress") -> Tensor:
    """The stiffness ``(..., 6)`` of Young's modulus and Poisson's ratio, in plane stress or plane strain."""
    E, nu = broadcast([as_real(E, "E"), as_real(nu, "nu")], "engineering constants")
    return orthotropic(E, E, E / (2 + 2 * nu).clamp(min=1e-16), nu, plane=plane, nu23=nu)


def orthotropic(
    E1: Any, E2: Any, G12: Any, nu12: Any, angle_deg: Any = 0.0, *, plane: str = "stress", nu23: Any = None
) -> Tensor:
    """The stiffness ``(..., 6)`` of a lamina whose axis 1 points along ``angle_deg``.

    Plane strain needs constants across the plane. The lamina is taken as transversely isotropic about
    axis 1 (E3 = E2, ν13 = ν12), with ``nu23`` equal to ``nu12`` unless it is given.
    """
    check_plane(plane)
    values = (E1, E2, G12, nu12, nu12 if nu23 is None else nu23)
    names = (*ORTHOTROPIC_KEYS, "nu23")
    E1, E2, G12, nu12, nu23 = broadcast(list(map(as_real, values, names)), "engineering constants")
    s11, s22, s12 = 1 / E1, 1 / E2, -nu12 / E1
    if plane == "strain":
        s13, s23 = s12, -nu23 / E2
        s11, s22, s12 = s11 - s13 * s13 * E2, s22 - s23 * s23 * E2, s12 - s13 * s23 * E2
    determinant, zero = s11 * s22 - s12 * s12, torch.zeros_like(s11)
    if largest(~((determinant > 1e-14 * s11 * s22) & (E1 > 0) & (E2 > 0) & (G12 > 0) & (s11 > 0))):
        limit = "0.5" if plane == "strain" else "1"
        raise InputError(
            "The engineering constants give a stiffness that is not positive definite. Moduli must be "
            f"positive, and an isotropic Poisson's ratio must lie between -1 and {limit} in plane {plane}."
        )
    aligned = torch.stack([s22 / determinant, s11 / determinant, G12, -s12 / determinant, zero, zero], -1)
    return rotate(aligned, as_real(angle_deg, "angle_deg"))


def check_plane(plane: str) -> None:
    """Refuse anything but plane stress and plane strain."""
    if plane not in ("stress", "strain"):
        raise InputError(f"material.plane must be 'stress' or 'strain'; got '{plane}'.")


def from_constants(constants: Mapping[str, Any], *, plane: str = "stress") -> Tensor:
    """The stiffness of ``a11 … a23`` (a13 and a23 default to 0), ``E, nu``, or ``E1, E2, G12, nu12``."""
    keys = set(constants)
    if keys == set(ISOTROPIC_KEYS):
        return isotropic(**constants, plane=plane)
    if keys - {"angle_deg", "nu23"} == set(ORTHOTROPIC_KEYS):
        return orthotropic(**constants, plane=plane)
    if keys | {"a13", "a23"} == set(NAMES):
        values = broadcast([as_real(constants.get(name, 0.0), name) for name in NAMES], "coefficients")
        return as_stiffness(torch.stack(values, -1))
    raise InputError(
        f"A material needs a11, a22, a33, a12, a13, a23; or E, nu; or E1, E2, G12, nu12, angle_deg. "
        f"Got: {', '.join(map(str, constants)) or 'nothing'}."
    )


def compliance(stiffness: Tensor) -> Tensor:
    """The inverse Voigt matrix ``(..., 3, 3)``, by cofactors."""
    first, second, third = to_matrix(stiffness).unbind(-1)
    cross = torch.linalg.cross
    cofactors = torch.stack([cross(second, third), cross(third, first), cross(first, second)], -2)
    return cofactors / (first * cofactors[..., 0, :]).sum(-1)[..., None, None]


def directional_modulus(stiffness: Tensor, angle_deg: Tensor | float) -> Tensor:
    """The in-plane Young's modulus ``(...)`` along ``angle_deg``."""
    return 1 / compliance(rotate(stiffness, -angle_deg))[..., 0, 0]


def mean_modulus(stiffness: Tensor) -> Tensor:
    """The geometric mean ``(...)`` of the three principal stiffnesses. Rotation leaves it unchanged."""
    first, second, third = to_matrix(stiffness).unbind(-1)
    return (2 * (first * torch.linalg.cross(second, third)).sum(-1)) ** (1 / 3)


def principal_angle(stiffness: Tensor) -> Tensor:
    """The angle ``(...)``, in [−90°, 90°), of the stiffer axis of the nearest orthotropic material.

    It makes the coupling a13² + a23² least. With the two harmonics of the stiffness, z₂ and z₄, that is
    Im(z₂ e^(−2iθ))² + Im(z₄ e^(−4iθ))². The last Newton step carries the derivative. An isotropic
    material has no axes, and gets 0.
    """
    a11, a22, a33, a12, a13, a23 = (stiffness / mean_modulus(stiffness)[..., None]).unbind(-1)
    second = torch.complex((a11 - a22) / 4, (a13 + a23) / 2)
    fourth = torch.complex((a11 + a22 - 2 * a12 - 4 * a33) / 8, (a13 - a23) / 2)
    grid = torch.arange(360, dtype=REAL, device=stiffness.device) * (math.pi / 360)
    two, four = (z.detach()[..., None] * torch.exp(-k * 1j * grid) for z, k in ((second, 2), (fourth, 4)))
    angle = grid[(two.imag**2 + four.imag**2 + 1e3 * (two.real < -1e-12)).argmin(-1)]
    for _ in range(4):
        two, four = second * torch.exp(-2j * angle.detach()), fourth * torch.exp(-4j * angle.detach())
        slope, bend = 2 * (two**2).imag + 4 * (four**2).imag, 8 * (two**2).real + 32 * (four**2).real
        angle = angle.detach() + slope / bend.clamp(min=1e-20)
    return torch.where(second.abs() + fourth.abs() < 1e-9, 0.0, (torch.rad2deg(angle) + 90) % 180 - 90)


def engineering_constants(
    stiffness: Tensor, *, plane: str = "stress", angle_deg: Tensor | None = None
) -> dict[str, Tensor]:
    """``E1, E2, G12, nu12`` and ``angle_deg`` ``(...)``, along the principal axes unless an angle is given.

    This inverts ``orthotropic``, with ν23 = ν12 in plane strain. There a strongly auxetic stiffness may
    belong to two such laminae, and the greater ν12 is given; or to none, and E1, E2 and ν12 are NaN.
    """
    check_plane(plane)
    angle = principal_angle(stiffness) if angle_deg is None else angle_deg
    s = compliance(rotate(stiffness, -angle))
    s11, s22, s12 = s[..., 0, 0], s[..., 1, 1], s[..., 0, 1]
    nu, E1, E2 = -s12 / s11, 1 / s11, 1 / s22
    if plane == "strain":
        # s12 = −ν(1 + ν)/E1, s22 = (1 − ν²)/E2 and s11 = 1/E1 − ν² E2/E1² leave a quadratic in ν.
        coupling = s12 * s12 / (s11 * s22)
        nu = 2 * nu / (1 + coupling + torch.sqrt((1 + coupling) ** 2 + 4 * nu * (1 - coupling)))
        E1, E2 = E1 / (1 + coupling * (1 - nu) / (1 + nu)), E2 * (1 - nu * nu)
    return {"E1": E1, "E2": E2, "G12": 1 / s[..., 2, 2], "nu12": nu, "angle_deg": angle}
