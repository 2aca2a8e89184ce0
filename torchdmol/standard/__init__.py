"""Standard tests by name, and where a drawing lies in the data. See docs/standard-tests.md."""

from torchdmol.standard.builders import bend, compact_tension, cruciform, disc, iosipescu, tension
from torchdmol.standard.definition import Box, StandardTest
from torchdmol.standard.placement import Placed, place

__all__ = [
    "Box",
    "Placed",
    "StandardTest",
    "bend",
    "compact_tension",
    "cruciform",
    "disc",
    "iosipescu",
    "place",
    "tension",
]
