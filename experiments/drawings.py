"""Seeded random drawings, awkward ones included, and the patch test that each mesh must pass."""

import cmath
import math
from dataclasses import replace

import numpy as np
import torch

from torchdmol import Specimen
from torchdmol.forward.body.api import side_length
from torchdmol.forward.body.loading import Applied, BodyLoad, singular_wedges
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.solver import solve_body
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.forward.cell.condensation import condense
from torchdmol.model.load import Conditions
from torchdmol.model.stiffness import orthotropic, to_matrix

PATCH_LIMIT = 1e-4  # a rim holds a linear field only to the accuracy of its elements


def random_drawing(seed):
    """The keywords of a ``Specimen``, at any scale and place. Gaps and angles go down to next to nothing."""
    random = np.random.default_rng([seed, 21])
    scale, origin = 10 ** random.uniform(-3, 3), complex(*random.uniform(-5, 5, 2))

    def pair(point):
        return [float((point + origin).real * scale), float((point + origin).imag * scale)]

    def circle(center, radius):
        return {"center": pair(center), "radius": radius * scale}

    def star(center, radius):
        count = int(random.integers(3, 9))
        steps = np.arange(count) + random.uniform(-0.4, 0.4, count)
        angles = steps * math.tau / count + random.uniform(0, 7)
        points = center + radius * random.uniform(0.5, 1, count) * np.exp(1j * angles)
        radii = 0.08 * radius * scale * random.random(count) * (random.random(count) < 0.4)
        return {"polygon": [[*pair(point), float(r)] for point, r in zip(points, radii, strict=True)]}

    def anywhere(reach=0.8):
        return complex(random.uniform(-reach, reach), half * random.uniform(-reach, reach))

    def gap():
        return 10 ** random.uniform(-5, -1) * random.choice([1, 1, -1])

    half, kind = random.uniform(0.3, 1), seed % 5
    box = {"rectangle": [*pair(complex(-1, -half)), *pair(complex(1, half))]}
    keys = {"outline": box if kind < 3 else random.choice([circle(0j, 1.3), star(0j, 2.2)]), "holes": []}
    for _ in range(random.integers(0, 3)):
        keys["holes"].append(random.choice([circle, star])(anywhere(1), random.uniform(0.03, 0.25)))
    radius, center, way = random.uniform(0.05, 0.2), anywhere(0.5), cmath.exp(1j * random.uniform(0, 7))
    if kind == 0:  # nearly tangent to the outline
        keys["holes"].append(circle(complex(center.real, half - radius - gap()), radius))
    elif kind == 1:  # nearly tangent to each other
        keys["holes"] += [circle(center, radius), circle(center + way * (1.6 * radius + gap()), 0.6 * radius)]
    elif kind == 2:  # a sliver, of material or of none
        thin = [
            center,
            center + 0.5 * way,
            center + 0.5 * way * cmath.exp(1j * 10 ** random.uniform(-2.5, -0.7)),
        ]
        sliver = {"polygon": [pair(point) for point in thin]}
        keys |= (
            {"regions": [{"name": "sliver", **sliver}]} if seed % 2 else {"holes": [*keys["holes"], sliver]}
        )
    if kind > 2 or random.random() < 0.3:
        legs = [0.3 * np.exp(1j * random.uniform(0, 0.9, random.integers(1, 3)).cumsum()) for _ in range(2)]
        paths = [anywhere(1) + cmath.exp(1j * random.uniform(0, 7)) * np.r_[0, leg.cumsum()] for leg in legs]
        keys["cracks"] = [[pair(point) for point in path] for path in paths[: random.integers(1, 3)]]
    if kind != 2 and random.random() < 0.4:
        keys["regions"] = [
            {"name": "other", **random.choice([circle, star])(anywhere(1), random.uniform(0.1, 0.6))}
        ]
    if random.random() < 0.4:
        keys["window"] = {
            "rectangle": [*pair(complex(-0.9, -3)), *pair(complex(random.uniform(0.6, 1.1), 3))]
        }
    return keys


def patch_error(specimen: Specimen, order: int = 5) -> tuple[float, BodyMesh]:
    """Load every edge and crack face as a uniform stress does; the nodes' largest relative error."""
    stiffness = orthotropic(3.0, 1.0, 0.6, 0.3, 25.0)
    strain = torch.tensor([1.0, -0.4, 0.7], dtype=torch.float64)
    stress = (to_matrix(stiffness) @ strain)[[0, 2, 2, 1]].view(2, 2)
    plan = specimen.plan
    mesh = BodyMesh.of(Triangulation.of(plan, singular_wedges(plan), side_length(specimen, 16)), order)
    pull = Conditions(None, lambda at: torch.stack([at.nx, at.ny], -1) @ stress)
    load = BodyLoad.of(mesh, [Applied(pull, plan.of_kind("free", "cut", "crack"))])
    force = load.force.clone()
    for assembly, rim in zip(mesh.cells, mesh.rims, strict=True):
        if not assembly.mesh.domain.closed:
            force[rim] += _face_forces(assembly, stiffness, stress)
    found = solve_body(specimen, mesh, stiffness.expand(len(mesh), 6), replace(load, force=force))
    places = torch.view_as_real(torch.from_numpy(mesh.node_places - mesh.node_places.mean()))
    exact = (places @ (strain * strain.new_tensor([1, 1, 0.5]))[[0, 2, 2, 1]].view(2, 2)).flatten()
    exact = exact - load.floating @ (load.floating.T @ exact)
    return float((found.nodal - exact).abs().max() / exact.abs().max()), mesh


def _face_forces(assembly, stiffness, stress):
    """A uniform traction P on a cell's faces acts on its rim as (Sᵀ + 1)⁻¹ P."""
    mesh = assembly.mesh
    ends = stress.new_tensor([mesh.edges[0], mesh.edges[-1]])
    faces = stress.new_zeros(mesh.size)
    normals = torch.stack([ends.sin(), -ends.cos()], 1) * ends.new_tensor([[1], [-1]])
    faces[[0, 1, -2, -1]] = (mesh.domain.radius(ends)[:, None] * normals @ stress).flatten()
    pencil = assembly.pencil(stiffness.expand(1, len(mesh), 6))
    operator = condense(pencil, stress.new_zeros(1, mesh.size, 0)).operator[0]
    return torch.linalg.solve(operator.T + torch.eye(mesh.size), faces)
