"""What a specimen's run has of its own in ``result.json``: regions, tips and other singular points."""

from collections.abc import Callable

from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.entries import (
    Record,
    coefficients,
    found_entries,
    given_entries,
    merged,
    point_entry,
)
from torchdmol.errors import SolverError
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.fracture import SingularPoint, fracture_parameters
from torchdmol.inverse.result import Coefficients, SpecimenFit
from torchdmol.model.materials import Materials

_NO_TIP = "The modelled part has no crack tip, so there is no K. Draw the cracks in specimen.cracks."


def truth(setup: Setup) -> list[Record]:
    """The regions of ``material.phases``."""
    return entries(setup.material)


def solved(setup: Setup, solution: BodySolution, warnings: list[str]) -> Record:
    """The entries of a forward run. What goes wrong is added to ``warnings``."""
    points = _points(setup, lambda **keys: fracture_parameters(solution, **keys), warnings)
    return {"regions": _given(setup), **points}


def fitted(setup: Setup, fit: SpecimenFit, warnings: list[str]) -> Record:
    """The entries of a fitted run. What goes wrong is added to ``warnings``."""
    if setup.config.is_inversion():
        classes = [{"symmetry": name} for name in fit.symmetry]
        regions = merged(found(fit), classes)
    else:
        regions = _given(setup)
        if not fit.specimen.tips:
            warnings.append(_NO_TIP)
    return {"regions": regions, **_points(setup, fit.fracture, warnings, relative=fit.relative)}


def found(fit: Coefficients[Materials]) -> list[Record]:
    """Each region with its constants and their deviations."""
    return merged(entries(fit.material), found_entries(fit))


def entries(materials: Materials) -> list[Record]:
    """Each region's name and coefficients."""
    return [{"name": name, "stiffness": coefficients(materials[name])} for name in materials.names]


def _given(setup: Setup) -> list[Record]:
    materials = setup.given_material
    return merged(entries(materials), given_entries(materials.stiffness, setup.config.material.plane))


def _points(
    setup: Setup, read: Callable[..., list[SingularPoint]], warnings: list[str], relative: bool = False
) -> Record:
    try:
        with collecting(warnings):
            points = read(reference_length=setup.config.fracture.reference_length)
    except SolverError as error:
        warnings.append(f"There are no fracture parameters. {error}")
        points = []
    record: Record = {"tips": [], "singular_points": []}
    for point in points:
        record["tips" if point.is_tip else "singular_points"].append(point_entry(point, relative=relative))
    return record
