"""Standard tests by name, and where a drawing lies in the data. See docs/standard-tests.md."""

from torchdmol.standard.builders import bend, compact_tension, cruciform, disc, iosipescu, tension
from torchdmol.standard.definition import Box, Handbook, StandardTest
from torchdmol.standard.drawing import locate
from torchdmol.standard.placement import Placed, place

__all__ = [
    "Box",
    "Handbook",
    "Placed",
    "StandardTest",
    "bend",
    "compact_tension",
    "cruciform",
    "disc",
    "iosipescu",
    "locate",
    "place",
    "tension",
]
