"""What acts on the body: conditions on the boundary, a body force, and the load cell's reading."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from itertools import combinations
from typing import Any

import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.domain import Position
from torchdmol.model.drawing.shapes import Shape
from torchdmol.model.formula import Formula
from torchdmol.model.reading import FORCE, Reading, as_line
from torchdmol.numerics import as_number, as_real, broadcast

Component = float | str | Tensor | Callable[[Position], Any] | None
VectorLike = Sequence[Component] | Tensor | Callable[[Position], Any]
_NO_SECTION = "load.force needs load.section: two points, on a line that the whole force crosses."


class Vector:
    """A vector as a function of position.

    It is made from a tensor ``(..., 2)``, from a callable that maps a ``Position`` of N points to
    ``(..., N, 2)``, or from two components. Each of those is a number, a tensor ``(...)``, a formula in the
    fields of ``Position``, a callable that gives ``(..., N)``, or ``None`` for "not prescribed".
    """

    def __init__(self, value: VectorLike, name: str) -> None:
        self._name = name
        self._function = value if callable(value) else None
        parts: Any = (0.0, 0.0) if callable(value) else value
        if hasattr(parts, "shape") and parts.shape[-1:] == (2,):
            parts = as_real(parts, name).unbind(-1)
        if isinstance(parts, str) or not isinstance(parts, Sequence) or len(parts) != 2:
            raise InputError(f"{name} needs two components, numbers or formulas, such as [1, 'cos(phi)'].")
        self.given = tuple(part is not None for part in parts)
        self._parts = [self._component(part) for part in parts]
        self.uniform = self._function is None and all(isinstance(part, Tensor) for part in self._parts)

    def _component(self, part: Component) -> Tensor | Callable[[Position], Any]:
        if isinstance(part, str):
            formula = Formula(part, Position._fields)
            return lambda at: formula(at._asdict())
        return part if callable(part) else as_real(0.0 if part is None else part, self._name)[..., None]

    def __call__(self, at: Position) -> Tensor:
        """The values ``(..., N, 2)`` at N positions."""
        count, device = len(at.x), at.x.device
        parts = self._function(at) if self._function else [p(at) if callable(p) else p for p in self._parts]
        if isinstance(parts, list | tuple):
            parts = [as_real(part, self._name, device) for part in parts]
            parts = torch.stack(broadcast(parts, "components of a load"), -1)
        values = torch.atleast_2d(as_real(parts, self._name, device))
        if values.shape[-2:] not in ((count, 2), (1, 2)):
            raise InputError(f"{self._name} gave shape {tuple(values.shape)}; it must be (..., {count}, 2).")
        return values.expand(*values.shape[:-2], count, 2)


class Conditions:
    """What holds or loads a part of the boundary.

    Each component takes its ``displacement`` where that is given, otherwise its ``traction`` (force per
    length), otherwise it is free. ``displacement=(0, None)`` is a roller.
    """

    def __init__(self, displacement: VectorLike | None, traction: VectorLike | None) -> None:
        self.displacement = (
            None if displacement is None else Vector(displacement, "The boundary displacement")
        )
        self.traction = None if traction is None else Vector(traction, "The traction")
        held = self.displacement.given if self.displacement else (False, False)
        if self.traction and any(a and b for a, b in zip(held, self.traction.given, strict=True)):
            raise InputError(
                "A component has both a displacement and a traction. Set one of the two to null; for "
                "different conditions on parts of the boundary, use arcs, or a specimen's edges."
            )


class EdgeLoad(Conditions):
    """``Conditions`` on some free edges or cuts of a specimen.

    Args:
        on: Two points, for the edges along the line between them; or a shape, for those in it or on it.
        force: In place of a traction: a resultant, which is spread evenly over those edges and the thickness.
    """

    def __init__(
        self,
        on: Any,
        *,
        displacement: VectorLike | None = None,
        traction: VectorLike | None = None,
        force: VectorLike | None = None,
    ) -> None:
        if force is not None and traction is not None:
            raise InputError("An entry of load.edges takes a force or a traction, not both.")
        super().__init__(displacement, traction if force is None else force)
        self.is_total, name = force is not None, "`on` in load.edges"
        if self.is_total and self.traction and not self.traction.uniform:
            raise InputError("A force in load.edges is two numbers. For a formula, give a traction.")
        self.shape = Shape.of(on, name) if isinstance(on, Mapping) else None
        self.strokes = self.shape.strokes if self.shape else [as_line(on, name)]


class Arc(Conditions):
    """``Conditions`` on the outer boundary of a domain, from ``from_deg`` anticlockwise to ``to_deg``."""

    def __init__(
        self,
        from_deg: float,
        to_deg: float,
        *,
        displacement: VectorLike | None = None,
        traction: VectorLike | None = None,
    ) -> None:
        first, last = as_real([from_deg, to_deg], "The angles of an arc")
        if not 0 < last - first <= 360:
            raise InputError(f"An arc must rise by at most 360°; got {from_deg}° to {to_deg}°.")
        self.start, self.width = math.radians(float(first)), math.radians(float(last - first))
        super().__init__(displacement, traction)

    def covers(self, phi: Any) -> Any:
        """Whether angles in radians lie on the arc."""
        return (phi - self.start) % (2 * math.pi) < self.width


class Load(Brief, shown=("measured", "force")):
    """Boundary conditions and body force. The faces of a wedge or crack are always free.

    Args:
        displacement: On the outer boundary of a domain or the cuts of a specimen, as a ``Vector`` takes it.
            ``"measured"`` leaves it unknown, to be fitted to the data.
        traction: On the same boundary, for the components that have no displacement.
        body_force: Force per area. It may vary freely with angle, and as a polynomial with ``r``.
        arcs: Parts of a domain's boundary with conditions of their own.
        edges: Parts of a specimen's boundary with conditions of their own.
        force: The load cell's reading, whose sign is ignored. It gives a fit to a specimen its scale.
        force_std: One standard deviation of that reading.
        section: Two points: a line that the whole force crosses.
        direction_deg: The force's line of action. By default it is normal to the section.
        sections: In place of ``section`` and ``direction_deg``: any number of forces and moments.

    Attributes:
        readings: The ``sections``, or the one that ``section`` stands for.
        forces: What each load cell reads, by name, as far as that is known.
    """

    def __init__(
        self,
        displacement: VectorLike | str | None = None,
        *,
        traction: VectorLike | None = None,
        body_force: VectorLike | None = None,
        arcs: Sequence[Arc] = (),
        edges: Sequence[EdgeLoad] = (),
        force: float | None = None,
        force_std: float = 0.0,
        section: Any = None,
        direction_deg: float | None = None,
        sections: Sequence[Reading] = (),
    ) -> None:
        self.measured = isinstance(displacement, str) and displacement == "measured"
        if self.measured and (arcs or edges or traction is not None):
            raise InputError(
                "A measured boundary is fitted all the way round: it takes no traction, arcs or edges."
            )
        self.arcs, self.edges = tuple(arcs), tuple(edges)
        if not all(isinstance(edge, EdgeLoad) for edge in self.edges):
            raise InputError("Each of the edges must be an EdgeLoad.")
        self.force = None if force is None else abs(as_number(force, "load.force"))
        self.force_std, self.clock_std = as_number(force_std, "load.force_std"), 0.0
        if self.force == 0 or self.force_std < 0:
            raise InputError("load.force cannot be zero, and its deviation cannot be negative.")
        self.forces = {} if self.force is None else {FORCE: self.force}
        self.readings, self.section = tuple(sections), None
        if not all(isinstance(reading, Reading) for reading in self.readings):
            raise InputError("Each of the sections must be a Reading.")
        if self.readings and (section is not None or direction_deg is not None):
            raise InputError("load.sections takes the place of load.section and load.direction_deg.")
        if self.readings and self.force is not None and FORCE not in self.cells:
            raise InputError("load.force has no use: no reading of load.sections has force or moment: force.")
        if section is not None:
            turn = None if direction_deg is None else as_number(direction_deg, "load.direction_deg")
            self.readings = (Reading(section, force=FORCE, direction_deg=turn, name="load.section"),)
            self.section = self.readings[0].line
        if not all(isinstance(arc, Arc) for arc in self.arcs):
            raise InputError("Each of the arcs must be an Arc, such as Arc(0, 90, traction=[1, 0]).")
        self.rest = Arc(0, 360, displacement=(0, 0) if self.measured else displacement, traction=traction)
        self.body_force = None if body_force is None else Vector(body_force, "The body force")
        for one, other in combinations(self.arcs, 2):
            if one.covers(other.start + 1e-9) or other.covers(one.start + 1e-9):
                angles = f"{math.degrees(one.start):g}° and {math.degrees(other.start):g}°"
                raise InputError(f"The arcs that start at {angles} overlap.")

    @property
    def cells(self) -> tuple[str, ...]:
        """The names of the load cells that the readings refer to."""
        return tuple(dict.fromkeys(reading.cell for reading in self.readings if reading.cell))

    @property
    def amounts(self) -> list[float] | None:
        """Each reading's force or moment. ``None`` if there is no reading, or a load cell is not known."""
        if self.force is not None and not self.readings:
            raise InputError(_NO_SECTION)
        if not self.readings or set(self.cells) - set(self.forces):
            return None
        return [reading.amount(self.forces) for reading in self.readings]

    @property
    def sets_scale(self) -> bool:
        """Whether some force or moment is known, and is not zero."""
        return any(self.amounts or ())

    @property
    def direction(self) -> complex:
        """The unit vector along the first force's line of action."""
        if not self.readings:
            raise InputError(_NO_SECTION)
        return self.readings[0].direction

    def with_measured_boundary(self) -> "Load":
        """A copy that keeps the body force and load cell, with the boundary displacement to be fitted."""
        other = copy.copy(self)
        other.measured, other.arcs, other.edges, other.rest = True, (), (), Load("measured").rest
        return other

    def with_clock(self, std: float) -> "Load":
        """A copy whose forces have the relative deviation ``std``, from the uncertain offset of their log."""
        other = copy.copy(self)
        other.clock_std = std
        return other

    def with_force(self, force: float | Mapping[str, float], std: float = 0.0) -> "Load":
        """A copy with another reading of the load cell, or of each by name. ``std`` is the largest one's."""
        other, cells = copy.copy(self), self.cells or (FORCE,)
        other.forces = dict(force) if isinstance(force, Mapping) else {cells[0]: abs(force)}
        other.force, other.force_std = max(map(abs, other.forces.values())), std
        return other

    def breaks(self) -> tuple[float, ...]:
        """The angles, in radians, at which the boundary condition changes."""
        return tuple(angle for arc in self.arcs for angle in (arc.start, arc.start + arc.width))
