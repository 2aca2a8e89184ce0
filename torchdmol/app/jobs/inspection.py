"""What ``task=inspect`` tells: what a fit would refuse, the crack or drawing that it finds, and the steps."""

from collections import Counter

from torchdmol.app.config.domain import DomainSetup
from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs.entries import Record
from torchdmol.app.jobs.steps import listed_steps
from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.workflows.cracks.finding import NoCrackError
from torchdmol.io.tracing import suggest
from torchdmol.model.measurement import Measurement
from torchdmol.model.reading import FORCE


def inspection_record(setup: Setup, data: Measurement) -> Record | None:
    """The findings of an inspection; ``None`` for one file with a domain that is given or being placed."""
    steps = {} if setup.series is None else {"steps": listed_steps(setup.series)}
    return (_body(setup, data) or {}) | steps or None


def _body(setup: Setup, data: Measurement) -> Record | None:
    config = setup.config
    if config.has_specimen():
        return _drawing(setup) | _trial(setup, data)
    if isinstance(setup, DomainSetup) and config.domain.center == "auto":
        return _crack(setup)
    if config.has_body() or config.domain.center not in (None, [0, 0]):
        return None
    keys, refusal = suggest(data.points.cpu().numpy(), data.values.cpu().numpy()) or (None, None)
    return {"suggestion": keys} | ({"refusal": refusal} if refusal else {})


def _crack(setup: DomainSetup) -> Record:
    try:
        crack = setup.crack
    except NoCrackError as error:
        return {"crack": None, "refusal": str(error)}
    found = {key: getattr(crack, key) for key in ("center", "direction_deg", "span_deg", "warnings")}
    lengths = {
        "radius": setup.config.domain.radius or crack.radius,
        "exclude_faces": setup.exclusions["exclude_faces"],
    }
    return {"crack": found | lengths}


def _drawing(setup: Setup) -> Record:
    specimen, lengths = setup.body, Counter[str]()
    for edge, stroke in zip(specimen.plan.edges, specimen.plan.strokes, strict=True):
        lengths[edge.kind] += stroke.length
    tips = (specimen.plan.vertices[tip.wedge.vertex] for tip in specimen.tips)
    return {
        "edge_lengths": dict(lengths),
        "region_areas": {
            name: sheet.area for name, sheet in zip(specimen.names, specimen.region_sheets, strict=True)
        },
        "tips": [[float(place.real), float(place.imag)] for place in tips],
    }


def _trial(setup: Setup, data: Measurement) -> Record:
    try:
        load, step = setup.load, setup.series and setup.steps[setup.series.shown]
        forces = {FORCE: step.force, **step.forces} if step else {}
        known = {cell: force for cell in load.cells or [FORCE] if (force := forces.get(cell)) is not None}
        if any(known.values()) and (load.readings or not setup.unknowns.known):
            load = load.with_force(known, load.force_std)
        given = setup.body, load, data, setup.unknowns
        return {"refusal": None, "has_scale": SpecimenProblem(*given, **setup.exclusions).has_scale}
    except InputError as error:
        return {"refusal": str(error)}
