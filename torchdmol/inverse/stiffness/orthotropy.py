"""How far a stiffness is from orthotropic.

A descent that turns each sector's axes is trapped where they are 45° off. So the preconditioned descent moves
all six coordinates, and is drawn to the class only once it has found the axes.

With the harmonics v and w of ``coordinates`` as complex numbers, a stiffness is orthotropic where
f = Im(v² w̄) is zero. To first order, its distance from that class is f / |∇f|.
"""

import torch
from torch import Tensor

from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.stiffness import from_matrix, to_matrix

_REACH, _SAMPLES = 4.0, 401  # along a line, in the logarithm of the compliance that changes most
_NEARLY_ISOTROPIC = 0.03  # harmonics shorter than this have no direction to speak of


def distance_to_orthotropy(x: Tensor) -> tuple[Tensor, Tensor]:
    """The signed distance ``(...)`` of coordinates ``(..., 6)``, and the normal ``(..., 6)`` of the class."""
    v, w = torch.complex(x[..., 2], x[..., 3]), torch.complex(x[..., 4], x[..., 5])
    by_v, by_w = 2j * v.conj() * w, -1j * v * v
    slope = torch.stack([by_v.real, by_v.imag, by_w.real, by_w.imag], -1)
    length = (slope.square().sum(-1) + _NEARLY_ISOTROPIC**4).sqrt()
    return (v * v * w.conj()).imag / length, torch.nn.functional.pad(slope / length[..., None], (2, 0))


def orthotropic_along(x: Tensor, direction: Tensor) -> Tensor:
    """The coordinates ``(K, 6)`` of the orthotropic stiffnesses on a line through ``x (6,)``.

    The line leaves along ``direction (6,)``, and is straight in the compliance. So are the stiffnesses that
    give the same strains under some uniform stresses.
    """
    compliance = to_matrix(coordinates.exp(x)).inverse()
    rate = to_matrix(coordinates.exp_jacobian(x) @ direction) @ compliance
    sizes = torch.linalg.eigvals(rate).real
    steps = torch.linspace(-_REACH, _REACH, _SAMPLES).to(x).expm1() / sizes[sizes.abs().argmax()]
    factors, failed = torch.linalg.cholesky_ex(compliance + steps[:, None, None] * (compliance @ rate))
    line = coordinates.log(from_matrix(torch.cholesky_inverse(factors[failed == 0])))
    sides = distance_to_orthotropy(line)[0].sign()
    return line[1:][sides[1:] != sides[:-1]]
