"""The report's figures, drawn from Python."""

import base64
from dataclasses import replace
from typing import overload

from matplotlib.figure import Figure

from torchdmol.app.display.plots.catalogue import catalogue
from torchdmol.app.display.plots.from_fit import subject_of_fit
from torchdmol.app.display.plots.from_folder import subject_of_result
from torchdmol.app.display.plots.style import StyledFigure
from torchdmol.errors import InputError
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.coupons.result import Forecast
from torchdmol.inverse.workflows.series.result import SeriesFit
from torchdmol.io.results import Result
from torchdmol.threads import threads

Drawable = Fit | SpecimenFit | SeriesFit | Forecast | Result


class Figures(dict[str, Figure]):
    """Figures by name. A notebook shows them all."""

    def _repr_html_(self) -> str:
        pictures = (each._repr_png_() for each in self.values() if isinstance(each, StyledFigure))
        texts = (base64.b64encode(picture).decode() for picture in pictures)
        return "".join(f'<p><img src="data:image/png;base64,{text}"></p>' for text in texts)


@overload
def draw(
    result: Drawable, name: str, *, length_unit: str | None = None, stress_unit: str | None = None
) -> Figure: ...
@overload
def draw(
    result: Drawable, name: None = None, *, length_unit: str | None = None, stress_unit: str | None = None
) -> Figures: ...
def draw(
    result: Drawable,
    name: str | None = None,
    *,
    length_unit: str | None = None,
    stress_unit: str | None = None,
) -> Figure | Figures:
    """One of the report's figures, or all that the result has. Matplotlib's settings are left alone.

    Args:
        result: A fit of any kind, a forecast, or what ``load_result`` gives.
        name: The name of the figure's file in the report, such as ``"misfit"`` or ``"stiffness"``.
        length_unit, stress_unit: For the labels; nothing is converted. A stored result has its own.
    """
    if not isinstance(result, Fit | SpecimenFit | SeriesFit | Forecast | Result):
        raise InputError(
            f"Give a fit, a forecast, or the whole result of load_result; got a {type(result).__name__}."
        )
    with threads():
        subject = subject_of_result(result) if isinstance(result, Result) else subject_of_fit(result)
        own = subject.result.units
        units = {"length": length_unit or own["length"], "stress": stress_unit or own["stress"]}
        figures = catalogue(replace(subject, result=replace(subject.result, units=units)))
        if name is None:
            return Figures({each: figure() for each, figure in figures.items()})
        if name not in figures:
            raise InputError(f"This result has no figure {name!r}. It has: {', '.join(figures) or 'none'}.")
        return figures[name]()
