"""Coordinates in which every point is a positive definite stiffness.

In the orthonormal basis (dilatation, two deviators), the matrix logarithm of a stiffness is

    [[k, v₁, v₂], [v₁, g + w₁, w₂], [v₂, w₂, g − w₁]],     x = (k, √2 g, √2 v₁, √2 v₂, √2 w₁, √2 w₂).

Distances in x are relative changes, whatever the units and the axes. Turning the material by θ turns v by 2θ
and w by 4θ, so an isotropic material has v = w = 0, and an orthotropic one has both set by a single angle.
"""

import math

import torch
from torch import Tensor

from torchdmol.model.stiffness import from_matrix, isotropic, principal_angle, to_matrix
from torchdmol.numerics import identity

_HALF = math.sqrt(0.5)
_TO_VOIGT = [[_HALF, _HALF, 0], [_HALF, -_HALF, 0], [0, 0, _HALF]]
_FROM_VOIGT = [[_HALF, _HALF, 0], [_HALF, -_HALF, 0], [0, 0, 1 / _HALF]]
_BASIS = [  # one row for each coordinate, in the order of the six coefficients
    [1, 0, 0, 0, 0, 0],
    [0, _HALF, _HALF, 0, 0, 0],
    [0, 0, 0, _HALF, 0, 0],
    [0, 0, 0, 0, _HALF, 0],
    [0, _HALF, -_HALF, 0, 0, 0],
    [0, 0, 0, 0, 0, _HALF],
]
SCALING = (1.0, 1 / _HALF, 0.0, 0.0, 0.0, 0.0)  # the change of x when the stiffness is multiplied by e


def log_scale(x: Tensor) -> Tensor:
    """The logarithm ``(...)`` of the mean modulus."""
    return x @ x.new_tensor(SCALING) / 3


def ordinary(scale: float = 0.0) -> Tensor:
    """The coordinates ``(6,)`` of an isotropic material with ν = 0.3, whose ``log_scale`` is ``scale``."""
    x = log(isotropic(1.0, 0.3))
    return x + (scale - log_scale(x)) * x.new_tensor(SCALING)


def turning(angle_deg: float, like: Tensor) -> Tensor:
    """The matrix ``(6, 6)`` that takes coordinates to those of the material turned anticlockwise."""
    angles = (math.radians(k * angle_deg) for k in (2, 4))
    blocks = [like.new_tensor([[math.cos(a), -math.sin(a)], [math.sin(a), math.cos(a)]]) for a in angles]
    return torch.block_diag(identity(2, like), *blocks)


def without_scaling(tangent: Tensor) -> Tensor:
    """Changes ``(6 P, Q)`` of the coordinates, less their part that multiplies all phases alike."""
    scaling = tangent.new_tensor(SCALING).repeat(len(tangent) // 6)
    return tangent - torch.outer(scaling, scaling @ tangent) / (scaling @ scaling)


def exp(x: Tensor) -> Tensor:
    """The stiffness ``(..., 6)`` of coordinates ``(..., 6)``."""
    scale, frame = log_scale(x)[..., None], x.new_tensor(_TO_VOIGT)
    matrix = torch.linalg.matrix_exp(to_matrix((x - scale * x.new_tensor(SCALING)) @ x.new_tensor(_BASIS)))
    return scale.exp() * from_matrix(frame @ matrix @ frame.T)


def log(stiffness: Tensor) -> Tensor:
    """The coordinates of a stiffness."""
    frame = stiffness.new_tensor(_FROM_VOIGT)
    values, vectors = torch.linalg.eigh(frame @ to_matrix(stiffness.detach()) @ frame.T)
    logarithm = vectors * values.log()[..., None, :] @ vectors.mT
    return logarithm.flatten(-2) @ to_matrix(stiffness.new_tensor(_BASIS)).flatten(-2).T


def exp_jacobian(x: Tensor) -> Tensor:
    """∂aᵢ/∂xⱼ ``(..., 6, 6)``, by the divided differences of exp at the eigenvalues."""
    basis, frame = to_matrix(x.new_tensor(_BASIS)), x.new_tensor(_TO_VOIGT)
    values, vectors = torch.linalg.eigh(to_matrix(x @ x.new_tensor(_BASIS))[..., None, :, :])
    gap = values[..., :, None] - values[..., None, :]
    divided = values.exp()[..., None, :] * torch.where(gap == 0, 1, gap.expm1() / gap)
    return from_matrix(frame @ vectors @ (vectors.mT @ basis @ vectors * divided) @ vectors.mT @ frame.T).mT


def expand(parameters: Tensor, symmetry: str) -> Tensor:
    """Coordinates from the 6, 5 (the last an angle in radians) or 2 parameters of a symmetry class."""
    if symmetry != "orthotropic":
        return torch.nn.functional.pad(parameters, (0, 6 - parameters.shape[-1]))
    bulk, shear, second, fourth, angle = parameters.unbind(-1)
    harmonics = (
        size * wave(k * angle) for size, k in ((second, 2), (fourth, 4)) for wave in (torch.cos, torch.sin)
    )
    return torch.stack([bulk, shear, *harmonics], -1)


def expand_jacobian(parameters: Tensor, symmetry: str) -> Tensor:
    """The derivative ``(..., 6, k)`` of ``expand``."""
    count = parameters.shape[-1]
    jacobian = identity(6, parameters)[:, :count].repeat(*parameters.shape[:-1], 1, 1)
    if symmetry == "orthotropic":
        jacobian[..., 2:, 2:] = 0
        for column, k in ((2, 2), (3, 4)):
            size = parameters[..., column]
            cos = (k * parameters[..., 4]).cos()
            sin = (k * parameters[..., 4]).sin()
            jacobian[..., k : k + 2, column] = torch.stack([cos, sin], -1)
            jacobian[..., k : k + 2, 4] = k * size[..., None] * torch.stack([-sin, cos], -1)
    return jacobian


def restrict(x: Tensor, symmetry: str, angle: Tensor | None = None) -> Tensor:
    """The parameters of a near member of the class. An orthotropic one takes ``angle``, if given."""
    if symmetry != "orthotropic":
        return x[..., :2] if symmetry == "isotropic" else x
    if angle is None:
        angle = torch.deg2rad(principal_angle(exp(x)))
    sizes = (x[..., k] * (k * angle).cos() + x[..., k + 1] * (k * angle).sin() for k in (2, 4))
    return torch.stack([x[..., 0], x[..., 1], *sizes, angle], -1)
