"""Which figures a result has, and what each is drawn from: for the report and for Python alike."""

from collections.abc import Callable, Iterator
from functools import partial

from matplotlib.figure import Figure

from torchdmol.app.display.plots import coupons, curves, drawing, maps, series, shapes, stiffness_map
from torchdmol.app.display.plots.subject import Subject
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.model.domain import Domain
from torchdmol.model.specimen import Specimen

Entry = tuple[str, Callable[[], Figure]]


def catalogue(subject: Subject) -> dict[str, Callable[[], Figure]]:
    """For each figure that can be drawn, by name, the function that draws it."""
    result, found = subject.result, dict[str, Callable[[], Figure]]()
    if subject.coupons:
        found["coupons"] = partial(coupons.coupons_figure, subject.coupons, result)
    for part in (_of_map, _of_body, _of_run) if result.runs else (_of_inspection,):
        found.update(part(subject))
    return found


def _of_inspection(subject: Subject) -> Iterator[Entry]:
    body, result = subject.body, subject.result
    overlay: maps.Overlay
    if subject.inspected is None:
        return
    data, usable = subject.inspected
    if isinstance(body, Specimen):
        yield "specimen", partial(drawing.specimen_figure, body, subject.load, result, data.points)
        overlay = partial(drawing.draw_specimen, specimen=body, load=subject.load)
    elif suggestion := result.inspection.get("suggestion"):
        overlay = partial(drawing.draw_suggestion, keys=suggestion)
    else:
        given = result.config["domain"]["center"]
        center = body.center if body else None if given == "auto" else given
        overlay = partial(shapes.draw_placement, domain=body, center=center)
    yield "data", partial(maps.data_figure, data, usable, overlay, result)


def _of_map(subject: Subject) -> Iterator[Entry]:
    fit, result, fields = subject.map, subject.result, subject.fields
    if fit is None or fields is None:
        return

    def drawn(figure: Callable[..., Figure], *more: object) -> Callable[[], Figure]:
        return lambda: figure(fit, fields(), result, *more)

    yield "map", drawn(stiffness_map.map_figure)
    if result.config["map"]["free"] != "factor":
        yield "constants", drawn(stiffness_map.constants_figure)
    if isinstance(fit, MapFit) and (fit.uncertainty is not None or result.truth is not None):
        yield "comparison", drawn(stiffness_map.comparison_figure, subject.true_body)


def _of_body(subject: Subject) -> Iterator[Entry]:
    body, result, fields = subject.body, subject.result, subject.fields
    overlay: maps.Overlay
    if body is None:
        return
    if isinstance(body, Domain):
        yield "domain", partial(shapes.domain_figure, body, result)
        overlay = partial(shapes.draw_outline, domain=body, material=result.runs[0].material)
        if result.runs[0].adam is not None:
            yield "profiles", partial(curves.profile_figure, body, result)
    else:
        yield "specimen", partial(drawing.specimen_figure, body, subject.load, result)
        overlay = partial(drawing.draw_edges, specimen=body)
    if fields is not None:
        yield "displacement", lambda: maps.displacement_figure(fields(), overlay, result)
        yield "stress", lambda: maps.stress_figure(fields(), overlay, result)
    if subject.misfit is not None:
        yield "misfit", partial(maps.misfit_figure, *subject.misfit, overlay, result, rigid=subject.rigid)


def _of_run(subject: Subject) -> Iterator[Entry]:
    result, run = subject.result, subject.result.runs[0]
    yield "stiffness", partial(shapes.stiffness_figure, result)
    if run.steps and result.is_inversion:
        yield "response", partial(series.response_figure, result)
    if run.steps and "log" in (result.series or {}):
        yield "clock", partial(series.clock_figure, result)
    if any(tip.get("K_I") is not None for step in run.steps for tip in step["tips"]):
        yield "tips", partial(series.tips_figure, result)
    if run.growth:
        yield "growth", partial(series.growth_figure, result)
    if subject.history is not None or subject.steps:
        yield "loss", partial(curves.loss_figure, subject.history, subject.steps, run)
