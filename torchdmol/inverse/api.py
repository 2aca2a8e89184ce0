"""``invert``, ``invert_map`` and ``fit_field``: from a measurement to a fit."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypedDict, Unpack, overload

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.procedure.report import report
from torchdmol.inverse.result import Fit, RefineStep, SpecimenFit
from torchdmol.inverse.settings import (
    AdamSettings,
    CameraMotion,
    Plane,
    RefineSettings,
    SolverSettings,
    Switch,
    Unknowns,
)
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.inverse.workflows.maps.settings import MapSettings
from torchdmol.inverse.workflows.regions import fit_specimen
from torchdmol.inverse.workflows.stages import Method, Stages
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials, for_domain
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import NAMES
from torchdmol.threads import single_threaded


class InvertOptions(TypedDict, total=False):
    """The keywords of ``invert`` and ``invert_batch``."""

    unknowns: Unknowns | None
    adam: AdamSettings | None
    refine: RefineSettings | None
    solver: SolverSettings | None
    plugins: Plugins | None
    exclude_radius: float
    exclude_faces: float


class FieldOptions(TypedDict, total=False):
    """The keywords of ``fit_field``."""

    plane: Plane
    refine_center: Switch
    refine_faces: Switch
    camera: CameraMotion
    widen_core: bool
    exclude_radius: float
    exclude_faces: float
    refine_placement: Switch
    refine_tips: Switch
    thermal_strain: float
    thermal_strain_std: float | None
    finite_strain: Switch


@overload
def invert(domain: Domain, load: Load, measurement: Measurement, **options: Unpack[InvertOptions]) -> Fit: ...
@overload
def invert(
    domain: Specimen, load: Load, measurement: Measurement, **options: Unpack[InvertOptions]
) -> SpecimenFit: ...
@single_threaded
def invert(
    domain: Domain | Specimen,
    load: Load,
    measurement: Measurement,
    *,
    unknowns: Unknowns | None = None,
    adam: AdamSettings | None = None,
    refine: RefineSettings | None = None,
    solver: SolverSettings | None = None,
    plugins: Plugins | None = None,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
) -> Fit | SpecimenFit:
    """Find the phases, their stiffness and their interfaces from one field, on the device of the data.

    For a specimen, find the stiffness of each region, on the CPU. Its cuts are always fitted, and it warns
    that it has no use for ``adam``, ``refine``, ``solver`` and ``plugins``.

    Args:
        exclude_radius, exclude_faces: Lengths: leave out a core round the centre, and a band along each face.
    """
    if measurement.values.ndim != 2:
        raise InputError("invert takes one field. For a batch of realizations, use invert_batch.")
    method = Method(unknowns, adam, refine, solver, exclude_radius, exclude_faces, None, plugins)
    return Stages.of(domain, load, measurement, method).fits()[0]


@overload
def invert_batch(
    domain: Domain, load: Load, measurement: Measurement, **options: Unpack[InvertOptions]
) -> list[Fit]: ...
@overload
def invert_batch(
    domain: Specimen, load: Load, measurement: Measurement, **options: Unpack[InvertOptions]
) -> list[SpecimenFit]: ...
@single_threaded
def invert_batch(
    domain: Domain | Specimen,
    load: Load,
    measurement: Measurement,
    *,
    unknowns: Unknowns | None = None,
    adam: AdamSettings | None = None,
    refine: RefineSettings | None = None,
    solver: SolverSettings | None = None,
    plugins: Plugins | None = None,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
) -> list[Fit] | list[SpecimenFit]:
    """``invert`` for each of R realizations ``(R, N, 2)``.

    They share the Adam stage's batched solves, unless the optimiser or its schedule would mix them.
    """
    method = Method(unknowns, adam, refine, solver, exclude_radius, exclude_faces, None, plugins)
    is_split = measurement.values.ndim == 3 and not method.takes_batches
    batches = map(measurement.with_values, measurement.values) if is_split else [measurement]
    return [fit for batch in batches for fit in Stages.of(domain, load, batch, method).fits()]


@single_threaded
def invert_map(
    specimen: Specimen,
    load: Load,
    measurement: Measurement,
    *,
    unknowns: Unknowns | None = None,
    settings: MapSettings | None = None,
    plugins: Plugins | None = None,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
    on_step: Callable[[RefineStep], None] | None = None,
) -> MapFit:
    """Map the stiffness of a specimen that has no regions. ``unknowns`` applies to the common stiffness."""
    if not isinstance(specimen, Specimen) or measurement.values.ndim != 2:
        raise InputError("invert_map takes a Specimen, and one field with no batch.")
    method = Method(
        unknowns, None, None, None, exclude_radius, exclude_faces, settings or MapSettings(), plugins
    )
    return Stages.of(specimen, load, measurement, method).fits(on_step)[0]


@overload
def fit_field(
    domain: Domain, material: Material, load: Load, measurement: Measurement, **options: Unpack[FieldOptions]
) -> Fit: ...
@overload
def fit_field(
    domain: Specimen,
    material: Materials | Material,
    load: Load,
    measurement: Measurement,
    **options: Unpack[FieldOptions],
) -> SpecimenFit: ...
@single_threaded
def fit_field(
    domain: Domain | Specimen,
    material: Material | Materials,
    load: Load,
    measurement: Measurement,
    *,
    plane: Plane = "stress",
    refine_center: Switch = "auto",
    refine_faces: Switch = "auto",
    camera: CameraMotion = "auto",
    widen_core: bool = True,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
    refine_placement: Switch = "auto",
    refine_tips: Switch = "auto",
    thermal_strain: float = 0.0,
    thermal_strain_std: float | None = None,
    finite_strain: Switch = "auto",
) -> Fit | SpecimenFit:
    """Fit the boundary displacement and the imperfections to one field of a known material.

    The keywords are those of ``Unknowns`` and ``invert``, except that the centre is held unless
    ``refine_center=True``, and ``auto`` frees the faces only with the centre.
    """
    if measurement.is_strain or measurement.values.ndim != 2 or material.stiffness.ndim != 2:
        raise InputError("A field is fitted to one set of displacements, for one material, with no batch.")
    unknowns = Unknowns(
        plane=plane,
        refine_center=refine_center,
        refine_faces=refine_faces,
        camera=camera,
        widen_core=widen_core,
        refine_placement=refine_placement,
        refine_tips=refine_tips,
        thermal_strain=thermal_strain,
        thermal_strain_std=thermal_strain_std,
        finite_strain=finite_strain,
    )
    lengths = {"exclude_radius": exclude_radius, "exclude_faces": exclude_faces}
    if isinstance(domain, Specimen):
        rows = zip(domain.names, Materials.of(material, domain).stiffness.tolist(), strict=True)
        known = [{"region": name, **dict(zip(NAMES, row, strict=True))} for name, row in rows]
        return fit_specimen(
            SpecimenProblem(domain, load, measurement, replace(unknowns, known=known), **lengths), 0
        )
    if refine_center == "auto" or not refine_center:
        unknowns = replace(
            unknowns, refine_center=False, refine_faces=refine_faces != "auto" and refine_faces
        )
    material, problem = for_domain(material), InverseProblem(domain, load, measurement, unknowns, **lengths)
    candidate, fitter = Candidate.of(domain, material.to(problem.device)), Fitter(problem)
    model = problem.first_model(candidate)
    return report(fitter, fitter.fit_fully(model, [problem.data_set(0)]))
