"""What ``task=inspect`` tells of a specimen: what a fit would refuse, or else a drawing to start from."""

from collections import Counter

from torchdmol.app.config.setup import Setup
from torchdmol.app.jobs.entries import Record
from torchdmol.errors import InputError
from torchdmol.inverse.specimens.problem import SpecimenProblem
from torchdmol.io.tracing import suggested_keys
from torchdmol.model.measurement import Measurement


def inspection_record(setup: Setup, data: Measurement) -> Record | None:
    """``None`` for a domain, and for one that is being placed."""
    config = setup.config
    if config.has_specimen():
        return _drawing(setup) | _trial(setup, data)
    if config.has_body() or config.domain.center not in (None, [0, 0]):
        return None
    return {"suggestion": suggested_keys(data.points.cpu().numpy(), data.values.cpu().numpy())}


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
        given = setup.body, setup.load, data, setup.unknowns
        return {"refusal": None, "has_scale": SpecimenProblem(*given, **setup.exclusions).has_scale}
    except InputError as error:
        return {"refusal": str(error)}
