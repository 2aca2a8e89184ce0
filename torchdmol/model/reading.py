"""What is known of the load across one section of a specimen: a force or a moment."""

import cmath
import math
from collections.abc import Mapping
from typing import Any

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.drawing.shapes import as_points
from torchdmol.model.drawing.strokes import Stroke
from torchdmol.numerics import as_number, as_std

FORCE = "force"  # the load cell of ``Load.force`` and ``Step.force``
_KEYS = ("force", "moment", "factor", "direction_deg", "about", "std")


class Reading(Brief, shown=("value", "factor", "is_moment")):
    """The force or the moment that crosses a line. Which sense is positive is taken from the field.

    Args:
        on: Two points: a line that divides the modelled part.
        force, moment: One of the two. A number, which may be 0; or the name of a load cell: ``"force"`` for
            ``Load.force`` and ``Step.force``, or a key of ``Step.forces``.
        factor: Multiplies the force or the moment: a share, or a lever arm.
        direction_deg: A force's line of action. By default it is normal to the section.
        about: A moment's point. By default it is the middle of the material on the section.
        std: One standard deviation of the force or the moment, before the ``factor``.
        name: What messages call the line.
    """

    def __init__(
        self,
        on: Any,
        *,
        force: float | str | None = None,
        moment: float | str | None = None,
        factor: float = 1.0,
        direction_deg: float | None = None,
        about: Any = None,
        std: float | None = None,
        name: str = "A line of load.sections",
    ) -> None:
        self.name, self.line, self.is_moment = name, as_line(on, name), moment is not None
        if (force is None) == (moment is None):
            raise InputError("A reading of load.sections has a force or a moment, and not both.")
        if (direction_deg if self.is_moment else about) is not None:
            raise InputError("In load.sections, direction_deg goes with a force, and about with a moment.")
        value = moment if self.is_moment else force
        self.value = value if isinstance(value, str) else as_number(value, "A reading of load.sections")
        self.factor = as_number(factor, "A factor in load.sections")
        if self.factor == 0:
            raise InputError("A factor in load.sections cannot be 0. For no force or moment, give that as 0.")
        self.std = abs(self.factor) * (as_std(std, "A std in load.sections") or 0.0)
        self.about = None if about is None else complex(as_points([about], "about in load.sections", 1)[0])
        normal = self.line.heading(0) + math.pi / 2
        angle = normal if direction_deg is None else math.radians(as_number(direction_deg, "direction_deg"))
        self.direction = cmath.exp(1j * angle)

    @property
    def cell(self) -> str | None:
        """The name of the reading's load cell; ``None`` if the reading is a number."""
        return self.value if isinstance(self.value, str) else None

    def amount(self, forces: Mapping[str, float]) -> float:
        """The force or the moment, for these readings of the load cells."""
        return self.factor * (forces[self.value] if isinstance(self.value, str) else self.value)


def readings_of(entries: Any) -> list[Reading]:
    """The readings of ``load.sections``: a list of mappings with the keywords of ``Reading``, or ``None``."""
    if not isinstance(entries, list | None):
        raise InputError(f"load.sections must be a list, with square brackets round it; got {entries}.")
    for entry in entries or ():
        if not (isinstance(entry, Mapping) and {"on"} < set(entry) <= {"on", *_KEYS}):
            raise InputError(
                f"An entry of load.sections has `on`, and some of {', '.join(_KEYS)}, as in "
                f"{{on:[[0,0],[0,20]],moment:force,factor:15}}; got {entry}."
            )
    return [Reading(**each, name=f"Entry {k} of load.sections") for k, each in enumerate(entries or (), 1)]


def as_line(points: Any, name: str) -> Stroke:
    """The straight line between two different points."""
    ends = as_points(points, name)
    if len(ends) != 2 or ends[0] == ends[1]:
        raise InputError(f"{name} must be two different points, as in [[0,5],[20,5]]; got {points}.")
    return Stroke(*ends)
