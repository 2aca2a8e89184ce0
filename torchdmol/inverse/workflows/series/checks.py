"""What a series must be, before any step is read."""

from torchdmol.errors import InputError
from torchdmol.inverse.workflows.stages import Method
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.reading import FORCE
from torchdmol.model.series import Step
from torchdmol.model.specimen import Specimen


def check_series(
    body: Domain | Specimen,
    load: Load,
    steps: list[Step],
    use: list[int] | None,
    preload: float | None,
    method: Method,
) -> None:
    """Refuse arguments of ``invert_series`` that do not go together."""
    if any(reading.cell is None and reading.value for reading in load.readings):
        raise InputError("In a series, each reading of load.sections names a column of the steps, or is 0.")
    if set(load.cells) - {FORCE} and all(step.force is None for step in steps):
        raise InputError(f"No step has all the forces that load.sections names: {', '.join(load.cells)}.")
    if load.force is not None:
        raise InputError("In a series each step has its own force, so load.force cannot be given as well.")
    if isinstance(body, Domain) and (not load.measured or load.body_force):
        raise InputError("A series on a domain needs load.boundary=measured, and no body force.")
    if method.refine and not method.refine.enabled:
        raise InputError("A series needs refine.enabled=true.")
    known = [step.force is not None for step in steps]
    if any(known) and not any(step.force for step in steps):
        raise InputError("Every force of the series is zero. Leave the forces out if they are not known.")
    if preload is not None and not any(known):
        raise InputError("load.preload needs the steps' forces.")
    if use is not None and not (use and all(index in range(len(steps)) for index in use)):
        raise InputError(f"The steps to use must be some of the {len(steps)} that there are.")
    if lacking := [index + 1 for index in use or () if any(known) and not known[index]]:
        raise InputError(f"Step {lacking[0]} is chosen, but has no force.")
    if method.map and (isinstance(body, Domain) or not method.map.refine):
        raise InputError("The map of a series takes a Specimen, and needs refine.enabled=true.")
