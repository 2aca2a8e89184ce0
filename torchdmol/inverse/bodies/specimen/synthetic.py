"""A specimen's field where the truth is known, and the least error that a fit to it can expect."""

import math
from dataclasses import replace
from typing import Unpack

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.api import SolveOptions, solve
from torchdmol.forward.body.loading import require_thickness
from torchdmol.forward.body.locating import Located
from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.geometry import LAST_MARGIN
from torchdmol.inverse.bodies.model import expected_errors
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.meshed import FIRST_CHECKED_LEVEL
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem, require_cuts
from torchdmol.inverse.bodies.specimen.readings import AGREEMENT, matched
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.bodies.specimen.start import full_model
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.stiffness import Stiffness
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.model.drawing.strokes import as_pairs
from torchdmol.model.load import Load
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen

_INSIDE = 1e-7  # of the way to its triangle's middle: a node on a crack takes the value of its own face


def true_solution(
    specimen: Specimen, truth: Materials, load: Load, **options: Unpack[SolveOptions]
) -> BodySolution:
    """``solve`` for the whole specimen if the load has edges, scaled to meet any readings."""
    if truth.stiffness.ndim != 2:
        raise InputError("Synthetic data for a specimen takes one material for each region, with no batch.")
    solution = solve(specimen.whole() if load.edges else specimen, truth, load, **options)
    if not load.sets_scale:
        return solution
    if not specimen.plan.of_kind("cut"):
        raise InputError(
            "load.force scales a forward solution by the force between the cuts of specimen.window, and "
            "there are none. Set load.force=null, and give the force in an entry of load.edges."
        )
    require_cuts(specimen, load)
    sections = tuple(Section.of(specimen, load, number) for number in range(len(load.readings)))
    carried = _resultants(specimen, truth, sections, solution)
    given, arms = carried.new_tensor(load.amounts), carried.new_tensor([each.arm for each in sections])
    size, given = float((carried / arms).abs().max()), given / require_thickness(specimen)
    if not size > 1e-6 * float(solution.strain_energy / solution.nodal.abs().max()):
        raise InputError("The load sends no force across load.section along load.direction_deg.")
    factor = 1 / max(matched(sections, given, carried)[0], 1e-300)
    gap, worst = ((factor * carried.abs() - given.abs()).abs() / arms).max(0)
    if not gap < AGREEMENT * (given / arms).abs().max():
        raise InputError(
            f"No multiple of the load that load.edges or load.boundary applies gives all of load.sections. "
            f"Number {int(worst) + 1} is furthest off."
        )
    cells = tuple(cell.with_boundary(factor * cell.boundary_displacement) for cell in solution.cells)
    return replace(solution, nodal=factor * solution.nodal, cells=cells)


def _resultants(
    specimen: Specimen, truth: Materials, sections: tuple[Section, ...], solution: BodySolution
) -> Tensor:
    body = (
        _true_model(SpecimenGeometry.of(specimen, sections), truth)
        .on_level(FIRST_CHECKED_LEVEL + 2)
        .forward()
    )
    mesh, places = body.mesh, np.empty(body.mesh.nodes.count, complex)
    places[mesh.nodes.table] = mesh.places + _INSIDE * (mesh.places.mean(1, keepdims=True) - mesh.places)
    points = torch.from_numpy(as_pairs(places[np.unique(body.cuts.sides)]))
    on_cuts = solution.at(Located.of(solution.mesh, points), "displacement").detach().flatten()
    return body.resultants @ body.shapes @ on_cuts


def _true_model(geometry: SpecimenGeometry, truth: Materials) -> SpecimenModel:
    return SpecimenModel(
        stiffness=Stiffness.about(tuple(map(Phase.fixed, truth.stiffness.detach().cpu()))), geometry=geometry
    )


def true_misfit(problem: SpecimenProblem, truth: Materials) -> Misfit[SpecimenModel]:
    """A problem's model at the truth, with every imperfection free, on its first field."""
    meshed = problem.geometry.meshed.on_level(FIRST_CHECKED_LEVEL)
    geometry = replace(problem.geometry, margin=LAST_MARGIN, meshed=meshed)
    data_set = DataSet.of(
        problem.all.points, problem.all.values[0], covered=geometry.covers(problem.all.points)
    )
    data = [replace(data_set, resultants=problem.resultants)]
    model = full_model(problem, Misfit.of(_true_model(geometry, truth), data))
    return Misfit.of(replace(model, geometry=geometry), data)


def specimen_floor(
    specimen: Specimen,
    truth: Materials,
    load: Load,
    points: Tensor,
    noise_std: float,
    unknowns: Unknowns | None,
) -> float:
    """The ``error_floor`` of a specimen. The cuts are unknown; the camera and the geometry are known."""
    points = points[usable_in(specimen, points)]
    data = Measurement(points, true_solution(specimen, truth, load).displacement(points), synthetic=True)
    perfect = replace(unknowns or Unknowns(), camera="fixed", refine_placement=False, refine_tips=False)
    perfect = replace(perfect, thermal_strain=0.0, thermal_strain_std=None)
    problem = SpecimenProblem(specimen, load, data, perfect)
    if not problem.has_scale:
        return math.inf
    if noise_std == 0:
        return 0.0
    if (errors := expected_errors(true_misfit(problem, truth), noise_std)) is None:
        return math.inf
    errors = errors[: truth.stiffness.numel()]
    return float(truth.with_stiffness(truth.stiffness + errors.view(-1, 6)).l1_error(truth, specimen))
