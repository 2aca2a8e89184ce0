"""The strokes of a DXF entity. Lines and arcs stay exact; splines and ellipses become chains of arcs."""

import cmath
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np

from torchdmol.errors import InputError
from torchdmol.model.drawing.strokes import Stroke, as_complex, spot

_ARC_FIT = 1e-5  # of a curve's size: how far the arcs that stand for it may stray
_STRAIGHT = 1e-6  # radians: an arc that turns by less is a line
_LEVEL = 1e-3  # the slope out of the plane that still counts as none
_HUGE = 1e20  # CAD programs write this much for "nowhere"
_SOLIDS = ("REGION", "BODY", "3DSOLID")
_FRAME_POINT = 16  # the flag of a vertex that only steers a smoothed polyline


def strokes_of(entity: Any) -> Iterator[Stroke]:
    """An entity's strokes, in world coordinates so that mirroring holds. Text and the like have none."""
    kind = entity.dxftype()
    if kind == "LINE":
        yield Stroke(*_planar([entity.dxf.start, entity.dxf.end]))
    elif kind == "LWPOLYLINE":
        bulges = [bulge for (bulge,) in entity.get_points("b")]
        yield from _polyline(entity, entity.vertices_in_wcs(), bulges, entity.closed)
    elif kind == "POLYLINE" and (entity.is_2d_polyline or entity.is_3d_polyline):
        vertices = [vertex.dxf for vertex in entity.vertices if not vertex.dxf.flags & _FRAME_POINT]
        points = [vertex.location for vertex in vertices]
        points = entity.ocs().points_to_wcs(points) if entity.is_2d_polyline else points
        yield from _polyline(entity, points, [vertex.bulge for vertex in vertices], entity.is_closed)
    elif kind in ("ARC", "CIRCLE"):
        first, last = (entity.dxf.start_angle, entity.dxf.end_angle) if kind == "ARC" else (0, 360)
        span = (last - first) % 360 or 360 * (last != first)
        start, early, middle, late, end = _planar(entity.vertices(first + span * np.linspace(0, 1, 5)))
        yield from (_through(start, early, middle), _through(middle, late, end))
    elif kind == "ELLIPSE":
        tool = entity.construction_tool()
        yield from _arcs(tool.vertices, tool.start_param + tool.param_span * np.linspace(0, 1, 5))
    elif kind == "SPLINE" and entity.closed and not entity.control_point_count():
        yield from _closed_spline(np.array(entity.fit_points))
    elif kind == "SPLINE":
        spline = entity.construction_tool()
        knots = np.array(spline.knots()[spline.degree : len(spline.knots()) - spline.degree])
        knots, repeats = np.unique(knots, return_counts=True)
        corners = knots[repeats >= spline.degree]  # only there can it have a kink
        yield from _arcs(spline.points, np.union1d(knots[[0, -1]], corners), knots)
    elif kind in _SOLIDS:
        raise InputError(f"a {kind} has no edges that can be read. Explode it into lines and arcs.")


def _planar(points: Iterable[Any]) -> np.ndarray:
    """Points in space as complex numbers. Their height is dropped, but they must share it."""
    table = np.array([tuple(point) for point in points], dtype=float).reshape(-1, 3)
    if not (np.abs(table) < _HUGE).all():
        raise InputError("a coordinate is not a finite number. Export the drawing again.")
    places = as_complex(table)
    if len(table) and np.ptp(table[:, 2]) > _LEVEL * np.abs(places - places[0]).max():
        raise InputError(
            f"the edge at {spot(places[0])} leaves the xy plane. Export a flat view of the face."
        )
    return places


def _polyline(entity: Any, points: Iterable[Any], bulges: list[float], closed: bool) -> Iterator[Stroke]:
    """A polyline's strokes. A bulge is tan(θ/4), as seen against the entity's extrusion."""
    places, sense = _planar(points), math.copysign(1, entity.dxf.extrusion[2])
    for (start, end), bulge in zip(pairwise([*places, *places[:closed]]), bulges, strict=False):
        if not math.isfinite(bulge):
            raise InputError(f"the bulge at {spot(start)} is not a finite number. Export the drawing again.")
        yield _arc(start, end, 4 * sense * math.atan(bulge))


def _closed_spline(points: np.ndarray) -> Iterator[Stroke]:
    """The periodic cubic through ``points (N, 3)``, by chord length."""
    from scipy.interpolate import CubicSpline

    points = points[
        np.linalg.norm(points - np.roll(points, -1, 0), axis=1) > _ARC_FIT * np.ptp(points, 0).max()
    ]
    points = np.r_[points, points[:1]]
    knots = np.r_[0, np.linalg.norm(np.diff(points, axis=0), axis=1).cumsum()]
    yield from _arcs(CubicSpline(knots, points, bc_type="periodic"), knots)


def _arc(start: complex, end: complex, sweep: float) -> Stroke:
    return Stroke(complex(start), complex(end), sweep if abs(sweep) > _STRAIGHT else 0.0)


def _through(start: complex, between: complex, end: complex) -> Stroke:
    return _arc(start, end, 2 * cmath.phase((end - between) * (between - start).conjugate()))


def _arcs(
    curve: Callable[[np.ndarray], Iterable[Any]], ends: np.ndarray, knots: Iterable[float] = ()
) -> Iterator[Stroke]:
    """Halve each stretch between ``ends`` until the arc through three of its points follows it.

    The ``knots`` are checked too, so that no small feature slips between the samples.
    """
    sample = _planar(curve(np.linspace(ends[0], ends[-1], 33)))
    tolerance, waiting = _ARC_FIT * np.abs(sample - sample[0]).max(), list(pairwise(ends))[::-1]
    while waiting:
        first, last = waiting.pop()
        points = _planar(curve(np.r_[np.linspace(first, last, 17), [t for t in knots if first < t < last]]))
        if not np.abs(points - points[0]).max() > tolerance > 0:
            continue
        arc = _through(points[0], points[8], points[16])
        if abs(arc.sweep) < math.pi and arc.length > 0 and arc.distance(points).max() <= tolerance:
            yield arc
        elif first < (middle := (first + last) / 2) < last:
            waiting += [(middle, last), (first, middle)]
