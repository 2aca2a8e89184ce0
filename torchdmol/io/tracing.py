"""A first drawing of a specimen, traced from where its data has points.

The points are triangulated, and a triangle whose circumcircle is wide for their spacing is a gap. What is
left is the material as the data shows it, which falls short of every real edge. It is then turned so that the
load is along x: a window cuts off its ends, and a section crosses it where the field shows a pull or a push.
"""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np
import scipy
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from torchdmol.errors import InputError
from torchdmol.model.drawing.section import cuts_on_left
from torchdmol.model.drawing.strokes import Stroke, as_complex, as_pairs
from torchdmol.model.specimen import Specimen

_LEAST_POINTS, _MOST_POINTS = 50, 40_000
_GAP_RADIUS, _LEAST_HOLE_RADIUS = 2.0, 3.0  # radii, in spacings
_EDGE_TOLERANCE = 1.5  # spacings: how far the points' ragged edge may lie from the fitted shape
_INSET = 2.0  # spacings: from an end to its cut, and from a cut to the section
_RECTANGLE_COVERAGE = 0.9  # the share of its box that a rectangle's points cover, holes aside
_MOST_STRAIN_SCATTER = 1.0  # over the mean strain: up to this, the load is a plain pull or push
_PLATEN = 0.1  # of a disc's diameter: the cap that is left out at each contact
_STATIONS = (0.85, 0.15, 0.95, 0.05, 0.7, 0.3)  # of the window's length: where a section is tried
_REMEDY = "Name the test, such as test=bend or test=compact_tension, or give specimen.window and the load."
_NO_PULL = (
    "No window or section is suggested: the field shows no plain pull or push from end to end, so the load "
    f"cell's force need not cross the specimen there. {_REMEDY}"
)
_NO_SECTION = f"No window or section is suggested: no line was found that the whole force crosses. {_REMEDY}"


class Suggestion(NamedTuple):
    """The outline, holes, window and section, by config key; and the reason, if the last two are missing."""

    keys: dict[str, Any]
    refusal: str | None = None


def suggest(points: np.ndarray, displacement: np.ndarray) -> Suggestion | None:
    """Trace a drawing from ``points (P, 2)`` and ``displacement (P, 2)``; ``None`` if they cover no area."""
    if (covered := _alpha_shape(points)) is None:
        return None
    sheet, spacing = covered
    filled, places = shapely.Polygon(sheet.exterior), 1 - math.floor(math.log10(spacing))
    z, u = as_complex(points), as_complex(displacement)
    disc = _disc(filled, spacing)
    turn = _contact_axis(z - complex(*disc["center"]), u) if disc else _edge_direction(filled, spacing)
    if not disc and abs(_mean_strain(z / turn / 1j, u / turn / 1j)) > abs(_mean_strain(z / turn, u / turn)):
        turn *= 1j
    filled, z, u = _turned(filled, 1 / turn), z / turn, u / turn
    ends, window = _ends_and_window(filled, spacing, is_disc=disc is not None)
    arms = 4 if _is_cross(filled, spacing) else 2
    is_pulled = bool(disc) or arms == 4 or _strain_scatter(z, u, window, spacing) < _MOST_STRAIN_SCATTER
    outline, notches = _outline(filled & ends if is_pulled else filled, spacing, turn)
    gaps = [gap for gap in map(shapely.Polygon, sheet.interiors) if _is_wide(gap, spacing)]
    holes = [_circle(_vertices(gap), spacing) or _polygon(gap, spacing) for gap in gaps]
    drawing = {"outline": disc or outline, "holes": holes if disc else notches + holes}
    drawing = _rounded({name: value for name, value in drawing.items() if value}, places)
    keys = {f"specimen.{name}": value for name, value in drawing.items()}
    if not is_pulled:
        return Suggestion(keys, _NO_PULL)
    (left, low, right, high), shape = window.bounds, _rounded(_rectangle(window, turn), places)
    for x in left + (right - left) * np.array(_STATIONS):
        section = _rounded(as_pairs(turn * (x + 1j * np.array([low, high]))).tolist(), places)
        if _divides(drawing | {"window": shape}, section, arms, _INSET * spacing):
            return Suggestion(keys | {"specimen.window": shape, "load.section": section})
    return Suggestion(keys, _NO_SECTION)


