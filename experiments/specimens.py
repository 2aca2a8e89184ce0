"""The paper's four examples as (domain, material, load), and the exact field of ``crack``."""

import math

import numpy as np
import torch

from torchdmol import Domain, Load, Material

CRACK_STIFFNESS = [4.8, 3.3, 1.2, 2.1, 0.3, 0.2]
CRACK_RADIUS = "where(abs(phi) <= pi/2, 1/(sin(phi)**4 + cos(phi)**4), 1/(abs(sin(phi)) - cos(phi)))"
PAPER_UNKNOWNS = {
    "three_phase": {"sectors": 64, "initial": [5, 4, 3, 1, 1, 1]},
    "two_phase": {"sectors": 16, "initial": [6, 4.5, 3, 0.75, 0.75, 0.75]},
}
TWO_PHASE_START = PAPER_UNKNOWNS["two_phase"]["initial"]


def voigt(a):
    """Six coefficients as the Voigt matrix (3, 3)."""
    return np.array([[a[0], a[3], a[4]], [a[3], a[1], a[5]], [a[4], a[5], a[2]]])


def crack_field(r, phi, stiffness=CRACK_STIFFNESS, K_I=1.0, K_II=0.0):
    """Lekhnitskii's field of a crack along −x: displacement (N, 2) and gradient (N, 2, 2).

    The material must be anisotropic, so that its two characteristic roots differ.
    """
    s = np.linalg.inv(voigt(stiffness))
    roots = np.roots([s[0, 0], -2 * s[0, 2], 2 * s[0, 1] + s[2, 2], -2 * s[1, 2], s[1, 1]])
    mu = roots[roots.imag > 0]
    shapes = np.stack([s[0, 0] * mu**2 + s[0, 1] - s[0, 2] * mu, s[0, 1] * mu + s[1, 1] / mu - s[1, 2]])
    weights = math.sqrt(2 / math.pi) * np.array([-K_I * mu[1] - K_II, K_I * mu[0] + K_II]) / (mu[0] - mu[1])
    r, phi = np.asarray(r)[:, None], np.asarray(phi)[:, None]
    root = np.sqrt(r * (np.cos(phi) + mu * np.sin(phi)))
    gradient = np.einsum("nk,ik,jk->nij", weights / (2 * root), shapes, np.stack([np.ones(2), mu]))
    return torch.tensor(((weights * root) @ shapes.T).real), torch.tensor(gradient.real)


def crack():
    """Example 4.1: a crack in one anisotropic material, with the exact field on the boundary."""
    domain = Domain(CRACK_RADIUS, span_deg=(-180, 180))
    return domain, Material(CRACK_STIFFNESS), Load(lambda at: crack_field(at.r, at.phi)[0])


def junction():
    """Example 4.2: four quadrants that meet at a point."""
    material = Material(np.outer([10, 5, 1, 5], [4, 3, 1, 2, 0.2, 0.1]), [0, 90, 180, 270, 360])
    return Domain("sqrt(2 + cos(5*phi))"), material, Load([1, 1], body_force=[1, 1])


def three_phase():
    """Example 4.3: three phases under a radial body force."""
    material = Material([[6, 5, 4, 1, 1, 1], [5, 4, 3, 1, 1, 1], [4, 3, 2, 1, 1, 1]], [0, 135, 225, 360])
    load = Load([1, 1], body_force=["cos(phi)", "sin(phi)"])
    return Domain("(cos(phi)**4 + sin(phi)**4)**-0.5"), material, load


def two_phase():
    """Example 4.4: two phases under a uniform body force."""
    material = Material([[8, 6, 4, 1, 1, 1], [4, 3, 2, 1, 0.5, 0.5]], [0, 180, 360])
    return Domain("sqrt(2 + cos(3*phi))"), material, Load([1, 1], body_force=[1, 1])


def area_rule(domain, cells=128):
    """Points (N, 2) and weights (N,) that integrate a ½ singularity at the centre: Gauss in √s and angle."""
    nodes, weights = (torch.tensor(part) for part in np.polynomial.legendre.leggauss(4))
    width = (domain.stop - domain.start) / cells
    phi = (domain.start + width * (torch.arange(cells)[:, None] + (nodes + 1) / 2)).flatten()
    t, radial = (torch.tensor(part) for part in np.polynomial.legendre.leggauss(40))
    t = (t[:, None] + 1) / 2
    area = radial[:, None] * t**3 * domain.radius(phi) ** 2 * weights.repeat(cells) * width / 2
    return domain.point(t**2, phi).reshape(-1, 2), area.flatten()


def strain_error(gradient, exact, weights):
    """The relative L² error of the strain tensor, from displacement gradients (N, 2, 2) on a rule (N,)."""
    gap, size = ((g + g.mT).square().sum((-1, -2)) @ weights for g in (gradient - exact, exact))
    return math.sqrt(float(gap / size))


def crack_error(solution):
    """The relative L² error of the strain of a solution of ``crack``."""
    points, weights = area_rule(solution.domain, 256)
    exact = crack_field(points.norm(dim=-1), torch.atan2(points[:, 1], points[:, 0]))[1]
    return strain_error(solution.gradient(points), exact, weights)
