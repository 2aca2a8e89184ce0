"""A first drawing of a specimen, traced from where its data has points.

The points are triangulated, and a triangle whose circumcircle is wide for their spacing is a gap. What is
left is the material as the data shows it, which falls short of every real edge.
"""

import math
from typing import Any

import numpy as np
import shapely
from scipy.spatial import Delaunay, KDTree, QhullError

from torchdmol.model.drawing.strokes import as_complex, as_pairs

_LEAST_POINTS, _MOST_POINTS = 50, 40_000
_GAP, _LEAST_HOLE = 2.0, 3.0  # radii, in spacings
_STRAY = 1.5  # spacings: how far the points' ragged edge may lie from the shape that stands for it
_BOXY = 0.9  # the share of its box that a rectangle's points cover, holes aside


def suggested_keys(points: np.ndarray, displacement: np.ndarray) -> dict[str, Any] | None:
    """Values for the outline, holes, window and section, by key; ``None`` if the points cover no area.

    The load is taken to act along the axis that is strained most.
    """
    if len(points) < _LEAST_POINTS or not np.ptp(points, axis=0).all():
        return None
    kept = _thinned(points)
    try:
        corners = as_complex(kept)[Delaunay(kept).simplices]
    except QhullError:
        return None
    radii = _circumradii(corners)
    spacing = math.sqrt(2) * float(np.median(radii))
    covered = shapely.union_all(shapely.polygons(as_pairs(corners[radii > _GAP * spacing])))
    sheet = max(
        shapely.get_parts(shapely.MultiPoint(kept).convex_hull - covered), key=shapely.area, default=None
    )
    if sheet is None or sheet.area < _LEAST_POINTS * spacing**2 / 2:
        return None
    outline, notches = _outline(shapely.Polygon(sheet.exterior), spacing)
    gaps = [gap for gap in map(shapely.Polygon, sheet.interiors) if _is_wide(gap, spacing)]
    holes = [_circle(_vertices(gap), spacing) or _polygon(gap, spacing) for gap in gaps]
    window, section = _window_and_section(sheet, _load_axis(points, displacement), spacing)
    keys = {
        "specimen.outline": outline,
        "specimen.holes": notches + holes,
        "specimen.window": window,
        "load.section": section,
    }
    return _rounded({key: value for key, value in keys.items() if value}, 1 - math.floor(math.log10(spacing)))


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


def _outline(filled: shapely.Polygon, spacing: float) -> tuple[dict[str, Any], list[Any]]:
    """A rectangle and the round notches in it, if that is what the points cover; and otherwise a polygon."""
    box = filled.envelope
    inner = box.buffer(-_STRAY * spacing)
    bites = [bite for bite in shapely.get_parts(inner - filled) if _is_wide(bite, spacing / 2)]
    edge = shapely.get_coordinates(filled)
    notches = [
        _circle(edge[shapely.dwithin(bite, shapely.points(edge), 1e-3 * spacing)], spacing) for bite in bites
    ]
    if all(notches) and (inner & filled).area + sum(bite.area for bite in bites) > _BOXY * inner.area:
        return {"rectangle": list(box.bounds)}, notches
    return _polygon(filled, spacing), []


def _is_wide(gap: shapely.Geometry, spacing: float) -> bool:
    return not gap.buffer(-_LEAST_HOLE * spacing).is_empty


def _vertices(polygon: shapely.Polygon) -> np.ndarray:
    return shapely.get_coordinates(polygon.exterior)[:-1]


def _polygon(polygon: shapely.Polygon, spacing: float) -> dict[str, Any]:
    return {"polygon": _vertices(polygon.simplify(_STRAY * spacing)).tolist()}


def _circle(edge: np.ndarray, spacing: float) -> dict[str, Any] | None:
    """The circle that most of these points lie on, if there is one. |p|² = 2 c·p + r² − |c|² is linear."""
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
    return {"center": (origin + center).tolist(), "radius": float(np.quantile(distances, 0.1))}


def _load_axis(points: np.ndarray, displacement: np.ndarray) -> int:
    terms = np.c_[points - points.mean(0), np.ones(len(points))]
    return int(np.abs(np.linalg.lstsq(terms, displacement, rcond=None)[0].diagonal()).argmax())


def _window_and_section(sheet: shapely.Polygon, axis: int, spacing: float) -> tuple[Any, Any]:
    """A window that stops just short of both ends, and a section that crosses it near one of them."""
    low, high = np.reshape(sheet.bounds, (2, 2))
    inset = np.where(np.arange(2) == axis, 1.0, -4.0) * spacing
    low, high = low + inset, high - inset
    ends = np.stack([low, high])
    ends[:, axis] = low[axis] + 0.85 * (high - low)[axis]
    return {"rectangle": [*low.tolist(), *high.tolist()]}, ends.tolist()


def _rounded(value: Any, places: int) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(item, places) for key, item in value.items()}
    return (
        [_rounded(item, places) for item in value] if isinstance(value, list) else round(value, places) + 0.0
    )
