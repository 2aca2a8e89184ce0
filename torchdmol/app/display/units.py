"""The names of a result's units. The program converts nothing but √length, and only for display."""

import math
from dataclasses import dataclass

from torchdmol.app.display.formatting import estimate
from torchdmol.io.readers.names import METRES, known_unit
from torchdmol.io.results import Result


@dataclass(frozen=True)
class Units:
    """Units of length and stress; ``None`` if not stated. Without a scale, stresses have no unit."""

    length: str | None
    stress: str | None

    @classmethod
    def of(cls, result: Result) -> "Units":
        """The units of a result's first run."""
        length, relative = result.units["length"], any(run.relative for run in result.runs[:1])
        return cls(
            length and (known_unit(length) or length), "relative" if relative else result.units["stress"]
        )

    def intensity(self, value: float, std: float | None = None) -> str:
        """A stress intensity factor, per √m too where the unit of length is known."""
        if self.length is None and self.stress is None:
            return estimate(value, std)
        stress = self.stress or "stress"
        text = f"{estimate(value, std)} {stress}·√{self.length or 'length'}"
        if self.length in METRES:
            other = "mm" if self.length == "m" else "m"
            factor = math.sqrt(METRES[self.length] / METRES[other])
            text += f" = {estimate(value * factor, std and std * factor)} {stress}·√{other}"
        return text


def labelled(name: str, unit: str | None) -> str:
    """An axis label: ``x (mm)``, or just ``x`` without a unit."""
    return f"{name} ({unit})" if unit else name


def quantity(text: str, unit: str | None) -> str:
    """A value with its unit: ``3 mm``, or just ``3`` without one."""
    return f"{text} {unit}" if unit else text
