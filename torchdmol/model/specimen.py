"""A whole flat specimen, as its drawing shows it."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np
import shapely
import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.corners import Wedge, require_kept, require_room, too_small, wedges
from torchdmol.model.drawing.plan import FLATNESS, NO_CRACK, SMALLEST, SNAP, UNSEEN, VOID, Plan
from torchdmol.model.drawing.shapes import Shape, as_points
from torchdmol.model.drawing.strokes import Stroke, as_complex, as_pairs, spot
from torchdmol.numerics import as_number, as_std

BASE = "base"
_DRAWN = ("outline", "window", "holes", "loaded", "cracks", "regions", "zones")
_GIVEN = ("thickness", "thickness_std", "dimension_std", *_DRAWN)


class Tip(NamedTuple):
    """A crack tip: the number of its ``crack``, which ``end`` (0 or −1), and the material round it."""

    crack: int
    end: int
    wedge: Wedge


class Zone(NamedTuple):
    """A region's own ``thickness``, and the name of the region whose ``material`` it has."""

    thickness: float | None
    material: str


class Specimen(Brief, shown=("names", "size", "thickness")):
    """A flat specimen: its drawing, and the part of it that is modelled.

    Shapes are mappings, such as ``{"rectangle": [x0, y0, x1, y1]}``, in the data's coordinates.

    Args:
        outline: The specimen's outer shape. Its edges are free.
        holes: Shapes that are cut out. One that crosses the outline is a notch.
        cracks: Polylines. An end inside the material is a tip.
        regions: Shapes with a ``name``, each of its own material. The rest is ``base``. Later ones lie on
            top. One may have its own ``thickness``, and be of the ``same_as`` another region's material.
        window: The part to model. Its edges through the material are cuts.
        loaded: Shapes to leave out round pins and contacts. Their edges are cuts too.
        thickness: Of the sheet. A force needs it.
        thickness_std: One standard deviation of the thickness.
        dimension_std: One standard deviation of each drawn size, where a shape has no ``std`` of its own. 0
            holds them. ``None`` takes a machining tolerance for measured data, and 0 for synthetic data.

    Attributes:
        names: The names of the regions that have a material of their own, with ``base`` first.
        zones: Every region by name, in the order of the ``plan``'s labels.
        size: The diagonal of the box round the modelled part.
    """

    def __init__(
        self,
        outline: Mapping[str, Any],
        *,
        holes: Sequence[Mapping[str, Any]] = (),
        cracks: Sequence[Any] = (),
        regions: Sequence[Mapping[str, Any]] = (),
        window: Mapping[str, Any] | None = None,
        loaded: Sequence[Mapping[str, Any]] = (),
        thickness: float | None = None,
        thickness_std: float = 0.0,
        dimension_std: float | None = None,
    ) -> None:
        self.dimension_std = as_std(dimension_std, "specimen.dimension_std")
        self.thickness = None if thickness is None else as_number(thickness, "specimen.thickness")
        self.thickness_std = as_number(thickness_std, "specimen.thickness_std")
        if (self.thickness is not None and self.thickness <= 0) or self.thickness_std < 0:
            raise InputError("specimen.thickness must be positive, and its deviation cannot be negative.")
        self.outline = Shape.of(outline, "specimen.outline", "outline")
        self.window = None if window is None else Shape.of(window, "specimen.window")
        self.holes = [Shape.of(*entry, "hole") for entry in _entries(holes, "holes")]
        self.loaded = [Shape.of(*entry) for entry in _entries(loaded, "loaded")]
        self.cracks = [_crack(*entry) for entry in _entries(cracks, "cracks")]
        self.regions, self.zones = _regions(regions)
        self._lay_out()

    def revised(self, **parts: Any) -> "Specimen":
        """A copy of the specimen with some of the attributes that hold its drawing replaced."""
        other = object.__new__(Specimen)
        vars(other).update({name: getattr(self, name) for name in _GIVEN}, **parts)
        other._lay_out()
        return other

    def placed(self, turn: complex, shift: complex) -> "Specimen":
        """The specimen moved rigidly: each point z goes to turn z + shift, with |turn| = 1."""
        return self.revised(
            outline=self.outline.placed(turn, shift),
            window=self.window and self.window.placed(turn, shift),
            holes=[hole.placed(turn, shift) for hole in self.holes],
            loaded=[shape.placed(turn, shift) for shape in self.loaded],
            cracks=[turn * crack + shift for crack in self.cracks],
            regions=[(name, shape.placed(turn, shift)) for name, shape in self.regions],
        )

    def with_regions(self, regions: Sequence[Mapping[str, Any]]) -> "Specimen":
        """A copy of the specimen with ``regions`` in place of its own."""
        shapes, zones = _regions(regions)
        return self.revised(regions=shapes, zones=zones)

    def whole(self) -> "Specimen":
        """The whole specimen as it is in the testing machine, with nothing left out."""
        return self.revised(window=None, loaded=[])

    def area(self) -> float:
        """The area of the modelled part."""
        return float(self.sheet.area)

    def contains(self, points: Tensor) -> Tensor:
        """Which of ``points (..., 2)`` lie in the modelled part or on its boundary."""
        x, y = np.moveaxis(as_array(points), -1, 0)
        return torch.as_tensor(shapely.contains_xy(self._padded, x, y), device=points.device)

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The regions that have a material of their own."""
        return tuple(name for name, zone in self.zones.items() if zone.material == name)

    @cached_property
    def zone_materials(self) -> np.ndarray:
        """For each of the ``zones``, the number of its material among the ``names``."""
        return np.array([self.names.index(zone.material) for zone in self.zones.values()])

    @cached_property
    def zone_thicknesses(self) -> np.ndarray:
        """Each zone's thickness over the specimen's. It multiplies the stiffness in the equations."""
        return np.array(
            [(zone.thickness or self.thickness or 1) / (self.thickness or 1) for zone in self.zones.values()]
        )

    @cached_property
    def region_sheets(self) -> list[shapely.Geometry]:
        """The modelled part that is of each material."""
        sheets = dict.fromkeys(self.names, shapely.Polygon()) | {BASE: self.sheet}
        for name, area in zip(
            (self.zones[name].material for name, _ in self.regions), self._region_areas, strict=True
        ):
            sheets = {other: sheet - area for other, sheet in sheets.items()}
            sheets[name] |= self.sheet & area
        return list(sheets.values())

    @cached_property
    def _padded(self) -> shapely.Geometry:
        padded = self.sheet.buffer(0.2 * SNAP * self.size, join_style="mitre")
        shapely.prepare(padded)
        return padded

    def _lay_out(self) -> None:
        """Find the edges, and refuse a drawing that cannot be meant."""
        if self.thickness is None and any(zone.thickness for zone in self.zones.values()):
            raise InputError("A region's own thickness needs specimen.thickness, for the rest.")
        flatness = FLATNESS * min(shape.size for shape in (self.outline, self.window) if shape)
        outline = self.outline.area(flatness)
        holes = [hole.area(flatness) for hole in self.holes]
        for number, hole in enumerate(holes, 1):
            if not hole.intersects(outline):
                place = spot(complex(*hole.centroid.coords[0]))
                raise InputError(f"Hole {number}, at {place}, lies outside specimen.outline.")
        self.solid = outline - shapely.union_all(holes) if holes else outline
        self._left_out = shapely.union_all([shape.area(flatness) for shape in self.loaded])
        self._region_areas = [shape.area(flatness) for _, shape in self.regions]
        seen = self.solid & self.window.area(flatness) if self.window else self.solid
        self.sheet = _areas_of(seen - self._left_out if self.loaded else seen)
        if not self.sheet.area > 1e-12 * outline.area:
            raise InputError(
                f"No material is left to model. The outline covers {extent(outline.bounds)}; check "
                "specimen.window, specimen.holes and specimen.loaded against it."
            )
        self.size = math.dist(self.sheet.bounds[:2], self.sheet.bounds[2:])
        self._require_apart()
        shapes = [self.outline, self.window, *self.holes, *self.loaded, *(shape for _, shape in self.regions)]
        strokes = [(stroke, NO_CRACK) for shape in shapes if shape for stroke in shape.strokes]
        strokes += [(Stroke(*ends), k) for k, crack in enumerate(self.cracks) for ends in pairwise(crack)]
        self.plan = Plan.of(strokes, self._label, self.size)
        self.tips = sorted((self._tip(wedge) for wedge in wedges(self.plan) if wedge.is_tip), key=_in_order)
        require_room(self.plan, [tip.wedge.vertex for tip in self.tips])
        require_kept(self.plan, self.sheet)
        self._require_parts()
        self._require_tips()

    def _label(self, points: np.ndarray) -> np.ndarray:
        def inside(area: shapely.Geometry) -> np.ndarray:
            return shapely.contains_xy(area, points.real, points.imag)

        labels = np.zeros(len(points), dtype=int)
        for (name, _), area in zip(self.regions, self._region_areas, strict=True):
            labels[inside(area)] = list(self.zones).index(name)
        unseen = inside(self.solid) | inside(self._left_out)
        return np.where(inside(self.sheet), labels, np.where(unseen, UNSEEN, VOID))

    def _tip(self, wedge: Wedge) -> Tip:
        number = wedge.rays[0].edge.crack
        distances = np.abs(self.cracks[number][[0, -1]] - self.plan.vertices[wedge.vertex])
        return Tip(number, -int(distances.argmin()), wedge)

    def _require_apart(self) -> None:
        """Refuse cracks that touch, except where there is no material, as in a hole."""
        lines = [shapely.LineString(as_pairs(crack)) for crack in self.cracks]
        for (one, first), (other, second) in combinations(enumerate(lines, 1), 2):
            if (first & self.sheet).distance(second & self.sheet) < SNAP * self.size:
                place = shapely.shortest_line(first & self.sheet, second & self.sheet).coords[0]
                raise InputError(
                    f"Cracks {one} and {other} cross or touch at {spot(complex(*place))}. Cracks must stay "
                    "apart; give a kinked one as a single polyline."
                )

    def _require_parts(self) -> None:
        """Refuse a region that has no material in the modelled part."""
        present = {side for edge in self.plan.edges for side in (edge.left, edge.right)}
        for number, name in enumerate(self.zones):
            if number not in present:
                raise InputError(
                    f"The region {name} has no material in the modelled part, which covers "
                    f"{extent(self.sheet.bounds)}. Check specimen.regions against it."
                )

    def _require_tips(self) -> None:
        """Refuse a crack that loses a tip to an edge, to a cut, or by being too short."""
        inner = self.solid.buffer(-SNAP * self.size) if self.cracks else self.solid
        for number, crack in enumerate(self.cracks):
            if not inner.intersects(shapely.LineString(as_pairs(crack))):
                raise InputError(f"Crack {number + 1}, from {spot(crack[0])}, lies outside the material.")
            kept = [tip.end for tip in self.tips if tip.crack == number]
            for end in (crack[k] for k in (-1, 0) if k not in kept):
                point = shapely.Point(as_pairs(end))
                if self.sheet.boundary.distance(point) > SNAP * self.size:
                    if self.sheet.contains(point) and np.abs(crack - end).max() < SMALLEST * self.size:
                        raise too_small(self.plan, end, f"Crack {number + 1} has next to no length")
                elif inner.contains(point):
                    raise InputError(
                        f"The crack's tip at {spot(end)} lies on a cut. Move specimen.window or "
                        "specimen.loaded, so that the tip is well inside the modelled part or well outside."
                    )
                elif not kept and not any(map(inner.contains, shapely.points(as_pairs(crack[[0, -1]])))):
                    raise InputError(
                        f"Crack {number + 1} has no tip: its end at {spot(end)} lies on an edge, and the "
                        "other is not in the material either. Move the tip inside. If the crack runs "
                        "right through, draw both ends beyond the edges."
                    )


def extent(bounds: Sequence[float]) -> str:
    """A box ``(x0, y0, x1, y1)`` in words."""
    return "x from {0:.5g} to {2:.5g} and y from {1:.5g} to {3:.5g}".format(*bounds)


def _in_order(tip: Tip) -> tuple[int, int]:
    return tip.crack, -tip.end


def _areas_of(geometry: shapely.Geometry) -> shapely.Geometry:
    """The polygons of a geometry, without the lines and points that are left where shapes only touch."""
    return shapely.MultiPolygon([part for part in shapely.get_parts(geometry) if part.area > 0])


def _entries(values: Any, key: str) -> list[tuple[Any, str]]:
    if isinstance(values, str | Mapping) or not hasattr(values, "__iter__"):
        raise InputError(f"specimen.{key} must be a list, with square brackets round it; got {values}.")
    return [(value, f"entry {number} of specimen.{key}") for number, value in enumerate(values, 1)]


def _crack(given: Any, name: str) -> np.ndarray:
    points = as_points(given, f"The crack in {name}")
    points = points[np.r_[True, np.diff(points) != 0]]
    if len(points) < 2:
        raise InputError(f"The crack in {name} has no length: it starts and ends at {spot(points[0])}.")
    line = shapely.LineString(as_pairs(points))
    if not line.is_simple or line.is_closed:
        ends = as_complex(shapely.get_coordinates(shapely.node(line)))
        values, counts = np.unique(ends, return_counts=True)
        raise InputError(f"The crack in {name} crosses itself at {spot(values[counts.argmax()])}.")
    return points


def _regions(entries: Any) -> tuple[list[tuple[str, Shape]], dict[str, Zone]]:
    shapes, zones = [], {BASE: Zone(None, BASE)}
    for given, label in _entries(entries, "regions"):
        if not isinstance(given, Mapping) or given.get("name") in (None, ""):
            raise InputError(f"Give a name to {label}, as in {{name:weld,rectangle:[0,0,10,4]}}.")
        keys = dict(given)
        name, thickness, other = str(keys.pop("name")), keys.pop("thickness", None), keys.pop("same_as", None)
        if thickness is not None and (thickness := as_number(thickness, f"The thickness in {label}")) <= 0:
            raise InputError(f"The thickness in {label} must be positive.")
        zone = Zone(thickness, name if other is None else str(other))
        if zones.setdefault(name, zone) != zone:
            raise InputError(
                f"All shapes of the region {name} need the same thickness and same_as, and base takes "
                f"neither. Give {label} a name of its own."
            )
        shapes.append((name, Shape.of(keys, label)))
    own = [name for name, zone in zones.items() if zone.material == name]
    for name, zone in zones.items():
        if zone.material not in own:
            raise InputError(
                f"The region {name} is same_as {zone.material}, which must have a material of its own: "
                f"{' or '.join(own)}."
            )
    return shapes, zones
