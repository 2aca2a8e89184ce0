"""Problems with known answers, shared by the tests. Nothing here uses the solver."""

import math

import numpy as np
import torch

from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material

CRACK_STIFFNESS = [4.8, 3.3, 1.2, 2.1, 0.3, 0.2]
CRACK_RADIUS = "where(abs(phi) <= pi/2, 1/(sin(phi)**4 + cos(phi)**4), 1/(abs(sin(phi)) - cos(phi)))"


def tensor(values):
    return torch.tensor(values, dtype=torch.float64)


def voigt(a):
    return np.array([[a[0], a[3], a[4]], [a[3], a[1], a[5]], [a[4], a[5], a[2]]])


def crack_field(r, phi, stiffness=CRACK_STIFFNESS):
    """Lekhnitskii's field of a crack along −x with K_I = 1: displacement (N, 2) and gradient (N, 2, 2)."""
    s = np.linalg.inv(voigt(stiffness))
    roots = np.roots([s[0, 0], -2 * s[0, 2], 2 * s[0, 1] + s[2, 2], -2 * s[1, 2], s[1, 1]])
    mu = roots[roots.imag > 0]
    shapes = np.stack([s[0, 0] * mu**2 + s[0, 1] - s[0, 2] * mu, s[0, 1] * mu + s[1, 1] / mu - s[1, 2]])
    weights = math.sqrt(2 / math.pi) * np.array([-mu[1], mu[0]]) / (mu[0] - mu[1])
    r, phi = np.asarray(r)[:, None], np.asarray(phi)[:, None]
    root = np.sqrt(r * (np.cos(phi) + mu * np.sin(phi)))
    gradient = np.einsum("nk,ik,jk->nij", weights / (2 * root), shapes, np.stack([np.ones(2), mu]))
    return torch.tensor(((weights * root) @ shapes.T).real), torch.tensor(gradient.real)


def crack():
    domain = Domain(CRACK_RADIUS, span_deg=(-180, 180))
    return domain, Material(CRACK_STIFFNESS), Load(lambda at: crack_field(at.r, at.phi)[0])


def junction():
    base = tensor([4, 3, 1, 2, 0.2, 0.1])
    material = Material(tensor([10, 5, 1, 5])[:, None] * base, [0, 90, 180, 270, 360])
    return Domain("sqrt(2 + cos(5*phi))"), material, Load([1, 1], body_force=[1, 1])


def two_phase():
    material = Material([[8, 6, 4, 1, 1, 1], [4, 3, 2, 1, 0.5, 0.5]], [0, 180, 360])
    return Domain("sqrt(2 + cos(3*phi))"), material, Load([1, 1], body_force=[1, 1])


def three_phase():
    material = Material([[6, 5, 4, 1, 1, 1], [5, 4, 3, 1, 1, 1], [4, 3, 2, 1, 1, 1]], [0, 135, 225, 360])
    load = Load([1, 1], body_force=["cos(phi)", "sin(phi)"])
    return Domain("(cos(phi)**4 + sin(phi)**4)**-0.5"), material, load


def scattered(domain, count=200, seed=0):
    """Random points in the domain."""
    scale, turn = torch.rand(2, count, dtype=torch.float64, generator=torch.Generator().manual_seed(seed))
    return domain.point(scale.sqrt(), domain.start + (domain.stop - domain.start) * turn)


def area_rule(domain, cells=128):
    """Points and weights that integrate a ½ singularity at the centre: Gauss in √s and in angle."""
    nodes, weights = (torch.tensor(part) for part in np.polynomial.legendre.leggauss(4))
    width = (domain.stop - domain.start) / cells
    phi = (domain.start + width * (torch.arange(cells)[:, None] + (nodes + 1) / 2)).flatten()
    t, radial = (torch.tensor(part) for part in np.polynomial.legendre.leggauss(40))
    t = (t[:, None] + 1) / 2
    area = radial[:, None] * t**3 * domain.radius(phi) ** 2 * weights.repeat(cells) * width / 2
    return domain.point(t**2, phi).reshape(-1, 2), area.flatten()
