"""From the Adam stage of a domain to its result."""

from collections.abc import Callable
from dataclasses import replace

from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.sector_adam import SectorAdam
from torchdmol.inverse.ratios import as_ratios
from torchdmol.inverse.result import Fit, RefineStep
from torchdmol.inverse.settings import RefineSettings, SolverSettings
from torchdmol.inverse.workflows.phases.refine import refine
from torchdmol.model.material import Material
from torchdmol.threads import LARGE_FIELD, threads

_UNREFINED = (
    "This is the Adam stage alone. It gives no error bars, does not test whether the data determines every "
    "coefficient, and is far off in a sector that an interface crosses."
)


def fit_after_adam(
    stage: SectorAdam,
    settings: RefineSettings,
    solver: SolverSettings,
    index: int,
    on_step: Callable[[RefineStep], None] | None = None,
) -> Fit:
    """One realization's answer after Adam: refined, unless that is off or the data is strain."""
    problem, adam = stage.problem, stage.results()[index]
    if settings.enabled and not problem.data.is_strain:
        with threads(large=len(problem.data) >= LARGE_FIELD):
            fit = refine(problem, index, adam.material, settings, on_step)
    else:
        fit = _unrefined(problem, index, adam.material, solver)
    adam = replace(adam, material=adam.material.over_faces(fit.domain))
    fit = replace(fit, adam=adam, warnings=(*adam.warnings, *fit.warnings))
    return fit if problem.has_scale else as_ratios(fit)


def _unrefined(problem: InverseProblem, index: int, material: Material, solver: SolverSettings) -> Fit:
    data = problem.data.with_values(problem.data.values[index])
    energy = EnergyFunctional(
        problem.domain, problem.load, data, material, solver=replace(solver, backend="auto")
    )
    solution = energy.solve(material.stiffness)
    residual = data.values - (solution.strain if data.is_strain else solution.displacement)(data.points)
    return Fit(
        material=material,
        solution=solution,
        data=data,
        outliers=data.points[:0],
        residual=residual,
        covariance=None,
        noise_std=float(residual.square().mean().sqrt()),
        correlation_length=None,
        identifiable=None,
        free_combinations=(),
        relative=False,
        warnings=(_UNREFINED,),
        plane=problem.unknowns.plane,
    )
