"""The true error of the strain against the tolerance, and against the solver's own estimate."""

import numpy as np
import pytest
import torch

from tests.problems import tensor, williams
from torchdmol import EdgeLoad, Load, Materials, Specimen, solve
from torchdmol.forward.body.mesh import BodyMesh

YOUNG, POISSON = 70_000, 0.3
ISOTROPIC = Materials({"base": {"E": YOUNG, "nu": POISSON}})
LAMINA = Materials({"base": {"E1": 140, "E2": 9, "G12": 4.5, "nu12": 0.3, "angle_deg": 30}})
PLATE, WINDOW = {"rectangle": [-9, -9, 9, 9]}, {"rectangle": [-3, -2, 4, 5]}


def area_rule(solution):
    """Points ``(N, 2)`` and areas ``(N,)`` that cover the triangles, and the cells down to their centres."""
    mesh = solution.mesh
    points = [torch.view_as_real(torch.from_numpy(mesh.places @ mesh.element.rule_shapes.T))]
    areas = [mesh.rule[1]]
    nodes, weights = map(tensor, np.polynomial.legendre.leggauss(10))
    for cell in solution.cells:
        phi, root = cell.mesh.angles(nodes)[..., None], (nodes + 1) / 2
        points.append(cell.domain.point(root**2, phi))
        turns = (cell.mesh.halves[:, None] * weights)[..., None]
        areas.append(cell.domain.radius(phi) ** 2 * turns * weights * root**3)
    return torch.cat([part.reshape(-1, 2) for part in points]), torch.cat([part.flatten() for part in areas])


def check(solution, tolerance, points, areas, exact):
    weights = areas[:, None] * tensor([1, 1, 0.5])
    error = (
        ((solution.strain(points) - exact).square() * weights).sum() / (exact.square() * weights).sum()
    ).sqrt()
    assert error < solution.error_estimate <= tolerance
    assert solution.error_estimate < 10 * error


def kirsch(points):
    """The displacement round a hole of radius 1 under a unit stress along x, from its complex potentials."""
    z = torch.complex(*points.T)
    phi, slope, psi = (z + 2 / z) / 4, (1 - 2 / z**2) / 4, -(z + 1 / z - 1 / z**3) / 2
    kappa = (3 - POISSON) / (1 + POISSON)
    return torch.view_as_real((kappa * phi - z * slope.conj() - psi.conj()) * (1 + POISSON) / YOUNG)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize(
    "drawing, field",
    [
        ({"holes": [{"center": [0, 0], "radius": 1}]}, kirsch),
        ({"cracks": [[[-10, 0], [0, 0]]]}, lambda points: williams(points, 3, 2, 1)),
    ],
    ids=["hole", "crack"],
)
def test_against_a_closed_form(drawing, field, tolerance):
    load = Load(lambda at: field(torch.stack([at.x, at.y], 1)))
    solution = solve(Specimen(PLATE, window=WINDOW, **drawing), ISOTROPIC, load, tolerance=tolerance)
    points, areas = area_rule(solution)
    slopes = torch.func.jacrev(lambda at: field(at).sum(0))(points)
    exact = torch.stack([slopes[0, :, 0], slopes[1, :, 1], slopes[0, :, 1] + slopes[1, :, 0]], 1)
    check(solution, tolerance, points, areas, exact)


@pytest.mark.parametrize("material, half", [(LAMINA, 1), (ISOTROPIC, 0.3)], ids=["clamp", "punch"])
def test_where_a_support_makes_the_field_singular(material, half):
    """No cell is there. The reference is of a higher order, on a mesh that is graded much further."""
    specimen = Specimen({"rectangle": [-1, -2, 1, 2]})
    edges = [
        EdgeLoad([[-1, -2], [1, -2]], displacement=[0, 0]),
        EdgeLoad([[-half, 2], [half, 2]], displacement=[0, 1]),
    ]
    solution = solve(specimen, material, Load(edges=edges), tolerance=2e-2)
    layout = solution.mesh.layout
    for _ in range(6):
        layout = layout.refined(np.isin(layout.points[layout.corners], layout.plan.vertices).any(1))
    reference = solve(specimen, material, Load(edges=edges), mesh=BodyMesh.of(layout, 7))
    check(solution, 2e-2, *area_rule(reference), reference.rule_strain().reshape(-1, 3))


def test_a_rigid_motion_has_no_strain_to_measure_the_error_against():
    specimen = Specimen(PLATE, window=WINDOW, cracks=[[[-10, 0], [0, 0]]])
    solution = solve(specimen, ISOTROPIC, Load(["1 - y", "x"]))
    assert solution.error_estimate <= 1e-3
    assert solution.strain([[1, 1], [0.1, 0]]).abs().max() < 1e-7
