"""A map of Young's modulus by torch-fem: a grid of quadrilaterals, its autograd, L-BFGS and TV.

Poisson's ratio and the displacements of both cuts are fitted too. The cuts are Legendre series, which start
from their best fit in a uniform strip and are whitened by it. The force gives the scale at the end.
"""

from typing import NamedTuple

import torch
from torchfem import Planar
from torchfem.elements import Quad1
from torchfem.materials import IsotropicElasticityPlaneStress

from experiments.benchmarks.torchfem_updating import VOIGT_INDEX, double_precision

DEGREE = 6
ROUNDING = 0.01  # of TV, in the logarithm of the modulus
# Standard deviations of a cut's whitened terms that count as much as a unit of that logarithm.
CUT_STEP = 30.0


class Settings(NamedTuple):
    """The cells along x and y, the TV weight against χ², and the L-BFGS steps."""

    columns: int
    rows: int
    tv_weight: float
    iterations: int


def build_grid(box, settings, points):
    """Nodes (N, 2) and elements (C, 4) on a ``box`` (2, 2); each point's cell, and its nodes' weights."""
    counts = torch.tensor([settings.columns, settings.rows])
    indices = torch.cartesian_prod(*(torch.arange(count + 1) for count in counts))
    corners = torch.cartesian_prod(*map(torch.arange, counts))[:, None] + (Quad1.iso_coords > 0)
    place = (points - box[0]) / (box[1] - box[0]) * counts
    cell = place.long().minimum(counts - 1)
    nodes, elements = (
        box[0] + indices / counts * (box[1] - box[0]),
        corners @ torch.tensor([counts[1] + 1, 1]),
    )
    return nodes, elements, cell[:, 0] * counts[1] + cell[:, 1], Quad1.N(2 * (place - cell) - 1)


def cut_terms(nodes, cuts):
    """The displacements (N, 2, K) of each term."""
    x = 2 * (nodes[:, 0] - nodes[:, 0].min()) / (nodes[:, 0].max() - nodes[:, 0].min()) - 1
    series = torch.special.legendre_polynomial_p(x[:, None], torch.arange(DEGREE + 1))
    scalar = torch.cat([series * cut[:, None] for cut in cuts], 1)
    return torch.kron(scalar, torch.eye(2)).view(len(nodes), 2, -1)


def elasticity(modulus, nu):
    """The isotropic elasticity tensors in plane stress, (C, 2, 2, 2, 2)."""
    matrix = torch.diag(torch.tensor([1, 1, 0.5])) + nu * torch.tensor([[0, 1, 0], [1, 0, 0], [0, 0, -0.5]])
    return modulus.view(-1, 1, 1, 1, 1) * matrix[VOIGT_INDEX[:, :, None, None], VOIGT_INDEX] / (1 - nu**2)


def update(box, line_force, data, noise_std, settings):
    """The modulus (N,) at the points, in a ``box`` that carries a force per thickness along y."""
    with double_precision():
        box = torch.tensor(box, dtype=torch.float64)
        nodes, elements, cells, weights = build_grid(box, settings, data.points)
        cuts = [(nodes[:, 1] - y).abs() < 1e-9 for y in box[:, 1]]
        model, terms = (
            Planar(nodes, elements, IsotropicElasticityPlaneStress(1.0, 0.3)),
            cut_terms(nodes, cuts),
        )
        model.constraints[cuts[0] | cuts[1]] = True

        def read(u):
            return (weights[..., None] * u[elements[cells]]).sum(1).flatten() / noise_std

        def solve(displacements, *parameters):
            model.displacements = displacements
            return model.solve(method="direct", differentiable_parameters=parameters or None)[:2]

        q, r = torch.linalg.qr(torch.stack([read(solve(term)[0]) for term in terms.unbind(-1)], 1))
        terms, measured = terms @ r.inverse(), data.values.flatten() / noise_std
        logarithm = torch.zeros(settings.columns, settings.rows, requires_grad=True)
        poisson, change = (torch.zeros(size, requires_grad=True) for size in (1, len(r)))
        optimizer = torch.optim.LBFGS(
            [logarithm, poisson, change],
            max_iter=settings.iterations,
            history_size=100,
            line_search_fn="strong_wolfe",
        )

        def field():
            model.material.C = elasticity(logarithm.exp(), 0.3 + 0.02 * poisson)
            held = terms @ (q.T @ measured + CUT_STEP * change)
            return solve(held, model.material.C, held)

        def closure():
            optimizer.zero_grad()
            variation = sum((logarithm.diff(dim=k).square() + ROUNDING**2).sqrt().sum() for k in (0, 1))
            loss = (read(field()[0]) - measured).square().sum() + settings.tv_weight * variation
            loss.backward()
            return loss

        optimizer.step(closure)
        return (logarithm.exp().flatten()[cells] * line_force / field()[1][cuts[1], 1].sum()).detach()
