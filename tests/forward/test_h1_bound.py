"""The lower bound on the H¹ error that is printed beside the paper's tables."""

import math

import pytest
import torch
from scipy.special import spherical_jn

from experiments import specimens
from experiments.reproduction.forward import h1_bound, h1_error
from torchdmol import Domain, solve


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("elements", [4, 16])
def test_a_dilated_disc_has_the_bound_of_a_legendre_series(order, elements):
    """For u = x, ∂u/∂φ = i r exp(iφ), whose term of degree n on a sector has the share (2n + 1) jₙ(π/M)²."""
    disc = Domain(1.0)
    points, weights = specimens.area_rule(disc, 128)
    gradient = torch.eye(2, dtype=torch.float64).expand(len(points), 2, 2)
    missed = sum((2 * n + 1) * spherical_jn(n, math.pi / elements) ** 2 for n in range(order, 20))
    area, squared_norm = math.pi, math.pi / 2 + 2 * math.pi
    found = h1_bound(disc, points, weights, points, gradient)(order, elements)
    assert found == pytest.approx(math.sqrt(missed * area / squared_norm), rel=1e-9)


def test_a_field_of_the_method_has_no_bound_on_a_star():
    """u = (s φ², 0) is quadratic in φ along each ring, whatever the outline."""
    star = Domain("sqrt(2 + cos(5*phi))", span_deg=(-90, 90))
    points, weights = specimens.area_rule(star, 32)
    x, y = points.requires_grad_().T
    phi = torch.atan2(y, x)
    u = x.hypot(y) / (2 + (5 * phi).cos()).sqrt() * phi**2
    (slope,) = torch.autograd.grad(u.sum(), points)
    field = (torch.stack([each, 0 * each], 1).detach() for each in (u, slope))
    bound = h1_bound(star, points.detach(), weights, *field)
    assert bound(2, 8) < 1e-12 and bound(1, 8) > 0.01


@pytest.mark.parametrize("order", [1, 2])
def test_the_solver_stays_above_the_bound(order):
    crack = specimens.crack()
    points, weights = specimens.area_rule(crack[0], 64)
    exact = points, weights, *specimens.crack_field(points.norm(dim=1), crack[0].locate(points)[1])
    error = h1_error(*exact)(solve(*crack, order=order, elements=32))
    assert error / 2 < h1_bound(crack[0], *exact)(order, 32) < error
