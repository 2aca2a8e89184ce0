"""What a specimen's run has of its own in ``result.json``: regions, tips and other singular points."""

from collections.abc import Callable

from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs.cautions import collecting
from torchdmol.app.jobs.entries import (
    Record,
    coefficients,
    found_entries,
    fracture_entry,
    given_entries,
    merged,
)
from torchdmol.errors import SolverError
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.fracture import SingularPoint, fracture_parameters
from torchdmol.inverse.result import SpecimenFit
from torchdmol.model.materials import Materials

_NO_TIP = "The modelled part has no crack tip, so there is no K. Draw the cracks in specimen.cracks."


def truth(setup: Setup) -> list[Record]:
    """The regions of ``material.phases``."""
    return _regions(setup.material)


def solved(setup: Setup, solution: BodySolution, warnings: list[str]) -> Record:
    """Of a forward solution. What goes wrong is added to ``warnings``."""
    points = _points(setup, lambda **keys: fracture_parameters(solution, **keys), warnings)
    return {"regions": _given(setup), **points}


def fitted(setup: Setup, fit: SpecimenFit, warnings: list[str]) -> Record:
    """The same of a fit."""
    if setup.config.task == "invert":
        classes = [{"symmetry": name} for name in fit.symmetry]
        regions = merged(_regions(fit.material), found_entries(fit), classes)
    else:
        regions = _given(setup)
        if not fit.specimen.tips:
            warnings.append(_NO_TIP)
    return {"regions": regions, **_points(setup, fit.fracture, warnings, relative=fit.relative)}


def _regions(materials: Materials) -> list[Record]:
    return [{"name": name, "stiffness": coefficients(materials[name])} for name in materials.names]


def _given(setup: Setup) -> list[Record]:
    materials = setup.given_material
    return merged(_regions(materials), given_entries(materials.stiffness, setup.config.material.plane))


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
        entry = {"at": point.at, "at_std": point.at_std} | fracture_entry(point, relative=relative)
        entry.pop("is_tip", None)
        record["tips" if point.is_tip else "singular_points"].append(entry)
    return record
