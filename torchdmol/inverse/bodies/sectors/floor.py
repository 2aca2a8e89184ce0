"""The Cramér-Rao floor round one point."""

import math
from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.forward.api import solve
from torchdmol.inverse.bodies.model import expected_errors
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.moving_mesh import MovingMesh
from torchdmol.inverse.bodies.sectors.partition import jumps
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement


def domain_floor(
    domain: Domain,
    truth: Material,
    load: Load,
    points: Tensor,
    noise_std: float,
    unknowns: Unknowns | None,
    free_angles: bool,
    measured: bool,
) -> float:
    """The ``error_floor`` of phases round one point."""
    candidate = Candidate.of(domain, truth)
    mesh = MovingMesh(domain, load, candidate.rays, [True] * len(candidate.rays), 1).mesh(
        domain, candidate.rays, points.device
    )
    points = points[domain.contains(points)]
    data = Measurement(points, solve(domain, truth, load, mesh=mesh).displacement(points), synthetic=True)
    problem = InverseProblem(domain, load.with_measured_boundary() if measured else load, data, unknowns)
    phases = problem.phases(candidate.x, candidate.edges, problem.unknowns.symmetry)
    if phases is None or not problem.has_scale:
        return math.inf
    if noise_std == 0:
        return 0.0
    candidate = replace(candidate, phases=phases, movable=(free_angles,) * len(candidate.rays))
    model = problem.first_model(candidate).revised(level=0 if measured else 1)
    misfit = Misfit.of(model, [DataSet.of(problem.data.points, problem.data.values[0])])
    if (errors := expected_errors(misfit, noise_std)) is None:
        return math.inf
    stiffness = candidate.material.stiffness
    widths = torch.rad2deg(stiffness.new_tensor(candidate.edges).diff())
    steps = (jumps(domain, len(stiffness), stiffness) @ stiffness).abs().sum(1)
    within = errors[: stiffness.numel()].view_as(stiffness).sum(1) @ widths
    across = errors[stiffness.numel() + 1 :][: len(steps)] @ steps
    return float((within + across) / (stiffness.abs().sum(1) @ widths))
