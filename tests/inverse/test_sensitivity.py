"""The analytic sensitivities against differences of the exact forward solution."""

import math
from dataclasses import replace

import pytest
import torch

from tests.problems import scattered, tensor
from torchdmol import Arc, Domain, Load, Material, Unknowns
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.geometry import SectorGeometry
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.camera import camera_at_rest
from torchdmol.inverse.parameters.imperfection import Experiment
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Phase

STIFFNESS = tensor([[8, 6, 4, 1, 1, 1], [4, 3, 2, 1, 0.5, -0.5]])
WAVY = Domain("1 + 0.2*cos(3*phi)", center=(2, -1))
CRACKED = Domain(polygon=[(1, -1), (1, 1), (-1, 1), (-1, -1)], span_deg=(-180, 180))
OPENING = Load(["cos(phi/2) + 0.3*sin(phi)", "sin(phi/2)"])
CASES = {
    "held": (WAVY, Load(["0.1*x*y", 1], body_force=["1 + r", "cos(phi)"]), None),
    "mixed": (WAVY, Load(traction=["ny", 0.5], arcs=[Arc(200, 300, displacement=[0, 0])]), None),
    "floating": (WAVY, Load(traction=["nx", "3*ny"]), None),
    "crack": (CRACKED, OPENING, None),
    "measured": (CRACKED, OPENING, Load("measured")),
    "notch": (Domain("1 + 0.2*sin(phi)", span_deg=(-130, 150)), OPENING, Load("measured")),
}


@pytest.mark.parametrize("name", CASES)
@pytest.mark.slow
def test_coefficients_angles_and_imperfections_match_differences_of_exact_solutions(name):
    domain, load, fitted = CASES[name]
    rays = (0.4, 2.9) if domain.closed else (0.4,)
    phases = tuple(Phase.near(x, "anisotropic") for x in coordinates.log(STIFFNESS))
    candidate = Candidate(domain, phases, rays, (True,) * len(rays))
    truth = SectorModel.of(candidate, load, SectorGeometry.of(domain, STIFFNESS)).revised(level=1)
    points = scattered(domain, 2000)
    points = points[(domain.locate(points)[0] - 0.52).abs() < 0.47]
    scale, phi = domain.locate(points)
    points = points[
        (domain.face_distance(points) > 0.01) & (scale * (phi - 0.4).abs() > 1e-3)
    ]  # off the kinks
    camera = camera_at_rest(Experiment(points, tensor([0.1, 0.2]), Unknowns(), is_boundary_fitted=True))
    camera, free = camera.moved(tensor([1, 2, -1, 0.5, 1])), SectorGeometry.of(domain, points, True, True)
    model = SectorModel.of(candidate, fitted, free, (camera,)).revised(level=1) if fitted else truth
    field = truth.forward.solution
    if name == "notch":  # a window in a larger body, as a measured boundary is
        larger = Domain(2, span_deg=domain.span_deg)
        body = SectorModel.of(replace(candidate, domain=larger), load, SectorGeometry.of(larger, STIFFNESS))
        field = body.revised(level=1).forward.solution
    values = field.displacement(points) + (camera.displacement(points) if fitted else 0)
    data = replace(DataSet.of(points, values), assumed_variance=0.0)

    def term(step):
        return Misfit.of(model.moved(step), [data]).terms[0]

    (base,) = Misfit.of(model, [data]).terms
    jacobian = base.jacobian
    eye = torch.eye(jacobian.size, dtype=torch.float64)
    columns = jacobian.columns.apply(eye)
    mixtures = torch.randn(2, 12, dtype=torch.float64, generator=torch.Generator().manual_seed(0)) @ eye[:12]
    for direction in [*mixtures, *eye[12:]]:
        column, step = columns @ direction, 3e-4 * direction
        ahead, behind = (term(sign * step) for sign in (1, -1))
        assert (column - (behind.residual - ahead.residual) / 6e-4).norm() < 0.02 * column.norm()
        bend = (ahead.squares + behind.squares) / 2 - base.squares
        assert float(step @ jacobian.normal @ step) == pytest.approx(bend, rel=0.04)


def test_scaling_all_phases_changes_nothing_without_a_force():
    material = Material(STIFFNESS, [-180, math.degrees(0.4), 180])
    phases = tuple(Phase.near(x, "anisotropic") for x in coordinates.log(material.stiffness))
    points = scattered(CRACKED)
    model = SectorModel.of(
        Candidate(CRACKED, phases, (0.4,), (False,)), OPENING, SectorGeometry.of(CRACKED, STIFFNESS)
    )
    jacobian = Misfit.of(model, [DataSet.of(points, points)]).terms[0].jacobian
    together, apart = (
        tensor([*coordinates.SCALING, *(sign * c for c in coordinates.SCALING)]) for sign in (1, -1)
    )
    assert (
        jacobian.columns.apply(together[:, None]).norm()
        < 1e-9 * jacobian.columns.apply(apart[:, None]).norm()
    )
