"""Closed shapes, from the mappings that a user writes."""

import cmath
import math
import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
import shapely

from torchdmol.errors import AccuracyWarning, InputError
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.contours import Role
from torchdmol.model.drawing.dxf import read_dxf
from torchdmol.model.drawing.strokes import Stroke, as_complex, as_pairs, spot
from torchdmol.numerics import as_number, as_real, as_std

_FORMS = "{rectangle:[x0,y0,x1,y1]}, {center:[x,y],radius:r}, {polygon:[[x,y],...]} or {dxf:path}"
_DXF_KEYS = {"dxf", "layer", "scale", "turn_deg", "shift"}
_ROUNDING = 1e-9  # of a shape's size


@dataclass(frozen=True)
class Shape:
    """Closed loops of strokes. A point is inside if an odd number of them surround it.

    ``std`` is one standard deviation of each of its sizes, if it has its own. ``left_out`` is what its
    file draws besides.
    """

    loops: tuple[tuple[Stroke, ...], ...]
    std: float | None = None
    left_out: tuple[Stroke, ...] = ()

    @classmethod
    def of(cls, given: Any, name: str, role: Role = "other") -> "Shape":
        """Read and check one of the forms in docs/specimens.md. ``name`` stands for it in messages."""
        keys = set(given) - {"std"} if isinstance(given, Mapping) else set()
        left_out: list[Stroke] = []
        if keys == {"rectangle"}:
            loops = [_rectangle(given["rectangle"], name)]
        elif keys == {"center", "radius"}:
            loops = [_circle(given["center"], given["radius"], name)]
        elif keys == {"polygon"}:
            loops = [_polygon(given["polygon"], name)]
        elif {"dxf"} <= keys <= _DXF_KEYS:
            loops, left_out = _drawn(given, name, role)
        else:
            raise InputError(f"{name} must be one shape: {_FORMS}. Got {given}.")
        std = as_std(given.get("std"), f"The std of {name}")
        shape = cls(tuple(tuple(loop) for loop in loops), std, tuple(left_out))
        shape._require_simple(name)
        return shape

    @property
    def strokes(self) -> list[Stroke]:
        """The strokes of all loops."""
        return [stroke for loop in self.loops for stroke in loop]

    @property
    def size(self) -> float:
        """The approximate diagonal of the shape's bounding box."""
        points = np.concatenate([stroke.at(np.linspace(0, 1, 5)) for stroke in self.strokes])
        return math.hypot(*np.ptp(as_pairs(points), axis=0))

    def placed(self, turn: complex, shift: complex) -> "Shape":
        """The shape moved rigidly: each point z goes to turn z + shift, with |turn| = 1."""
        loops = tuple(tuple(stroke.placed(turn, shift) for stroke in loop) for loop in self.loops)
        return Shape(loops, self.std, tuple(stroke.placed(turn, shift) for stroke in self.left_out))

    def area(self, tolerance: float) -> shapely.Geometry:
        """The area inside the shape, with arcs as chords that stay within ``tolerance``."""
        return reduce(shapely.symmetric_difference, shapely.make_valid(self._polygons(tolerance)))

    def _polygons(self, tolerance: float) -> list[shapely.Polygon]:
        rings = ([stroke.flattened(tolerance)[:-1] for stroke in loop] for loop in self.loops)
        return [shapely.Polygon(as_pairs(np.concatenate(ring))) for ring in rings]

    def _require_simple(self, name: str) -> None:
        polygons = self._polygons(1e-7 * self.size)
        for polygon in polygons:
            if not polygon.is_valid:
                numbers = re.findall(r"\[(\S+) (\S+)\]", shapely.is_valid_reason(polygon))
                where = f" at {spot(complex(*map(float, numbers[0])))}" if numbers else ""
                raise InputError(f"{name} crosses itself{where}. List its vertices in order round it.")
        rings = shapely.boundary(polygons)
        for one, other in shapely.STRtree(rings).query(rings, "intersects").T:
            if one != other:
                place = spot(complex(*shapely.get_coordinates(rings[one] & rings[other])[0]))
                raise InputError(
                    f"Two contours of {name} cross or touch at {place}. Trim them into one, or put the "
                    "second on a layer of its own and give that in specimen.holes."
                )


def as_points(value: Any, name: str, least: int = 2) -> np.ndarray:
    """Check a list of ``least`` or more ``[x, y]``, and return it as complex numbers ``(N,)``."""
    pairs = as_array(as_real(value, name))
    if pairs.ndim != 2 or pairs.shape[1] != 2 or len(pairs) < least:
        raise InputError(f"{name} must list at least {least} points, as in [[0,0],[5,0]]; got {value}.")
    return as_complex(pairs)


