"""The outline of a group of cells, as a rounded polygon that a specimen takes for a region."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.meshed import Meshed
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.specimen import BASE, Specimen

Shapes = list[dict[str, Any]]

_TOLERANCES = (0.3, 0.45, 0.2, 0.7)  # of a cell's side: each is tried until the drawing can be meshed
_TOUCHING = 0.2  # of a cell's side
_ROUNDED = 0.45  # of the shorter edge at a vertex: how much its arc takes


def outlines(
    geometry: SpecimenGeometry, masks: Sequence[Tensor], names: Sequence[str]
) -> tuple[Shapes, bool]:
    """Entries of ``specimen.regions``, in the drawing as it was given; and whether that can be meshed."""
    layout, specimen = geometry.meshed.mesh.layout, geometry.meshed.specimen
    corners = layout.points[layout.corners]
    side = float(np.median(np.abs(corners - np.roll(corners, 1, 1))))
    areas = [
        _smoothed(shapely.union_all(shapely.polygons(as_pairs(corners[mask.numpy()]))), specimen, side)
        for mask in masks
    ]
    for tolerance in _TOLERANCES:
        shapes = [
            shape
            for area, name in zip(areas, names, strict=True)
            for shape in _shapes(area, name, specimen, tolerance * side)
        ]
        if _can_be_meshed(geometry.given, shapes):
            return shapes, True
    return shapes, False


def _smoothed(area: shapely.Geometry, specimen: Specimen, side: float) -> shapely.Geometry:
    """Smooth an area, and extend it past any edge of the specimen that it touches, to leave no sliver."""
    area = area.buffer(side).buffer(-side)
    beyond = area.buffer(3 * side) - specimen.sheet
    touching = [part for part in shapely.get_parts(beyond) if part.distance(area) < _TOUCHING * side]
    beyond = shapely.union_all(touching)
    joined = (area | beyond).buffer(side).buffer(-side)
    opened = joined.buffer(-0.7 * side).buffer(0.7 * side)
    return opened if opened.area > 0.7 * joined.area else joined


def _shapes(area: shapely.Geometry, name: str, specimen: Specimen, tolerance: float) -> Shapes:
    shapes = []
    for part in shapely.get_parts(area.simplify(tolerance)):
        holes = [ring for ring in part.interiors if shapely.Polygon(ring).intersects(specimen.sheet)]
        shapes += [{"name": name, "polygon": _rounded(part.exterior, tolerance)}]
        shapes += [{"name": BASE, "polygon": _rounded(ring, tolerance)} for ring in holes]
    return shapes


def _rounded(ring: shapely.LinearRing, tolerance: float) -> list[list[float]]:
    digits = 2 - int(np.floor(np.log10(tolerance)))
    points = as_complex(np.round(ring.coords[:-1], digits))
    before, after = points - np.roll(points, 1), np.roll(points, -1) - points
    radii = (
        _ROUNDED
        * np.minimum(np.abs(before), np.abs(after))
        / np.tan(np.abs(np.angle(after / before)).clip(0.02) / 2)
    )
    return np.c_[as_pairs(points), np.floor(radii * 10.0**digits) / 10.0**digits].tolist()


def _can_be_meshed(specimen: Specimen, shapes: Shapes) -> bool:
    try:
        return len(Meshed(specimen.with_regions(shapes)).mesh) > 0
    except InputError:
        return False
