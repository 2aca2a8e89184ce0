"""What the screening for bad points needs to know of a specimen."""

from functools import partial
from itertools import pairwise

import numpy as np
import torch
from numpy.polynomial.legendre import legvander
from torch import Tensor

from torchdmol.inverse.observation.screening import screen
from torchdmol.model.drawing.strokes import as_complex
from torchdmol.model.specimen import Specimen

_DEGREE = 10


def suspects_in(specimen: Specimen, points: Tensor, values: Tensor) -> Tensor:
    """The mask ``(N,)`` of suspect points; see ``screen``. No point's neighbours lie across a crack."""
    distances, angles = _about_cracks(specimen, points)
    places = torch.cat([points, 0.25 * distances * angles], 1)
    smooth = partial(_smooth_functions, specimen, points.amin(0), points.amax(0))
    return screen(points, values[None], places, smooth)[0][0]


def _about_cracks(specimen: Specimen, points: Tensor) -> tuple[Tensor, Tensor]:
    """``(N, C)`` each: the distance from each crack's nearer end, and the angle that it subtends."""
    z, shape = as_complex(points.numpy()), (len(specimen.cracks), len(points))
    distances = [np.abs(z[:, None] - crack[[0, -1]]).min(1) for crack in specimen.cracks]
    angles = [
        sum(np.angle((z - b) * (z - a).conj()) for a, b in pairwise(crack)) for crack in specimen.cracks
    ]
    return torch.from_numpy(np.reshape(distances, shape).T), torch.from_numpy(np.reshape(angles, shape).T)


def _smooth_functions(specimen: Specimen, low: Tensor, high: Tensor, points: Tensor) -> Tensor:
    """Functions that open each crack, and then polynomials in order of their degree, ``(N, K)``."""
    distances, angles = _about_cracks(specimen, points)
    scaled = (2 * (points - low) / (high - low + 1e-300) - 1).numpy()
    x, y = legvander(scaled.T, _DEGREE).swapaxes(1, 2)
    total, in_x = np.tril_indices(_DEGREE + 1)
    plain = torch.from_numpy(x[in_x] * y[total - in_x])
    opening = ((distances / specimen.size).sqrt() * angles).T
    return torch.cat([*(opening * each for each in plain[:3]), plain]).T
