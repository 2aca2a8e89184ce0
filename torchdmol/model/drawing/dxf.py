"""The closed loops of a DXF file. Lines and arcs stay exact; splines and ellipses become chains of arcs."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from torchdmol.errors import InputError
from torchdmol.model.drawing.strokes import Stroke, spot

_JOIN = 1e-5  # of the drawing's size: ends this close are joined
_ARC_FIT = 5e-5  # of a curve's size: how far the arcs that stand for it may stray
_STRAIGHT = 1e-6  # radians
_GUIDES = ("CENTER", "DASH", "HIDDEN", "PHANTOM", "DOT")  # line types that draw no edge


def read_loops(path: str, layer: Any = None) -> list[list[Stroke]]:
    """Those of the model space, or of one of its layers. Text, dimensions and centre lines are passed over."""
    import ezdxf.recover  # slow to load, and seldom needed

    try:
        document = ezdxf.recover.readfile(path)[0] if _is_text(path) else ezdxf.filemanagement.readfile(path)
        found = [(name, list(_strokes(entity))) for name, entity in _edges(document.modelspace())]
    except OSError as error:
        raise InputError(
            f"Cannot read the drawing {path}: {error.strerror or 'it is no DXF file'}."
        ) from None
    except (ezdxf.DXFError, ValueError, LookupError, ArithmeticError, StopIteration, RecursionError) as error:
        raise InputError(f"{path} is not a whole DXF file ({error!r}). Export it again.") from None
    layers = sorted({name for name, strokes in found if strokes})
    chosen = [strokes for name, strokes in found if layer is None or name.lower() == str(layer).lower()]
    strokes = [stroke for group in chosen for stroke in group]
    if not strokes:
        where = (
            "" if layer is None else f" on the layer {layer}. Its layers are: {', '.join(layers) or 'none'}"
        )
        raise InputError(f"{path} has no lines, arcs or curves{where}.")
    if not np.isfinite(np.array(strokes)).all():
        raise InputError(f"{path} has a coordinate that is not a finite number. Export it again.")
    return _chained(strokes, path, layers)


def _is_text(path: str) -> bool:
    with Path(path).open("rb") as file:
        return not file.read(18).startswith(b"AutoCAD Binary DXF")


def _edges(entities: Iterable[Any], parent: str = "0") -> Iterator[tuple[str, Any]]:
    """Each entity that is drawn in full, with its layer. Blocks and polylines are taken apart."""
    for entity in entities:
        layer = entity.dxf.get("layer", "0") if entity.dxf.is_supported("layer") else "0"
        layer = parent if layer == "0" else layer
        if _is_guide(entity, layer):
            continue
        if entity.dxftype() in ("INSERT", "LWPOLYLINE", "POLYLINE"):
            yield from _edges(entity.virtual_entities(), layer)
        else:
            yield layer, entity


def _is_guide(entity: Any, layer: str) -> bool:
    style = entity.dxf.get("linetype", "BYLAYER").upper() if entity.dxf.is_supported("linetype") else ""
    if entity.doc is not None and layer in entity.doc.layers:
        table = entity.doc.layers.get(layer)
        if table.is_off() or table.is_frozen():
            return True
        style = table.dxf.linetype.upper() if style == "BYLAYER" else style
    return any(word in style for word in _GUIDES)


def _strokes(entity: Any) -> Iterator[Stroke]:
    kind = entity.dxftype()
    if kind == "LINE":
        yield Stroke(_planar(entity.dxf.start), _planar(entity.dxf.end))
    elif kind in ("ARC", "CIRCLE"):
        first, last = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 0)
        points = map(_planar, entity.vertices(first + ((last - first) % 360 or 360) * np.linspace(0, 1, 5)))
        start, early, middle, late, end = points  # in the world's frame, so a mirrored arc comes out right
        yield from (_through(start, early, middle), _through(middle, late, end))
    elif kind == "ELLIPSE":
        tool = entity.construction_tool()
        ends = tool.start_param + tool.param_span * np.linspace(0, 1, 5)
        yield from _arcs(lambda t: np.array([_planar(point) for point in tool.vertices(t)]), ends)
    elif kind == "SPLINE":
        spline = entity.construction_tool()
        knots = np.array(spline.knots()[spline.degree : len(spline.knots()) - spline.degree])
        ends, repeats = np.unique(knots, return_counts=True)
        corners = ends[repeats >= spline.degree]  # only there can it have a kink
        ends = np.union1d(ends[[0, -1]], corners)
        yield from _arcs(lambda t: np.array([_planar(point) for point in spline.points(t)]), ends)


def _planar(point: Any) -> complex:
    return complex(point[0], point[1])


def _through(start: complex, between: complex, end: complex) -> Stroke:
    sweep = 2 * cmath.phase((end - between) * (between - start).conjugate())
    return Stroke(start, end, sweep * (abs(sweep) > _STRAIGHT))


def _arcs(curve: Callable[[np.ndarray], np.ndarray], ends: np.ndarray) -> Iterator[Stroke]:
    """Halve each stretch of the parameter until the arc through three of its points follows it."""
    sample = curve(np.linspace(ends[0], ends[-1], 33))
    tolerance, waiting = _ARC_FIT * np.abs(sample - sample[0]).max(), list(pairwise(ends))[::-1]
    while waiting:
        first, last = waiting.pop()
        points = curve(np.linspace(first, last, 17))
        if not np.abs(points - points[0]).max() > tolerance:
            continue
        arc = _through(points[0], points[8], points[-1])
        if abs(arc.sweep) < math.pi and arc.length > 0 and arc.distance(points).max() <= tolerance:
            yield arc
        else:
            waiting += [((first + last) / 2, last), (first, (first + last) / 2)]


def _chained(strokes: list[Stroke], path: str, layers: list[str]) -> list[list[Stroke]]:
    """Join the strokes end to end. One that is drawn twice counts once."""
    table = np.array([[stroke.start, stroke.end, stroke.at(0.5)] for stroke in strokes])
    snap = _JOIN * np.abs(table - table[0, 0]).max()
    waiting = np.abs(table[:, 0] - table[:, 1]) > snap
    for index, row in enumerate(table):
        for order in ([0, 1, 2], [1, 0, 2]):
            waiting[index] &= not (np.abs(table[:index] - row[order]).max(1) <= snap).any()
    advice = f" If other lines are in the way, name one of the layers: {', '.join(layers)}." * (
        len(layers) > 1
    )
    loops = []
    while waiting.any():
        index = int(waiting.argmax())
        loop, waiting[index] = [strokes[index]], False
        while abs(loop[-1].end - loop[0].start) > snap:
            rows, sides = np.nonzero((np.abs(table[:, :2] - loop[-1].end) <= snap) & waiting[:, None])
            if len(rows) != 1:
                fault = "branches" if len(rows) else "is not closed"
                raise InputError(f"The contour in {path} {fault} at {spot(loop[-1].end)}.{advice}")
            stroke, waiting[rows[0]] = strokes[rows[0]], False
            loop.append((stroke.reversed() if sides[0] else stroke)._replace(start=loop[-1].end))
        loops.append([*loop[:-1], loop[-1]._replace(end=loop[0].start)])
    if not loops:
        raise InputError(f"{path} has no closed contour.")
    return loops
