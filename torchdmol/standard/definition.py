"""What a builder says of a test, in the test's own axes and in the forms of the config keys."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from torchdmol.model.reading import FORCE

Keys = dict[str, Any]


class Box(NamedTuple):
    """A rectangle along the axes. A side that is not given lies at infinity."""

    x0: float = -math.inf
    y0: float = -math.inf
    x1: float = math.inf
    y1: float = math.inf

    def holds(self, z: np.ndarray) -> np.ndarray:
        """The mask ``(...)`` of the complex points ``(...)`` that lie in the box."""
        return (self.x0 <= z.real) & (z.real <= self.x1) & (self.y0 <= z.imag) & (z.imag <= self.y1)

    def within(self, other: Sequence[float]) -> "Box":
        """The intersection with another box."""
        return Box(*np.maximum(self[:2], other[:2]).tolist(), *np.minimum(self[2:], other[2:]).tolist())


class Handbook(NamedTuple):
    """A standard's formula for ``K_I``, or for a modulus in the test's axes: ``E_x``, ``E_y`` or ``G_xy``.

    ``value`` takes the load cell's force, and the complex points ``(N,)`` of the modelled part with their
    displacements ``(N,)``, in the test's axes. It gives ``None`` where the formula's gauge is out of view.
    """

    quantity: str
    source: str
    value: Callable[[float, np.ndarray, np.ndarray], float | None]


@dataclass(frozen=True, kw_only=True)
class StandardTest:
    """A kind of test with its sizes, before it is placed on any data.

    Attributes:
        name: What messages call it.
        drawing: The keywords of ``Specimen``, without the window.
        window: The largest window clear of pins, rollers and grips. It is trimmed to the data. Where it has
            a side, the real specimen may be longer than the outline.
        view: The part of the window that synthetic data covers.
        readings: Gives the entries of ``load.sections`` for a trimmed window. Those out of view are dropped.
        edges: For each load cell by name, the entries of ``load.edges`` under a unit force, in equilibrium.
        shares: What each load cell reads per unit of ``load.force``, where that is known. Synthetic data
            takes 1 for the others.
        symmetry: The order of the rotational symmetry of the drawing and its loading.
        handbook: A formula to compare the result with.
    """

    name: str
    drawing: Keys
    window: Box = field(default_factory=Box)
    view: Box = field(default_factory=Box)
    readings: Callable[[Box], list[Keys]]
    edges: Mapping[str, list[Keys]]
    shares: Mapping[str, float] = field(default_factory=lambda: {FORCE: 1.0})
    symmetry: int = 1
    handbook: Handbook | None = None