def _alpha_shape(points: np.ndarray) -> tuple[shapely.Polygon, float] | None:
    """The largest area that the points cover, and their spacing."""
    if len(points) < _LEAST_POINTS or not np.ptp(points, axis=0).all():
        return None
    kept = _thinned(points)
    try:
        corners = as_complex(kept)[Delaunay(kept).simplices]
    except QhullError:
        return None
    radii = _circumradii(corners)
    spacing = math.sqrt(2) * float(np.median(radii))
    covered = shapely.union_all(shapely.polygons(as_pairs(corners[radii > _GAP_RADIUS * spacing])))
    sheet = max(
        shapely.get_parts(shapely.MultiPoint(kept).convex_hull - covered), key=shapely.area, default=None
    )
    if sheet is None or sheet.area < _LEAST_POINTS * spacing**2 / 2:
        return None
    return sheet, spacing


def _thinned(points: np.ndarray) -> np.ndarray:
    """The points without duplicates; or, if there are many, one from each square of a grid."""
    cell = math.sqrt(np.ptp(points, axis=0).prod() / _MOST_POINTS)
    if len(points) > _MOST_POINTS:
        cells = ((points - points.min(0)) / cell).astype(np.int64)
        return points[np.unique(cells @ [cells[:, 1].max() + 1, 1], return_index=True)[1]]
    return np.delete(points, KDTree(points).query_pairs(1e-3 * cell, output_type="ndarray")[:, 1], axis=0)


def _circumradii(corners: np.ndarray) -> np.ndarray:
    sides = corners - np.roll(corners, 1, 1)
    lengths, twice_area = np.abs(sides).prod(1), np.abs((sides[:, 0].conj() * sides[:, 1]).imag)
    return np.divide(lengths, 2 * twice_area, out=np.full(len(sides), np.inf), where=twice_area > 0)


def _disc(filled: shapely.Polygon, spacing: float) -> dict[str, Any] | None:
    """The circle that the whole outline follows, if there is one."""
    edge = _vertices(filled.segmentize(spacing))
    circle = _circle(edge, spacing, quantile=0.9)
    if circle is None:
        return None
    strays = np.abs(np.linalg.norm(edge - circle["center"], axis=1) - circle["radius"])
    return circle if np.quantile(strays, 0.95) < min(2 * spacing, 0.12 * circle["radius"]) else None


def _contact_axis(z: np.ndarray, u: np.ndarray) -> complex:
    """The direction of the diameter that shortens most, for complex points ``z (P,)`` about the centre."""
    rim = np.flatnonzero(np.abs(z) > 0.9 * np.quantile(np.abs(z), 0.99))
    rim, angles = rim[np.angle(z[rim]).argsort()], np.radians(np.arange(360))
    radial = scipy.ndimage.median_filter(
        ((u[rim] - u[rim].mean()) * z[rim].conj()).real / np.abs(z[rim]), 5, mode="wrap"
    )
    smooth = scipy.ndimage.gaussian_filter1d(
        np.interp(angles, np.angle(z[rim]), radial, period=math.tau), 4, mode="wrap"
    )
    return cmath.rect(1, angles[(smooth[:180] + smooth[180:]).argmin()])


def _edge_direction(filled: shapely.Polygon, spacing: float) -> complex:
    """The direction, within 45° of x, that the longest straight edges follow or cross: a Hough transform."""
    steps = np.arange(0, filled.length, spacing / 2)
    edge = as_complex(shapely.get_coordinates(shapely.line_interpolate_point(filled.exterior, steps)))

    def sharpness(turn: complex) -> float:
        offsets = (edge / turn).imag
        counts = np.bincount((8 * (offsets - offsets.min()) / spacing).astype(int) + 16).astype(float)
        return float(np.square(scipy.ndimage.gaussian_filter1d(np.pad(counts, (0, 16)), 4)).sum())

    turns = np.exp(1j * np.radians(np.arange(-45, 45, 0.2)))
    turn = complex(max(turns, key=lambda turn: sharpness(turn) + sharpness(1j * turn)))
    return 1 if abs(turn.imag) * np.abs(edge - edge.mean()).max() < spacing / 2 else turn


