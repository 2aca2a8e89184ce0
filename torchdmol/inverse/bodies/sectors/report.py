"""From the last misfit to a ``Fit``: values, error bars and the verdict."""

import math
from dataclasses import replace
from functools import partial

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.candidate import CENTER, CUTS, FACES
from torchdmol.inverse.bodies.sectors.fitter import Fitter, SectorMisfit
from torchdmol.inverse.bodies.sectors.imperfections import causes, imperfections
from torchdmol.inverse.bodies.sectors.mesh_check import mesh_errors
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.bodies.sectors.neighbours import Neighbours
from torchdmol.inverse.bodies.sectors.partition import edge_of
from torchdmol.inverse.bodies.sectors.prediction import solution_of
from torchdmol.inverse.bodies.sectors.question import low_modes, measured_tangent, question
from torchdmol.inverse.bodies.sectors.verdict import place, probes, unfounded_phases
from torchdmol.inverse.parameters.camera import CAMERA
from torchdmol.inverse.result import Fit
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import converge
from torchdmol.inverse.statistics.identifiability import free_combinations, undetermined_warnings
from torchdmol.inverse.statistics.nuisance import confounded, unseen
from torchdmol.inverse.statistics.verdict import Verdict, data_warnings
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.measurement import Measurement
from torchdmol.numerics import identity


def report(fitter: Fitter, misfit: SectorMisfit) -> Fit:
    """Converge a fit that has passed its checks, and describe it."""
    errors, problem = mesh_errors(misfit), fitter.problem
    turned = Misfit.of(misfit.model.revised(misfit.model.candidate.from_first_edge()), misfit.data)
    misfit = converge(replace(turned, termination=misfit.termination), fitter._observe)
    termination = misfit.termination
    (data,), model, size, modes = misfit.data, misfit.model, misfit.model.blocks.size, low_modes(misfit)
    asked = question(model, modes, problem.has_scale)
    covariance, noise, reasons = Verdict.of(misfit, asked, partial(place, model), errors)

    own, tangent = covariance[:size, :size], measured_tangent(model, problem.has_scale)
    free = free_combinations(model.candidate.x, tangent @ own @ tangent.T)
    reasons += unfounded_phases(tangent @ own @ tangent.T)
    reasons += termination.doubts
    notes = undetermined_warnings(free) + confounded(model.blocks, own, tangent, causes(model))
    notes += data_warnings(data, *probes(model), model.play.radius, "domain")
    found = imperfections(model, own)

    held, change = unseen(misfit, covariance, asked, [each for each in causes(model) if each.block == CAMERA])
    if held:
        covariance = covariance + torch.outer(change, change)
        misfit = fitter.fit(model.revised(camera=None), misfit.data, 1e-4).exact()
    (term,), solution, camera = misfit.terms, solution_of(misfit.terms[0]), misfit.model.camera
    values = term.data.values - camera.at(term.data.points) if camera else term.data.values
    slopes = reported_slopes(model)
    boundary = torch.cat([solution_of(noise.term).boundary_displacement[:, None], modes.shapes], 1)
    return Fit(
        material=misfit.model.material,
        solution=solution,
        data=Measurement(term.data.points, values),
        outliers=term.data.outliers,
        residual=values - solution.displacement(term.data.points),
        covariance=slopes @ covariance[:size, :size] @ slopes.T,
        noise_std=math.sqrt(misfit.variances[0]),
        correlation_length=noise.length if noise.correlated else None,
        identifiable=not free,
        free_combinations=free,
        relative=False,
        warnings=(*reasons, *notes),
        plane=problem.unknowns.plane,
        trusted=not reasons,
        termination=termination.value,
        model=misfit.model,
        imperfections=found | imperfections(misfit.model, covariance[:size, :size]),
        scatter=Neighbours(model.revised(), model.cell.mesh, boundary, covariance) if modes.found else None,
    )


def reported_slopes(model: SectorModel) -> Tensor:
    """The derivative ``(7 P + 3, Q)`` of the coefficients, the edges in degrees and the centre."""
    candidate, blocks = model.candidate, model.blocks
    coefficients = torch.block_diag(*coordinates.exp_jacobian(candidate.x)) @ model.tangent
    edges = coefficients.new_zeros(len(candidate.edges), blocks.count(CUTS))
    for column, cut in enumerate(candidate.movable_cuts):
        edges[edge_of(candidate.domain, cut), column] = math.degrees(1)
    if candidate.domain.closed:
        edges[-1] = edges[0]
    center = identity(2, edges)[:, : blocks.count(CENTER)]
    edges = blocks.embed(CUTS, edges)
    if blocks.count(FACES):
        edges[0, blocks[FACES].start] = edges[-1, blocks[FACES].stop - 1] = math.degrees(1)
    return torch.cat([coefficients, edges, blocks.embed(CENTER, center)])
