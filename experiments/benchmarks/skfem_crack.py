"""``crack`` by scikit-fem: Lagrange triangles on rings that shrink and thin out towards the tip.

The exact displacement is prescribed on the mesh's own straight edges, and the error is taken over the mesh.
So the curved outline costs scikit-fem nothing.
"""

import math
from typing import NamedTuple

import numpy as np
import skfem
import torch

from experiments.benchmarks.skfem_plate import ELEMENTS, factored, gradient_products, stiffness_matrix
from experiments.specimens import CRACK_STIFFNESS, crack_field, strain_error, voigt

FACE = math.pi - 1e-12  # keeps the sign of y on each face


class Layout(NamedTuple):
    """Ring k of ``rings`` has size (k/rings)^``grading`` and ``segments`` (k/rings)^``thinning`` edges."""

    order: int
    rings: int
    grading: float
    segments: int
    thinning: float


def build_mesh(layout):
    """The triangles, with the tip as node 0, and the first node of the outer ring."""
    points, triangles, inner = [np.zeros((2, 1))], [], (0, 0)
    for fraction in np.arange(1, layout.rings + 1) / layout.rings:
        size, count = fraction**layout.grading, max(4, round(layout.segments * fraction**layout.thinning))
        phi = np.linspace(-FACE, FACE, count + 1)
        sin, cos = np.sin(phi), np.cos(phi)
        outline = 1 / np.where(cos >= 0, sin**4 + cos**4, abs(sin) - cos)
        points.append(size * outline**size * np.stack([cos, sin]))
        outer = (inner[0] + inner[1] + 1, count)
        triangles.append(_stitch(inner, outer))
        inner = outer
    return skfem.MeshTri(np.hstack(points), np.hstack(triangles)), inner[0]


def _stitch(inner, outer):
    """Triangles between two rings, each (first node, edges): always advance the ring that lags."""
    middles = np.concatenate([(np.arange(count) + 0.5) / max(count, 1) for _, count in (inner, outer)])
    is_outer = np.argsort(middles, kind="stable") >= inner[1]
    i, o = inner[0] + np.cumsum(~is_outer), outer[0] + np.cumsum(is_outer)
    return np.stack([i, o, np.where(is_outer, o, i) - 1])


def _vector_form(mesh, order):
    """The matrix from one form on a vector basis, the way scikit-fem's elasticity examples are written."""
    a = voigt(CRACK_STIFFNESS)

    def strain(u):
        return np.stack([u.grad[0, 0], u.grad[1, 1], u.grad[0, 1] + u.grad[1, 0]])

    @skfem.BilinearForm
    def energy(u, v, _):
        return np.einsum("ieq,ieq->eq", np.tensordot(a, strain(u), 1), strain(v))

    basis = skfem.Basis(mesh, skfem.ElementVector(ELEMENTS[order]()), intorder=2 * order - 2)
    return energy.assemble(basis), basis


def _scalar_forms(mesh, order):
    """The same matrix from three forms on a scalar basis. This is faster, but needs constant stiffness."""
    basis = skfem.Basis(mesh, ELEMENTS[order](), intorder=2 * order - 2)
    return stiffness_matrix(gradient_products(basis), CRACK_STIFFNESS), basis


def solve(layout, scalar_forms=False):
    """Mesh, assemble and solve. Returns the mesh and the nodal displacements (N, 2)."""
    mesh, first_outer = build_mesh(layout)
    matrix, basis = (_scalar_forms if scalar_forms else _vector_form)(mesh, layout.order)
    held = np.sort(basis.get_dofs(np.flatnonzero(mesh.facets.min(0) >= first_outer)).all())
    x, y = basis.doflocs[:, held if scalar_forms else held[::2]]
    if scalar_forms:
        held = (2 * held[:, None] + np.arange(2)).ravel()
    values = np.zeros(matrix.shape[0])
    values[held] = crack_field(np.hypot(x, y), np.arctan2(y, x))[0].numpy().ravel()
    return mesh, skfem.solve(*skfem.condense(matrix, x=values, D=held), solver=_symmetric).reshape(-1, 2)


def _symmetric(matrix, right):
    return factored(matrix).solve(right)


def error(layout, mesh, displacement):
    """The relative L² error of the strain, by a Gauss rule collapsed onto each triangle's first node."""
    nodes, weights = np.polynomial.legendre.leggauss(8)
    t, along = np.meshgrid((nodes + 1) / 2, (nodes + 1) / 2, indexing="ij")
    rule = (
        (t**2 * np.stack([along, 1 - along])).reshape(2, -1),
        (t**3 * np.outer(weights, weights) / 2).ravel(),
    )
    basis = skfem.Basis(mesh, ELEMENTS[layout.order](), quadrature=rule)
    gradient = np.stack([basis.interpolate(part).grad for part in displacement.T]).reshape(2, 2, -1)
    x, y = np.asarray(basis.global_coordinates()).reshape(2, -1)
    exact = crack_field(np.hypot(x, y), np.arctan2(y, x))[1]
    return strain_error(torch.tensor(gradient).permute(2, 0, 1), exact, torch.tensor(basis.dx.ravel()))
