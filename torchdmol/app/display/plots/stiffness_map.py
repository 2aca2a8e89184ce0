"""A map's cells in colour: the modulus with the regions' outlines, its uncertainty, and Adam's map."""

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import PolyCollection
from matplotlib.colors import LogNorm, Normalize, to_rgba
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator
from torch import Tensor

from torchdmol.app.display.formatting import number
from torchdmol.app.display.plots.drawing import HALO, draw_edges, sheet_patch
from torchdmol.app.display.plots.panels import colour_bar, panels_of
from torchdmol.app.display.plots.style import INK, styled
from torchdmol.app.display.plots.subject import Map
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.inverse.workflows.maps.resolution import UNRESOLVED
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.io.results import Result
from torchdmol.io.sampling import FieldMesh
from torchdmol.model.drawing.shapes import Shape
from torchdmol.model.specimen import BASE, Specimen
from torchdmol.model.stiffness import engineering_constants

_UNRESOLVED = "#b4bac1"
_LEAST_REACH = 1.25  # of the colours, to either side of the common modulus: noise must not look like a patch
_TAIL = 0.001


@styled
def map_figure(fit: Map, fields: FieldMesh, result: Result) -> Figure:
    """The modulus, and beside it the uncertainty if there is one."""
    figure, panels = _panels(fields, result, 1 if fit.uncertainty is None else 2)
    modulus, scale = _constants(fit, fit.stiffness)["E1"], _modulus_scale(fit)
    _paint(panels[0], fit, fields, modulus, scale, fit.resolved)
    _draw_outlines(panels[0], fit, named=True)
    panels[0].set_title(_modulus_title(fit, result))
    _log_bar(figure, panels[0], scale)
    if fit.uncertainty is not None:
        _draw_uncertainty(figure, panels[1], fit, fields, result)
    return figure


@styled
def comparison_figure(fit: MapFit, fields: FieldMesh, result: Result, given: Specimen) -> Figure:
    """Adam's map in the colours of the final one; and any truth, in the regions of the ``given`` drawing."""
    truth, scale = None if fit.relative else result.truth, _modulus_scale(fit)
    figure, panels = _panels(fields, result, 1 if truth is None else 2)
    _paint(panels[0], fit, fields, _constants(fit, fit.adam_stiffness)["E1"], scale)
    if truth is not None:
        colours = scale.to_rgba(_constants(fit, truth.stiffness)["E1"])
        for sheet, colour in zip(given.region_sheets, colours, strict=True):
            panels[1].add_patch(sheet_patch(sheet, color=colour))
        draw_edges(panels[1], given)
    for axes, name in zip(panels, ("After Adam", "Truth"), strict=False):
        _draw_outlines(axes, fit)
        axes.set_title(f"{name}: {_modulus_title(fit, result)}")
    _log_bar(figure, panels[-1], scale)
    return figure


@styled
def constants_figure(fit: Map, fields: FieldMesh, result: Result) -> Figure:
    """Maps of E2 (unless isotropic), G12 and ν12, where more than a stiffness factor was fitted."""
    constants = _constants(fit, fit.stiffness)
    moduli = ["G12"] if _is_isotropic(fit, result) else ["E2", "G12"]
    figure, panels = _panels(fields, result, len(moduli) + 1)
    for axes, name in zip(panels, [*moduli, "nu12"], strict=True):
        values = constants[name]
        if name in moduli:
            scale = _modulus_scale(fit, name)
            _log_bar(figure, axes, scale)
        else:
            low, high = np.nanquantile(values, [_TAIL, 1 - _TAIL])
            scale = ScalarMappable(Normalize(low - 0.05, high + 0.05), "viridis")
            colour_bar(figure, axes, scale)
        _paint(axes, fit, fields, values, scale, fit.resolved)
        _draw_outlines(axes, fit)
        axes.set_title(labelled(name, Units.of(result).stress if name in moduli else None))
    return figure


