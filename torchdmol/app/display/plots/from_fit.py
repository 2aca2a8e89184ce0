"""The subject of the figures, from a fit or a forecast in memory."""

from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

from torchdmol import __version__
from torchdmol.app.display.plots.subject import Subject, history_of
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.coupons.result import Forecast
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.inverse.workflows.maps.settings import DIRECTIONS
from torchdmol.inverse.workflows.series.result import SeriesFit, StepResult
from torchdmol.io.results import Result, Run, SpecimenRun
from torchdmol.io.sampling import sample_fields, sample_specimen
from torchdmol.model.load import Load


def subject_of_fit(found: Fit | SpecimenFit | SeriesFit | Forecast) -> Subject:
    """All that can be drawn of a fit. Only a series keeps the steps of a refinement."""
    if isinstance(found, SeriesFit):
        return _of_series(found)
    result = _as_result(found)
    if isinstance(found, Forecast):
        return Subject(result, coupons={f"coupon {k}": each for k, each in enumerate(found.drawings, 1)})
    subject = Subject(
        result, misfit=(found.data, found.residual, found.outliers), history=history_of(found.adam)
    )
    if isinstance(found, Fit):
        sampled = cache(partial(sample_fields, found.solution, found.material))
        is_measured = found.model is not None and found.model.load.measured
        return replace(subject, body=found.domain, fields=sampled, rigid=is_measured)
    subject = replace(subject, map=found, history=found.history) if isinstance(found, MapFit) else subject
    meshed = cache(partial(sample_specimen, found.solution))
    return replace(subject, body=found.specimen, load=_load(found), fields=meshed, rigid=True)


def _as_result(found: Fit | SpecimenFit | Forecast) -> Result:
    """A result with what the figures read of a stored one. The other attributes of its run are ``None``."""
    kind = Run if isinstance(found, Fit) else SpecimenRun
    shared = ("material", "std", "adam", "relative", "noise_std", "identifiable", "warnings")
    run: dict[str, Any] = dict.fromkeys(each.name for each in fields(kind))
    run |= {name: getattr(found, name, None) for name in shared}
    run |= {"engineering": found._answer().engineering, "steps": ()}
    config: dict[str, Any] = {"specimen": {"outline": None if kind is Run else {}}}
    if isinstance(found, MapFit):
        config["map"] = {"free": {n: name for name, n in DIRECTIONS.items()}[len(found.model.directions)]}
    units: dict[str, str | None] = {"length": None, "stress": None}
    return Result("invert", __version__, "", None, (), (kind(**run),), {}, None, None, units, {}, {}, config)


def _load(fit: SpecimenFit) -> Load:
    """The readings that the fit used. The figure shows only their lines, and the direction of a force."""
    readings = [each.reading for each in fit.model.geometry.meshed.sections] if fit.model else []
    load = Load(sections=readings)
    return (
        load.with_force(dict.fromkeys(load.cells or ["force"], 1.0)) if readings and fit.model.load else load
    )


def _of_series(series: SeriesFit) -> Subject:
    subject = subject_of_fit(series.fit)
    steps = tuple(_step(number, step) for number, step in enumerate(series.steps, 1))
    run = replace(subject.result.runs[0], steps=steps, preload=series.preload and series.preload.value)
    result = replace(
        subject.result, runs=(run,), series={"against": "step", "force_unit": None, "columns": {}}
    )
    return replace(subject, result=result, steps=series.refinement)


def _step(number: int, step: StepResult) -> dict[str, Any]:
    """A step as it is stored. The place of a domain's tip is not drawn, so it is left open."""
    tips = [{"at": (None, None), "at_std": None} | vars(tip) for tip in step.tips]
    entry: dict[str, Any] = vars(step) | {"step": number, "tips": tips}
    for name in ("response", "modulus_ratio"):
        entry[name], entry[f"{name}_std"] = entry[name] or (None, None)
    return entry
