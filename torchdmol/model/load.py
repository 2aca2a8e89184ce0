"""What acts on the body: conditions on the outer boundary, and a body force."""

import math
from collections.abc import Callable, Sequence
from itertools import combinations
from typing import Any

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.model.domain import Position
from torchdmol.model.formula import Formula
from torchdmol.numerics import as_real, broadcast

Component = float | str | Tensor | Callable[[Position], Any] | None
VectorLike = Sequence[Component] | Tensor | Callable[[Position], Any]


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


class Arc:
    """Conditions on the outer boundary from ``from_deg`` anticlockwise to ``to_deg``.

    Each component takes its ``displacement`` where that is given, otherwise its ``traction`` (force per
    length), otherwise it is free. ``displacement=(0, None)`` is a roller.
    """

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
        self.displacement = (
            None if displacement is None else Vector(displacement, "The boundary displacement")
        )
        self.traction = None if traction is None else Vector(traction, "The traction")
        held = self.displacement.given if self.displacement else (False, False)
        if self.traction and any(a and b for a, b in zip(held, self.traction.given, strict=True)):
            raise InputError(
                "A component has both a displacement and a traction. Set one of the two to null; for "
                "different conditions on parts of the boundary, use arcs."
            )

    def covers(self, phi: Any) -> Any:
        """Whether angles in radians lie on the arc."""
        return (phi - self.start) % (2 * math.pi) < self.width


class Load:
    """Boundary conditions and body force. The faces of a wedge or crack are always free.

    Args:
        displacement: On the outer boundary, as a ``Vector`` takes it. ``"measured"`` leaves it unknown, to
            be fitted to the data.
        traction: On the outer boundary, for the components that have no displacement.
        body_force: Force per area. It may vary freely with angle, and as a polynomial with ``r``.
        arcs: Parts of the boundary with conditions of their own, in place of the two above.
    """

    def __init__(
        self,
        displacement: VectorLike | str | None = None,
        *,
        traction: VectorLike | None = None,
        body_force: VectorLike | None = None,
        arcs: Sequence[Arc] = (),
    ) -> None:
        self.measured = isinstance(displacement, str) and displacement == "measured"
        if self.measured and (arcs or traction is not None):
            raise InputError("A measured boundary is fitted all the way round: it takes no traction or arcs.")
        self.arcs = tuple(arcs)
        if not all(isinstance(arc, Arc) for arc in self.arcs):
            raise InputError("Each of the arcs must be an Arc, such as Arc(0, 90, traction=[1, 0]).")
        self.rest = Arc(0, 360, displacement=(0, 0) if self.measured else displacement, traction=traction)
        self.body_force = None if body_force is None else Vector(body_force, "The body force")
        for one, other in combinations(self.arcs, 2):
            if one.covers(other.start + 1e-9) or other.covers(one.start + 1e-9):
                angles = f"{math.degrees(one.start):g}° and {math.degrees(other.start):g}°"
                raise InputError(f"The arcs that start at {angles} overlap.")

    def with_measured_boundary(self) -> "Load":
        """The same body force, with the boundary displacement left to be fitted."""
        return Load("measured", body_force=self.body_force)

    def breaks(self) -> tuple[float, ...]:
        """The angles, in radians, at which the boundary condition changes."""
        return tuple(angle for arc in self.arcs for angle in (arc.start, arc.start + arc.width))
