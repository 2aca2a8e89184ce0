"""The two sides of the line that the whole force crosses."""

from collections.abc import Sequence

import numpy as np
import shapely

from torchdmol.errors import InputError
from torchdmol.model.drawing.plan import SMALLEST, SNAP, Plan
from torchdmol.model.drawing.strokes import Stroke, as_complex, as_pairs, spot

_OVERRUN = 10 * SMALLEST  # of the size: an end that falls this short of an edge still reaches it


def lengthened(section: Stroke, size: float) -> Stroke:
    """The section, a little longer at both ends."""
    more = _OVERRUN * size * (section.end - section.start) / section.length
    return Stroke(section.start - more, section.end + more)


def cuts_on_left(
    plan: Plan, sheet: shapely.Geometry, section: Stroke, name: str = "load.section"
) -> list[int]:
    """The cuts that act on the material to the left of the section. ``plan`` is split where the two meet.

    The sum of their reactions is the force across the section.
    """
    slit, named = SNAP * plan.size, f"{name}, from {spot(section.start)} to {spot(section.end)},"
    line = lengthened(section, plan.size).line(slit)
    crossed = [part for part in shapely.get_parts(line & sheet.buffer(-4 * slit)) if part.length > 0]
    if not crossed:
        raise InputError(f"{named} does not cross the modelled material. It must lie inside the window.")
    barriers = shapely.union_all([line, *plan.lines[plan.of_kind("crack")]])
    parts = shapely.STRtree(shapely.get_parts(sheet - barriers.buffer(slit, cap_style="square")))
    on_line = shapely.line_interpolate_point(crossed, [[0.1], [0.5], [0.9]], normalized=True)
    probes = as_complex(shapely.get_coordinates(on_line))
    aside = 2j * slit * np.exp(1j * section.heading(0))
    left, right = (set(_owners(parts, probes + side)) for side in (aside, -aside))
    if left & right:
        loose = max((section.start, section.end), key=lambda end: _depth(sheet, barriers - line, end))
        where = f" past its end at {spot(loose)}" if _depth(sheet, barriers - line, loose) > slit else ""
        raise InputError(
            f"The force can go round {named[:-1]}{where}. The section must divide the material in two: take "
            "it across every ligament, to a free edge, a crack or a cut."
        )
    cuts = plan.of_kind("cut")
    owners = _owners(parts, np.array([plan.strokes[cut].at(0.5) for cut in cuts]))
    if not (left & set(owners) and right & set(owners)):
        raise InputError(
            f"{named} has no cut on one side, so no force can cross it. Put it between the places where the "
            "load enters: the ends of specimen.window, or the shapes of specimen.loaded."
        )
    return [cut for cut, owner in zip(cuts, owners, strict=True) if owner in left]


def _owners(parts: shapely.STRtree, points: np.ndarray) -> Sequence[int]:
    return parts.nearest(shapely.points(as_pairs(points))).tolist() if len(points) else []


def _depth(sheet: shapely.Geometry, cracks: shapely.Geometry, end: complex) -> float:
    """How far a point lies inside the material, away from the cracks."""
    point = shapely.Point(as_pairs(end))
    return point.distance(sheet.boundary | cracks) if sheet.contains(point) else 0.0
