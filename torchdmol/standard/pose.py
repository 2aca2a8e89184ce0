"""Where a drawing lies, and its config keys moved there."""

import cmath
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from torchdmol.model.drawing.shapes import as_points
from torchdmol.numerics import as_number
from torchdmol.standard.definition import Keys

_PLACES = {"outline", "holes", "cracks", "regions", "window", "loaded", "section", "sections"}
_PLACES |= {"polygon", "center", "shift", "on", "about"}


class Pose(NamedTuple):
    """A point z of the drawing lies at ``at`` + e^(i ``angle``) z in the data."""

    at: complex
    angle: float

    @property
    def turn_deg(self) -> float:
        """The anticlockwise turn in degrees."""
        return math.degrees(self.angle)

    def own(self, points: np.ndarray) -> np.ndarray:
        """The data's complex points ``(...)`` in the drawing's axes."""
        return (points - self.at) * cmath.exp(-1j * self.angle)

    def __str__(self) -> str:
        return f"test.at=[{self.at.real:.5g},{self.at.imag:.5g}] test.turn_deg={self.turn_deg:z.2f}"

    def moved(self, value: Any) -> Any:
        """Points, shapes, readings or edges' forces, alone or in lists and mappings, in the data's axes."""
        if isinstance(value, Mapping):
            return self._entry(value)
        if len(value) and not hasattr(value[0], "__len__"):  # a vertex may have a radius too
            z = self.at + cmath.exp(1j * self.angle) * complex(*value[:2])
            return [float(f"{part:.12g}") for part in (z.real, z.imag, *value[2:])]
        return [self.moved(each) for each in value]

    def _entry(self, given: Mapping[str, Any]) -> Keys:
        keys: Keys = dict(given)
        if "rectangle" in keys:
            x0, y0, x1, y1 = keys.pop("rectangle")
            keys["polygon"] = [[x0, y0], [x1, y0], [x1, y1], [x0, y1]]
        if "dxf" in keys:
            keys = {"turn_deg": 0, "shift": [0, 0], **keys}
        for key, value in keys.items():
            if value is not None and key in _PLACES:
                keys[key] = self.moved(value)
            elif value is not None and key in ("turn_deg", "direction_deg"):
                keys[key] = value + self.turn_deg
            elif key == "force" and isinstance(value, Sequence) and not isinstance(value, str):
                keys[key] = Pose(0j, self.angle).moved(value)
        return keys


def held(at: Sequence[float] | None, turn_deg: float | None, key: str) -> tuple[complex | None, float | None]:
    """The origin and the angle (radians) that the user fixed under the config key ``key``, or ``None``."""
    return (
        None if at is None else complex(as_points([at], f"{key}.at", 1)[0]),
        None if turn_deg is None else math.radians(as_number(turn_deg, f"{key}.turn_deg")),
    )