def _point(value: Any, name: str) -> complex:
    pair = as_real(value, name)
    if pair.shape != (2,):
        raise InputError(f"{name} must be [x,y]; got {value}.")
    return complex(*pair.tolist())


def _rectangle(corners: Any, name: str) -> list[Stroke]:
    numbers = as_real(corners, f"The rectangle of {name}")
    if numbers.shape != (4,) or (numbers[:2] == numbers[2:]).any():
        raise InputError(
            f"The rectangle of {name} must be two opposite corners, [x0,y0,x1,y1]; got {corners}."
        )
    x0, y0, x1, y1 = numbers.tolist()
    return _polygon([[x0, y0], [x1, y0], [x1, y1], [x0, y1]], name)


def _circle(center: Any, radius: Any, name: str) -> list[Stroke]:
    middle, reach = _point(center, f"The center of {name}"), as_number(radius, f"The radius of {name}")
    if reach <= 0:
        raise InputError(f"The radius of {name} must be positive; got {radius}.")
    return [Stroke(middle + side, middle - side, math.pi) for side in (reach, -reach)]


def _polygon(vertices: Any, name: str) -> list[Stroke]:
    """A polygon's loop. A corner that has a radius is replaced by a fillet, tangent to both sides."""
    wish = f"The polygon of {name} must list at least 3 different vertices, each [x,y] or [x,y,radius]."
    if isinstance(vertices, str | Mapping) or not hasattr(vertices, "__iter__"):
        raise InputError(wish)
    rows = [as_real(vertex, f"A vertex of {name}") for vertex in vertices]
    if len(rows) < 3 or any(row.shape not in ((2,), (3,)) or (row[2:] < 0).any() for row in rows):
        raise InputError(wish)
    corners = np.array([complex(*row[:2].tolist()) for row in rows])
    slack = _ROUNDING * np.abs(corners - corners[0]).max()
    distinct = np.abs(corners - np.roll(corners, 1)) > slack
    corners, radii = corners[distinct], np.array([float(row[2:].sum()) for row in rows])[distinct]
    if len(corners) < 3:
        raise InputError(wish)
    sides = np.roll(corners, -1) - corners
    out = sides / np.abs(sides)
    turns = np.angle(out / np.roll(out, 1))
    setbacks = radii * np.abs(np.tan(turns / 2))
    spare = np.abs(sides) - setbacks - np.roll(setbacks, -1)
    if spare.min() < -1e3 * slack:
        short = int(spare.argmin())
        raise InputError(
            f"In {name}, the side from {spot(corners[short])} to {spot(corners[short] + sides[short])} is "
            "too short for the radii that round its ends. Lower them."
        )
    enter, leave, loop = corners - setbacks * np.roll(out, 1), corners + setbacks * out, []
    for index, turn in enumerate(turns):
        if setbacks[index] > slack:
            loop.append(Stroke(enter[index], leave[index], turn))
        if spare[index] > slack:
            loop.append(Stroke(leave[index], enter[(index + 1) % len(enter)]))
    return loop


def _drawn(given: Mapping[str, Any], name: str, role: Role) -> tuple[list[list[Stroke]], list[Stroke]]:
    """The file's loops, and what is left out of it: scaled and turned about its origin, and then shifted."""
    scale, path = as_number(given.get("scale", 1), f"The scale of {name}"), str(given["dxf"])
    if scale <= 0:
        raise InputError(f"The scale of {name} must be positive; got {scale:g}.")
    factor = cmath.rect(scale, math.radians(as_number(given.get("turn_deg", 0), f"The turn_deg of {name}")))
    shift = _point(given.get("shift", (0, 0)), f"The shift of {name}")
    (loops, left_out), _, view = read_dxf(path, given.get("layer"), role)
    if view != 1 and "scale" not in given:
        raise InputError(
            f"The drawing {path} is a view to a scale: its dimensions read {view:g} times the drawn lengths. "
            f"Give scale:{view:g} in {name}, or scale:1 to take it as drawn. A scale converts no unit."
        )

    def moved(strokes: list[Stroke]) -> list[Stroke]:
        return [Stroke(factor * start + shift, factor * end + shift, sweep) for start, end, sweep in strokes]

    for kind, strokes in left_out.items():
        advice = " Give a crack in specimen.cracks." if kind.startswith("lines") else ""
        note = f"Left out of {path}: {kind}, as at {spot(strokes[0].start)} in the file.{advice}"
        warnings.warn(note, AccuracyWarning, stacklevel=4)
    return [moved(loop) for loop in loops], [each for group in left_out.values() for each in moved(group)]
