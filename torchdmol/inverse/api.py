"""``invert`` and ``fit_field``: from a measurement to a ``Fit``."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, overload

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.energy.adam import AdamStage
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.procedure.report import report
from torchdmol.inverse.ratios import as_ratios
from torchdmol.inverse.result import AdamResult, Fit, RefineStep, SpecimenFit
from torchdmol.inverse.settings import AdamSettings, RefineSettings, SolverSettings, Unknowns
from torchdmol.inverse.workflows.phases.refine import refine
from torchdmol.inverse.workflows.regions import fit_specimen
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials, for_domain
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import NAMES
from torchdmol.threads import LARGE_FIELD, sparing, threads

_UNREFINED = (
    "This is the Adam stage alone. It gives no error bars, does not test whether the data determines every "
    "coefficient, and is far off in a sector that an interface crosses."
)


@overload
def invert(domain: Domain, load: Load, measurement: Measurement, **options: Any) -> Fit: ...
@overload
def invert(domain: Specimen, load: Load, measurement: Measurement, **options: Any) -> SpecimenFit: ...
def invert(  # type: ignore[misc]
    domain: Domain | Specimen,
    load: Load,
    measurement: Measurement,
    *,
    unknowns: Unknowns | None = None,
    adam: AdamSettings | None = None,
    refine: RefineSettings | None = None,
    solver: SolverSettings | None = None,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
) -> Fit | SpecimenFit:
    """Find the phases, their stiffness and their interfaces from one field, on the device of the data.

    For a specimen, find the stiffness of each region, on the CPU. Its cuts are always fitted, and it has no
    use for ``adam``, ``refine`` and ``solver``.

    Args:
        exclude_radius, exclude_faces: Lengths: leave out a core round the centre, and a band along each face.
    """
    if measurement.values.ndim != 2:
        raise InputError("invert takes one field. For a batch of realizations, use invert_batch.")
    (fit,) = invert_batch(
        domain,
        load,
        measurement,
        unknowns=unknowns,
        adam=adam,
        refine=refine,
        solver=solver,
        exclude_radius=exclude_radius,
        exclude_faces=exclude_faces,
    )
    return fit


@overload
def invert_batch(domain: Domain, load: Load, measurement: Measurement, **options: Any) -> list[Fit]: ...
@overload
def invert_batch(
    domain: Specimen, load: Load, measurement: Measurement, **options: Any
) -> list[SpecimenFit]: ...
@sparing  # type: ignore[misc]
def invert_batch(
    domain: Domain | Specimen,
    load: Load,
    measurement: Measurement,
    *,
    unknowns: Unknowns | None = None,
    adam: AdamSettings | None = None,
    refine: RefineSettings | None = None,
    solver: SolverSettings | None = None,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
) -> list[Fit] | list[SpecimenFit]:
    """``invert`` for each of R realizations ``(R, N, 2)``. They share the Adam stage's batched solves."""
    lengths = {"exclude_radius": exclude_radius, "exclude_faces": exclude_faces}
    if isinstance(domain, Specimen):
        whole = SpecimenProblem(domain, load, measurement, unknowns, **lengths)
        return [fit_specimen(whole, index) for index in range(whole.count)]
    problem = InverseProblem(domain, load, measurement, unknowns, **lengths)
    settings = refine or RefineSettings(), solver or SolverSettings()
    stage = AdamStage(problem, adam, solver, as_start=settings[0].enabled)
    while not stage.done:
        stage.step()
    return [fit_after_adam(problem, index, result, *settings) for index, result in enumerate(stage.results())]


@overload
def fit_field(
    domain: Domain, material: Material, load: Load, measurement: Measurement, **options: Any
) -> Fit: ...
@overload
def fit_field(
    domain: Specimen, material: Materials | Material, load: Load, measurement: Measurement, **options: Any
) -> SpecimenFit: ...
@sparing  # type: ignore[misc]
def fit_field(
    domain: Domain | Specimen,
    material: Material | Materials,
    load: Load,
    measurement: Measurement,
    *,
    plane: str = "stress",
    refine_center: bool | str = False,
    refine_faces: bool | str = "auto",
    camera: str = "auto",
    widen_core: bool = True,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
    refine_placement: bool | str = "auto",
    refine_tips: bool | str = "auto",
) -> Fit | SpecimenFit:
    """Fit the boundary displacement and the imperfections to one field of a known material.

    The keywords are those of ``Unknowns`` and ``invert``, but the centre is kept unless it is ``True``, and
    ``auto`` frees the faces only with the centre.
    """
    if measurement.is_strain or measurement.values.ndim != 2 or material.stiffness.ndim != 2:
        raise InputError("A field is fitted to one set of displacements, for one material, with no batch.")
    if refine_center == "auto":
        refine_center = False
    if refine_faces == "auto" and not refine_center:
        refine_faces = False
    unknowns = Unknowns(
        plane=plane,
        refine_center=refine_center,
        refine_faces=refine_faces,
        camera=camera,
        widen_core=widen_core,
        refine_placement=refine_placement,
        refine_tips=refine_tips,
    )
    lengths = {"exclude_radius": exclude_radius, "exclude_faces": exclude_faces}
    if isinstance(domain, Specimen):
        rows = zip(domain.names, Materials.of(material, domain).stiffness.tolist(), strict=True)
        known = [{"region": name, **dict(zip(NAMES, row, strict=True))} for name, row in rows]
        return fit_specimen(
            SpecimenProblem(domain, load, measurement, replace(unknowns, known=known), **lengths), 0
        )
    material = for_domain(material)
    problem = InverseProblem(domain, load, measurement, unknowns, **lengths)
    candidate, fitter = Candidate.of(domain, material.to(problem.device)), Fitter(problem)
    model = problem.first_model(candidate)
    return report(fitter, fitter.fit_fully(model, [problem.data_set(0)]))


def fit_after_adam(
    problem: InverseProblem,
    index: int,
    adam: AdamResult,
    settings: RefineSettings,
    solver: SolverSettings,
    *,
    on_step: Callable[[RefineStep], None] | None = None,
) -> Fit:
    """One realization's answer after Adam: refined, unless that is off or the data is strain."""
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
