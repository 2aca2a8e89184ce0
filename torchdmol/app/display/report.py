"""The report: one HTML page that needs no other file and runs no script."""

import base64
import json
from pathlib import Path

import jinja2

from torchdmol.app.config.schema import flatten
from torchdmol.app.display.specimen_tables import SUGGESTION_NOTE, suggested_overrides
from torchdmol.app.display.tables import result_tables
from torchdmol.app.display.verdict import budget, verdict
from torchdmol.app.display.warning_lists import places, warning_lists
from torchdmol.io.files import write_text
from torchdmol.io.results import Result

REPORT = "report.html"

_CAPTIONS = {
    "map": "The modulus in each cell, with the outline of each region found. Where it is grey, the data "
    "could not show a change of 10%. The uncertainty is one standard deviation of the modulus.",
    "data": "The field as it was read, with y up. Use it to place the drawing, or the centre and the domain.",
    "constants": "The other constants of each cell.",
    "comparison": "Adam's map, which the refinement starts from; and the truth, where it is known.",
    "response": "An elastic step lies on the line, and has the modulus of the series. Bars are one standard "
    "deviation.",
    "clock": "The machine's log, and the frames on its clock. An elastic frame lies on the curve.",
    "tips": "Each tip, step by step. Bars are one standard deviation.",
    "coupons": "The modelled part of each specimen, and how it was cut from the material.",
    "specimen": "The modelled part and its regions. Free edges carry no load; the load enters at the cuts.",
    "domain": "The domain and its phases.",
    "growth": "K_I is the range ΔK if the reference image was taken at the least load of a cycle.",
    "stiffness": "Young's modulus of each material, by direction. A circle is isotropic.",
    "profiles": "The six coefficients against the angle about the centre.",
    "misfit": "The data, the model and their difference. Fine, even mottling is DIC noise. A larger pattern "
    "means that the model misses something, which widens the error bars or, if it is large, fails the fit.",
    "displacement": "The model's displacement.",
    "stress": "The model's stress. Colours saturate near a singular point.",
    "loss": "How the objective fell.",
}
_TITLES = {
    "invert": "Stiffness and interfaces",
    "map": "Map of the stiffness",
    "forward": "Forward solution",
    "fracture": "Fracture parameters",
    "inspect": "What was read",
    "plan": "What a test would determine",
}


def figures_in(folder: Path) -> list[Path]:
    """The figures that a run has, in the report's order."""
    return [path for name in _CAPTIONS if (path := folder / f"{name}.png").exists()]


def write_report(folder: Path, result: Result) -> None:
    """Write the HTML report. Every value is escaped, so that text from a user's file stays text."""
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("torchdmol.app.display", "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
    )
    figures = {path: _figure(path) for path in figures_in(folder)}
    warnings = []
    for each in warning_lists(result):
        maps = folder / each.folder / "misfit.png"
        is_marked = places(each.notes) and maps.exists()
        warnings.append((each, (figures.pop(maps, None) or _figure(maps)) if is_marked else None))
    answer, tables = result_tables(result)
    settings = {
        key: value if isinstance(value, str) else json.dumps(value)
        for key, value in flatten(result.config).items()
        if value is not None
    }
    page = environment.get_template(REPORT).render(
        title=f"Stiffness of the {'coupons' if result.config.get('coupons') else 'specimen'}"
        if result.has_specimen and result.task == "invert"
        else _TITLES[result.task],
        result=result,
        verdict=verdict(result),
        answer=answer,
        budget=budget(result),
        warnings=warnings,
        tables=tables,
        suggestion=suggested_overrides(result),
        suggestion_note=SUGGESTION_NOTE,
        figures=list(figures.values()),
        settings=settings,
    )
    write_text(folder / REPORT, page)


def _figure(path: Path) -> dict[str, str]:
    data = base64.b64encode(path.read_bytes()).decode()
    return {"name": path.stem, "caption": _CAPTIONS[path.stem], "data": data}