def _draw_uncertainty(figure: Figure, axes: Axes, fit: Map, fields: FieldMesh, result: Result) -> None:
    assert fit.uncertainty is not None and fit.resolved is not None and fit.resolution is not None
    values = 100 * fit.uncertainty.numpy()
    limits = min(values.min(), 100 * UNRESOLVED / 3), 100 * UNRESOLVED
    scale = ScalarMappable(LogNorm(*limits), "viridis")
    _paint(axes, fit, fields, values, scale, fit.resolved)
    _draw_outlines(axes, fit)
    _log_bar(figure, axes, scale, "%")
    unit = Units.of(result).length
    axes.set_title(f"Uncertainty of a patch {quantity(number(fit.resolution, 2), unit)} across")
    if not fit.resolved.all():
        figure.legend(handles=[Patch(color=_UNRESOLVED, label="not resolved")], loc="lower center")


def _panels(fields: FieldMesh, result: Result, count: int) -> tuple[Figure, np.ndarray]:
    unit, width = Units.of(result).length, 11.5 if count > 1 else 6.5
    figure, (panels,) = panels_of(fields.points, unit, [True] * count, width=width, has_legend=True)
    return figure, panels


def _paint(
    axes: Axes,
    fit: Map,
    fields: FieldMesh,
    values: np.ndarray,
    scale: ScalarMappable,
    resolved: Tensor | None = None,
) -> None:
    colours = np.asarray(scale.to_rgba(values))
    if resolved is not None:
        colours[~resolved.numpy()] = to_rgba(_UNRESOLVED)
    facets, owners = fields.points[fields.triangles], fields.element[fields.triangles[:, 0]]
    axes.add_collection(PolyCollection(facets, facecolors=colours[owners], linewidths=0, antialiaseds=False))
    draw_edges(axes, fit.specimen)


def _draw_outlines(axes: Axes, fit: Map, *, named: bool = False) -> None:
    """Draw the regions' outlines, moved from the given drawing's frame and clipped to its edges."""
    sheet, motion = fit.specimen.sheet, fit.motion
    for entry in fit.outlines:
        shape = Shape.of({"polygon": entry["polygon"]}, entry["name"]).placed(*motion)
        area = shape.area(1e-3 * shape.size)
        for line in shapely.get_parts(area.boundary & sheet):
            axes.plot(*shapely.get_coordinates(line).T, color=INK, linewidth=1, path_effects=HALO)
        if named and entry["name"] != BASE and not (inside := area & sheet).is_empty:
            place = inside.representative_point().coords[0]
            axes.annotate(
                entry["name"].rpartition("_")[2], place, ha="center", va="center", path_effects=HALO
            )


def _constants(fit: Map, stiffness: Tensor) -> dict[str, np.ndarray]:
    return {name: each.numpy() for name, each in engineering_constants(stiffness, plane=fit.plane).items()}


def _is_isotropic(fit: Map, result: Result) -> bool:
    return fit.symmetry[0] == "isotropic" and result.config["map"]["free"] != "all"


def _modulus_title(fit: Map, result: Result) -> str:
    name = "Young's modulus" if _is_isotropic(fit, result) else "E1, along the stiffer axis"
    return labelled(name, Units.of(result).stress)


def _modulus_scale(fit: Map, name: str = "E1") -> ScalarMappable:
    """A logarithmic colour scale, centred on the base region's modulus."""
    values, middle = _constants(fit, fit.stiffness)[name], float(_constants(fit, fit.material[BASE])[name])
    reach = max(np.exp(np.nanquantile(np.abs(np.log(values / middle)), 1 - _TAIL)), _LEAST_REACH)
    return ScalarMappable(LogNorm(middle / reach, middle * reach), "RdYlBu")


def _log_bar(figure: Figure, axes: Axes, scale: ScalarMappable, ending: str = "") -> None:
    bar, (low, high) = colour_bar(figure, axes, scale).ax.yaxis, scale.get_clim()
    locator = LogLocator(subs=(1, 2, 3, 5)) if high > 8 * low else MaxNLocator(6)
    bar.set(major_locator=locator, minor_locator=NullLocator())
    bar.set_major_formatter(FuncFormatter(lambda value, _: number(value, 3) + ending))
