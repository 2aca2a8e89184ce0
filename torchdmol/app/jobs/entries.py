"""The parts of a record that phases and regions share."""

from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchdmol.app.jobs.cautions import collecting
from torchdmol.forward.fracture import Fracture, SingularPoint
from torchdmol.inverse.result import Coefficients, Fit, SpecimenFit
from torchdmol.inverse.workflows.coupons.result import JointFit
from torchdmol.model.stiffness import NAMES, engineering_constants

Record = dict[str, Any]

_FREE_OF_SCALE = ("kind", "exponents", "oscillation_index", "phase_deg", "reference_length", "reference_deg")


def coefficients(values: Tensor) -> dict[str, float]:
    """Six values by name."""
    return dict(zip(NAMES, values.tolist(), strict=True))


def given_entries(stiffness: Tensor, plane: str) -> list[Record]:
    """The engineering constants of each of ``stiffness (P, 6)``."""
    constants = (engineering_constants(row, plane=plane) for row in stiffness)
    return [{"engineering": {name: float(value) for name, value in each.items()}} for each in constants]


def found_entries(fit: Coefficients) -> list[Record]:
    """The engineering constants of each fitted phase or region, with their deviations if there are any."""
    entries, std = [], fit.std
    for index, constants in enumerate(fit.engineering_constants()):
        entries.append({"engineering": {name: entry.value for name, entry in constants.items()}})
        if std is not None:
            stds: Record = {name: entry.std for name, entry in constants.items()}
            entries[-1] |= {"engineering_std": stds, "std": coefficients(std[index])}
    return entries


def merged(*columns: Sequence[Record]) -> list[Record]:
    """Merge lists of records of equal length, index by index."""
    return [{key: value for part in row for key, value in part.items()} for row in zip(*columns, strict=True)]


def fracture_entry(found: Fracture, *, relative: bool) -> Record:
    """The fracture parameters. A ``relative`` fit gives only those that do not depend on the scale."""
    record = found.to_dict()
    return {key: record[key] for key in _FREE_OF_SCALE} if relative else record


def point_entry(point: SingularPoint, *, relative: bool) -> Record:
    """The place and the fracture parameters of a specimen's tip or other singular point."""
    entry = {"at": point.at, "at_std": point.at_std} | fracture_entry(point, relative=relative)
    entry.pop("is_tip", None)
    return entry


def verdict_entries(fit: Fit | SpecimenFit | JointFit) -> Record:
    """Whether a fit is trusted, how its last solve ended, and its ``budget_entries``."""
    ending = {"converged": fit.converged, "termination": fit.termination}
    return {"trusted": fit.trusted, **ending, **budget_entries(fit)}


def budget_entries(found: Coefficients) -> Record:
    """The grade with its bound, and the lines of the uncertainty budget."""
    with collecting([]):  # the fracture parameters have given their warnings
        verdict = found.grade and {"grade": found.grade, "relative_bound": found.relative_bound}
        return {"verdict": verdict, "budget": [line._asdict() for line in found.budget]}


def last_terms(energy: Tensor, penalty: Tensor, weight: Tensor) -> Record:
    """The entries of the Adam stage's last step, from its curves ``(steps,)``."""
    curves = {"energy": energy, "penalty": penalty, "weight": weight}
    return {name: float(curve[-1]) if len(curve) else None for name, curve in curves.items()}
