"""The fits that a tracker returns: their error bars include the uncertainty of each crack's direction."""

import math
from dataclasses import dataclass, field, fields, replace
from typing import TypeVar

from torchdmol.forward.fracture import Fracture, SingularPoint
from torchdmol.inverse.result import Fit, Scatter, SpecimenFit

Found = TypeVar("Found", bound=Fracture)


@dataclass(frozen=True)
class TrackedFit(Fit):
    """A ``Fit`` whose faces were held in the direction of the crack's path.

    Attributes:
        direction_std: The deviation of that direction, in radians.
        bent: Where the crack bends too much within the domain, the fit of the same points with the faces as
            they run. ``fracture`` is then that fit's, and ``solution`` only the nearest field of a straight
            crack.
    """

    direction_std: float = 0.0
    bent: SpecimenFit | None = field(default=None, repr=False)

    def fracture(self, *, reference_length: float = 1.0, reference_deg: float | None = None) -> Fracture:
        """The fracture parameters, direction error included. A bent crack's are taken straight ahead."""
        if self.bent is None:
            found = super().fracture(reference_length=reference_length, reference_deg=reference_deg)
        else:
            point = self.bent.fracture(reference_length=reference_length)[0]
            found = Fracture(**{each.name: getattr(point, each.name) for each in fields(Fracture)})
        return _with_direction_error(found, self.direction_std)

    def _tips(self) -> list[tuple[Fracture, Scatter | None]]:
        return [(self.fracture(), self.scatter if self.bent is None else self.bent.scatters[0])]


@dataclass(frozen=True)
class TrackedSpecimenFit(SpecimenFit):
    """A ``SpecimenFit`` with the deviation of each tip's direction, in radians, in ``direction_stds``."""

    direction_stds: tuple[float, ...] = ()

    def fracture(self, *, reference_length: float = 1.0) -> list[SingularPoint]:
        """The fracture parameters of each singular point. A tip's error bars include its direction's."""
        points = super().fracture(reference_length=reference_length)
        return [*map(_with_direction_error, points, self.direction_stds), *points[len(self.direction_stds) :]]


def _with_direction_error(found: Found, std: float) -> Found:
    """Widen K's error bars: a turn θ of the frame adds θ K_I/2 to K_II, and up to 3θ K_II/2 to K_I."""
    if found.K is None or found.K_I_std is None or found.K_II_std is None:
        return found
    return replace(
        found,
        K_I_std=math.hypot(found.K_I_std, 1.5 * std * found.K.imag),
        K_II_std=math.hypot(found.K_II_std, 0.5 * std * found.K.real),
    )
