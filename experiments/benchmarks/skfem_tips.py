"""K at the tips of an isotropic plate by scikit-fem: quarter-point triangles and the interaction integral."""

import math

import numpy as np
import skfem

from experiments.benchmarks import skfem_plate
from torchdmol.model.stiffness import isotropic

STEP = 1e-20  # of the complex-step derivative


def with_quarter_points(mesh, tips):
    """The middle of each side from a tip is moved halfway towards it."""
    places = mesh.p[0] + 1j * mesh.p[1]
    for tip in tips:
        sides = mesh.nvertices + np.flatnonzero((abs(places[mesh.facets] - tip) < 1e-9).any(0))
        places[sides] = (places[sides] + tip) / 2
    return skfem.MeshTri2(np.stack([places.real, places.imag]), mesh.t)


def solve(mesh, order, E, nu, stress):
    """The basis and the displacements (N, 2) under a ``stress`` along y on both ends."""
    element, y = skfem_plate.ELEMENTS[order](), mesh.p[1]
    basis = skfem.Basis(mesh, element, intorder=2 * order)
    matrix = skfem_plate.stiffness_matrix(skfem_plate.gradient_products(basis), isotropic(E, nu).tolist())
    ends = np.flatnonzero((abs(y[mesh.facets]) > y.max() - 1e-9).all(0))
    force = np.zeros((basis.N, 2))
    force[:, 1] = skfem.LinearForm(lambda v, w: stress * np.sign(w.x[1]) * v).assemble(
        skfem.FacetBasis(mesh, element, facets=ends)
    )
    low, high = y[: mesh.nvertices].argmin(), y[: mesh.nvertices].argmax()
    free = np.setdiff1d(np.arange(2 * basis.N), [2 * low, 2 * low + 1, 2 * high])
    nodal = np.zeros(2 * basis.N)
    nodal[free] = skfem_plate.factored(matrix[free][:, free]).solve(force.ravel()[free])
    return basis, nodal.reshape(-1, 2)


def intensity(basis, nodal, E, nu, tip, ahead, reach):
    """K_I + i K_II at a ``tip`` that points along the unit ``ahead``, from a disc of radius ``reach``."""
    axes = np.array([[ahead.real, ahead.imag], [-ahead.imag, ahead.real]])
    distance = abs(basis.doflocs[0] + 1j * basis.doflocs[1] - tip)
    weight = np.tensordot(axes, basis.interpolate(np.clip(2 - 2 * distance / reach, 0, 1)).grad, 1)
    near = abs(weight).sum((0, 2)) > 1e-9
    gradient = np.stack([basis.interpolate(part).grad[:, near] for part in nodal.T])
    gradient = np.einsum("ai,bj,ijeq->abeq", axes, axes, gradient)
    x, y = np.asarray(basis.global_coordinates())[:, near]
    z, factors = (x + 1j * y - tip) / ahead, []
    for other in _unit_fields(abs(z), np.angle(z), E, nu):
        stress, its_stress = _stress(gradient, E, nu), _stress(other, E, nu)
        flux = np.einsum("ijeq,ieq->jeq", stress, other[:, 0])
        flux += np.einsum("ijeq,ieq->jeq", its_stress, gradient[:, 0])
        flux[0] -= (stress * other).sum((0, 1))
        factors.append(E / 2 * (flux * weight[:, near] * basis.dx[near]).sum())
    return complex(*factors)


def _stress(gradient, E, nu):
    trace = np.eye(2)[:, :, None, None] * (gradient[0, 0] + gradient[1, 1])
    return E / (1 + nu) * ((gradient + gradient.swapaxes(0, 1)) / 2 + nu / (1 - nu) * trace)


def _unit_fields(r, theta, E, nu):
    """The displacement gradients (2, 2, 2, ...) of unit K_I and K_II, in plane stress."""
    kappa, angle = (3 - nu) / (1 + nu), theta + 1j * STEP
    cos, sin, whole = np.cos(angle / 2), np.sin(angle / 2), np.cos(angle)
    opening = [cos * (kappa - whole), sin * (kappa - whole)]
    shapes = np.array([opening, [sin * (kappa + 2 + whole), -cos * (kappa - 2 + whole)]])
    radial, angular = shapes.real / 2, shapes.imag / STEP
    slopes = (
        radial * np.cos(theta) - angular * np.sin(theta),
        radial * np.sin(theta) + angular * np.cos(theta),
    )
    return np.stack(slopes, 2) * (1 + nu) / (E * np.sqrt(2 * math.pi * r))
