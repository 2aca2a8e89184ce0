"""How far a stiffness is from orthotropic.

A descent that turns each sector's axes is trapped where they are 45° off. So the preconditioned descent moves
all six coordinates, and is drawn to the class only once it has found the axes.

With the harmonics v and w of ``coordinates`` as complex numbers, a stiffness is orthotropic where
f = Im(v² w̄) is zero. To first order, its distance from that class is f / |∇f|.
"""

import torch
from torch import Tensor

_NEARLY_ISOTROPIC = 0.03  # harmonics shorter than this have no direction to speak of


def distance_to_orthotropy(x: Tensor) -> tuple[Tensor, Tensor]:
    """The signed distance ``(...)`` of coordinates ``(..., 6)``, and the normal ``(..., 6)`` of the class."""
    v, w = torch.complex(x[..., 2], x[..., 3]), torch.complex(x[..., 4], x[..., 5])
    by_v, by_w = 2j * v.conj() * w, -1j * v * v
    slope = torch.stack([by_v.real, by_v.imag, by_w.real, by_w.imag], -1)
    length = (slope.square().sum(-1) + _NEARLY_ISOTROPIC**4).sqrt()
    return (v * v * w.conj()).imag / length, torch.nn.functional.pad(slope / length[..., None], (2, 0))
