"""What the screening for bad points needs to know of a field round one point."""

from functools import partial

import torch
from torch import Tensor

from torchdmol.forward.polynomials import legendre
from torchdmol.inverse.observation.screening import screen
from torchdmol.model.domain import Domain
from torchdmol.model.measurement import Measurement
from torchdmol.model.outline import TURN

_RADIAL_DEGREES, _ANGULAR_DEGREES = 5, 15


def screen_round(domain: Domain, data: Measurement, *, patches: bool) -> tuple[Tensor, Tensor]:
    """``screen`` the data, on a helix if the domain is open, so that no neighbour lies across a crack."""
    places = data.points - data.points.new_tensor(domain.center)
    smooth = partial(_smooth_functions, domain, float(places.norm(dim=1).max())) if patches else None
    if not domain.closed:
        turn = domain.locate(data.points)[1] - (domain.start + domain.stop) / 2
        places = torch.cat([places, (0.25 * places.norm(dim=1) * turn)[:, None]], 1)
    return screen(data.points, data.values, places, smooth)


def _smooth_functions(domain: Domain, size: float, points: Tensor) -> Tensor:
    """Polynomials in √r times waves in angle, ``(N, K)``, in order of their joint degree."""
    distance = (points - points.new_tensor(domain.center)).norm(dim=1)
    radial = legendre(2 * (distance / size).sqrt() - 1, _RADIAL_DEGREES)
    turn = (domain.locate(points)[1] - domain.start) / (domain.stop - domain.start)
    order = torch.arange(_ANGULAR_DEGREES, device=points.device)
    waves = torch.cos(TURN * (order + 1).div(2, rounding_mode="floor") * turn[:, None] - order % 2 * TURN / 4)
    angular = waves if domain.closed else legendre(2 * turn - 1, _ANGULAR_DEGREES)
    degrees = 3 * order[:_RADIAL_DEGREES, None] + order
    return (radial[:, :, None] * angular[:, None]).flatten(1)[:, degrees.flatten().argsort(stable=True)]
