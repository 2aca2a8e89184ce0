"""Finite-element model updating with torch-fem: its autograd, L-BFGS, and a group TV penalty.

The mesh is polar, of curved eight-node quadrilaterals whose edges follow the sectors.
"""

import math
from contextlib import contextmanager
from typing import NamedTuple

import torch
from torchfem import Planar
from torchfem.elements import Quad2
from torchfem.materials import IsotropicElasticityPlaneStress

import torchdmol
from torchdmol.model.stiffness import from_matrix, to_matrix

VOIGT_INDEX = torch.tensor([[0, 2], [2, 1]])
ROUNDING = 0.01  # of the TV norm at zero, in units of stiffness; L-BFGS needs a smooth objective


class Settings(NamedTuple):
    """``rings`` × ``divisions`` elements in each sector, the TV weight against χ², and the L-BFGS steps."""

    rings: int
    divisions: int
    tv_weight: float
    iterations: int


@contextmanager
def double_precision():
    """torch-fem takes its precision from the default dtype."""
    before = torch.get_default_dtype()
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(before)


def build_mesh(domain, rings, columns):
    """Nodes (N, 2), elements (rings × columns, 8) and the mask of boundary nodes. Node 0 is the centre."""
    i, j = torch.cartesian_prod(torch.arange(rings), torch.arange(columns)).T
    local = Quad2.iso_coords.round().long() + 1
    radial, angular = 2 * i[:, None] + local[:, 0], (2 * j[:, None] + local[:, 1]) % (2 * columns)
    labels, elements = (radial * 2 * columns + angular * (radial > 0)).unique(return_inverse=True)
    radial, angular = labels // (2 * columns), labels % (2 * columns)
    return domain.point(radial / (2 * rings), angular * math.pi / columns), elements, radial == 2 * rings


def interpolation(domain, nodes, elements, rings, columns, points):
    """The nodes (N, 8) of each sensor's element and their weights, by Newton's method on the element map."""
    scale, phi = domain.locate(points)
    grid = torch.stack([scale * rings, phi * columns / (2 * math.pi)], -1)
    cell = grid.long().minimum(torch.tensor([rings - 1, columns - 1]))
    around, xi = elements[cell[:, 0] * columns + cell[:, 1]], 2 * (grid - cell) - 1
    for _ in range(3):
        gap = points - (Quad2.N(xi)[..., None] * nodes[around]).sum(1)
        xi = xi + torch.linalg.solve((Quad2.B(xi) @ nodes[around]).mT, gap)
    return around, Quad2.N(xi)


def update(domain, measurement, start, noise_std, settings):
    """Fit the sectors of ``start`` to ``two_phase`` data: u = (1, 1) on the boundary, and p = (1, 1)."""
    with double_precision():
        columns = len(start.stiffness) * settings.divisions
        nodes, elements, boundary = build_mesh(domain, settings.rings, columns)
        around, weights = interpolation(domain, nodes, elements, settings.rings, columns, measurement.points)
        sector = torch.arange(len(elements)) % columns // settings.divisions
        model = Planar(nodes, elements, IsotropicElasticityPlaneStress(1.0, 0.3))
        model.constraints[boundary] = True  # held at zero; the translation (1, 1) is added afterwards
        model.forces = model.integrate_body_load(torch.ones(2))
        root = torch.linalg.cholesky(to_matrix(start.stiffness))
        change = torch.zeros(root.shape, requires_grad=True)
        optimizer = torch.optim.LBFGS(
            [change], max_iter=settings.iterations, history_size=100, line_search_fn="strong_wolfe"
        )

        def matrices():
            factor = root @ (change.tril(-1) + torch.diag_embed(change.diagonal(0, -2, -1).exp()))
            return factor @ factor.mT

        def closure():
            optimizer.zero_grad()
            voigt = matrices()
            model.material.C = voigt[sector][:, VOIGT_INDEX[:, :, None, None], VOIGT_INDEX]
            u = model.solve(method="direct", differentiable_parameters=model.material.C)[0]
            misfit = (1 + (weights[..., None] * u[around]).sum(1) - measurement.values) / noise_std
            jumps = from_matrix(voigt - voigt.roll(1, 0)).square().sum(-1)
            loss = misfit.square().sum() + settings.tv_weight * (jumps + ROUNDING**2).sqrt().sum()
            loss.backward()
            return loss

        optimizer.step(closure)
        return torchdmol.Material(matrices().detach(), start.edges_deg)