def _turned(polygon: shapely.Polygon, turn: complex) -> shapely.Polygon:
    return shapely.transform(polygon, lambda points: as_pairs(as_complex(points) * turn))


def _is_cross(filled: shapely.Polygon, spacing: float) -> bool:
    """Whether the outline has four hollows, and leaves all four corners of its box empty."""
    hollows = sum(_is_wide(gap, spacing / 2) for gap in shapely.get_parts(filled.convex_hull - filled))
    corners = shapely.points(_vertices(filled.envelope))
    return hollows == 4 and not shapely.dwithin(filled, corners, _LEAST_HOLE_RADIUS * spacing).any()


def _square_ends(filled: shapely.Polygon, spacing: float) -> tuple[float, float]:
    """The x between which the width no longer grows fast, as it does where the view cuts an end obliquely."""
    left, low, right, high = filled.bounds
    x = np.linspace(left, right, max(round((right - left) / spacing), 2) + 1)
    widths = shapely.area(shapely.convex_hull(filled & shapely.box(x[:-1], low, x[1:], high))) / (x[1] - x[0])
    ahead = max(min(4, len(widths) // 4), 1)
    first, last = (
        int((w[ahead:] - w[:-ahead] < _EDGE_TOLERANCE * spacing).argmax()) for w in (widths, widths[::-1])
    )
    first, last = (bins if bins > 1 else 0 for bins in (first, last))  # one is only a ragged edge
    return (x[first], x[-1 - last]) if first + last < 0.7 * len(widths) else (left, right)


def _ends_and_window(filled: shapely.Polygon, spacing: float, *, is_disc: bool) -> list[shapely.Polygon]:
    """A box that squares off the ends along x, and a cruciform's other two; and a window just inside it."""
    left, low, right, high = filled.bounds
    cap = _PLATEN * (right - left)
    left, right = (left + cap, right - cap) if is_disc else _square_ends(filled, spacing)
    if _is_cross(filled, spacing):
        (low, high), inset = _square_ends(_turned(filled, -1j), spacing), _INSET * spacing
    else:
        inset = -4 * spacing
    return [
        shapely.box(left, low, right, high),
        shapely.box(left + _INSET * spacing, low + inset, right - _INSET * spacing, high - inset),
    ]


def _regression(terms: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The coefficients of ``terms (P, K)`` by least squares, without the worst twentieth of the points."""
    residuals = np.abs(terms @ np.linalg.lstsq(terms, values, rcond=None)[0] - values)
    kept = residuals <= np.quantile(residuals, 0.95)
    return np.linalg.lstsq(terms[kept], values[kept], rcond=None)[0]


def _mean_strain(z: np.ndarray, u: np.ndarray) -> float:
    """The mean strain εxx, for complex points and displacements ``(P,)``."""
    return float(_regression(np.c_[as_pairs(z - z.mean()), np.ones(len(z))], u.real)[0])


def _strain_scatter(z: np.ndarray, u: np.ndarray, window: shapely.Polygon, spacing: float) -> float:
    """The scatter of the strain near an end of the window, over its mean along x; the larger of the two.

    Under a plain pull or push it is small. Bending, or a load that enters there, makes it large.
    """
    (left, _, right, _), whole, ratios = window.bounds, _mean_strain(z, u), []
    for station in _STATIONS[:2]:
        near = np.abs(z.real - left - station * (right - left)) < max(0.15 * (right - left), 2 * spacing)
        if near.sum() < _LEAST_POINTS / 2:
            return math.inf
        x, y = as_pairs(z[near] - z[near].mean()).T / (right - left)
        quadratic = _regression(np.c_[x, y, x * x, x * y, y * y, np.ones(len(x))], u[near]) / (right - left)
        by_x, by_y = 2 * quadratic[2] * x + quadratic[3] * y, quadratic[3] * x + 2 * quadratic[4] * y
        scatter = math.sqrt(np.mean(by_x.real**2 + by_y.imag**2 + (by_x.imag + by_y.real) ** 2 / 2))
        mean = quadratic[0].real
        ratios.append(scatter / abs(mean) if mean * whole > 0 else math.inf)
    return max(ratios)


def _divides(drawing: dict[str, Any], section: list[list[float]], arms: int, clearance: float) -> bool:
    """Whether the drawing is valid, with one cut on each arm, and the section divides it clear of those."""
    try:
        specimen, line = Specimen(**drawing), Stroke(*as_complex(np.array(section)))
        cuts_on_left(specimen.plan, specimen.sheet, line)
    except InputError:
        return False
    cuts = specimen.plan.lines[specimen.plan.of_kind("cut")]
    return len(cuts) == arms and not shapely.dwithin(cuts, shapely.LineString(section), clearance).any()


def _outline(filled: shapely.Polygon, spacing: float, turn: complex) -> tuple[dict[str, Any], list[Any]]:
    """A rectangle and the round notches in it, or else a polygon, after they are turned by ``turn``."""
    filled = max(shapely.get_parts(filled), key=shapely.area)
    inner = filled.envelope.buffer(-_EDGE_TOLERANCE * spacing)
    bites = [bite for bite in shapely.get_parts(inner - filled) if _is_wide(bite, spacing / 2)]
    edge, core = shapely.get_coordinates(filled), _turned(filled, turn).buffer(-2 * spacing)
    rims = (edge[shapely.dwithin(bite, shapely.points(edge), 1e-3 * spacing)] for bite in bites)
    notches = [_circle(as_pairs(turn * as_complex(rim)), spacing) for rim in rims]
    is_boxy = (inner & filled).area + sum(bite.area for bite in bites) > _RECTANGLE_COVERAGE * inner.area
    are_round = all(
        each and core.distance(shapely.Point(each["center"])) > each["radius"] for each in notches
    )
    if is_boxy and are_round and not _is_cross(filled, spacing):
        return _rectangle(filled.envelope, turn), notches
    return _polygon(_turned(filled, turn), spacing), []


def _rectangle(box: shapely.Polygon, turn: complex) -> dict[str, Any]:
    turned = _turned(box, turn)
    return (
        {"polygon": _vertices(turned).tolist()} if turn.real * turn.imag else {"rectangle": [*turned.bounds]}
    )


def _is_wide(gap: shapely.Geometry, spacing: float) -> bool:
    return not gap.buffer(-_LEAST_HOLE_RADIUS * spacing).is_empty


def _vertices(polygon: shapely.Polygon) -> np.ndarray:
    return shapely.get_coordinates(polygon.exterior)[:-1]


def _polygon(polygon: shapely.Polygon, spacing: float) -> dict[str, Any]:
    return {"polygon": _vertices(polygon.simplify(_EDGE_TOLERANCE * spacing)).tolist()}


def _circle(edge: np.ndarray, spacing: float, quantile: float = 0.1) -> dict[str, Any] | None:
    """The circle that most of these points lie on, if there is one. |p|² = 2 c·p + r² − |c|² is linear.

    Its radius is that ``quantile`` of their distances from its centre.
    """
    if len(edge) < 6:
        return None
    origin, near = edge.mean(0), np.ones(len(edge), bool)
    offsets = edge - origin
    for _ in range(4):
        terms = np.c_[2 * offsets, np.ones(len(edge))][near]
        center = np.linalg.lstsq(terms, (offsets[near] ** 2).sum(1), rcond=None)[0][:2]
        distances = np.linalg.norm(offsets - center, axis=1)
        strays = np.abs(distances - np.median(distances))
        near = strays <= np.quantile(strays, 0.8)
    if np.quantile(strays, 0.8) > spacing or np.median(distances) > 5 * np.ptp(edge, axis=0).max():
        return None
    return {"center": (origin + center).tolist(), "radius": float(np.quantile(distances, quantile))}


def _rounded(value: Any, places: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, places) for key, item in value.items()}
    return (
        [_rounded(item, places) for item in value] if isinstance(value, list) else round(value, places) + 0.0
    )
