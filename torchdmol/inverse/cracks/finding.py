"""``find_crack``: a crack's tip and direction, from the displacement alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchdmol.errors import InputError
from torchdmol.inverse.cracks.cloud import Cloud
from torchdmol.inverse.cracks.scan import likely_tips
from torchdmol.inverse.cracks.sighting import Sighting, room, sight, widened
from torchdmol.model.drawing.strokes import as_pairs, spot
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement
from torchdmol.model.stiffness import rotate

_CLEARANCE = 0.85  # of the room
_BENT = math.radians(3)  # seen from the tip: the faces are straight until they stray this far
_LEAST_RADIUS = 8.0  # in spacings


class NoCrackError(InputError):
    """The field shows no crack's tip."""


@dataclass(frozen=True)
class FoundCrack:
    """A tip, close enough for a fit to start from.

    Attributes:
        direction_deg: The way ahead, from −180° to 180°.
        radius: That of a domain within the data and the straight part of the crack.
        reach: The same, whether the crack is straight or not.
        path: Points of the crack within that reach, ending at the tip.
        blur: How far from the faces the values were interpolated or averaged across the crack; 0 if nowhere.
    """

    center: tuple[float, float]
    direction_deg: float
    radius: float
    reach: float
    path: tuple[tuple[float, float], ...]
    blur: float
    warnings: tuple[str, ...] = ()

    @property
    def span_deg(self) -> tuple[float, float]:
        """The angles of the two faces."""
        return self.direction_deg - 180, self.direction_deg + 180


def find_crack(
    measurement: Measurement, *, material: Material | None = None, exclude_faces: float = 0.0
) -> FoundCrack:
    """The strongest tip in one field of displacements.

    Args:
        material: If it is known to be isotropic, fewer functions describe the field, and noise matters less.
        exclude_faces: A length: the points this close to the faces do not place the tip.

    Raises:
        NoCrackError: If no tip stands out of the noise.
    """
    cloud = Cloud.of(measurement)
    return strongest(cloud, all_tips(cloud, is_isotropic(material), exclude_faces))


def is_isotropic(material: object) -> bool:
    """Whether it is one material, the same in all directions."""
    if not isinstance(material, Material) or material.stiffness.shape != (1, 6):
        return False
    stiffness = material.stiffness.detach()
    return bool(torch.linalg.norm(rotate(stiffness, 30.0) - stiffness) < 0.02 * torch.linalg.norm(stiffness))


def all_tips(cloud: Cloud, isotropic: bool, exclude_faces: float) -> list[Sighting]:
    """Each tip once, the strongest first."""
    if not exclude_faces >= 0:
        raise InputError("data.exclude_faces is a length, and cannot be negative.")
    found: list[Sighting] = []

    def is_new(tip: complex, radius: float) -> bool:
        return all(abs(tip - each.disc.tip) > 0.4 * max(radius, each.disc.radius) for each in found)

    for disc in likely_tips(cloud):
        if is_new(disc.tip, 0.0):
            seen = sight(cloud, replace(disc, band=exclude_faces, isotropic=isotropic))
            if seen and is_new(seen.disc.tip, seen.disc.radius):
                found.append(seen)
    return sorted(found, key=lambda each: -each.strength)


def strongest(cloud: Cloud, tips: list[Sighting]) -> FoundCrack:
    """The first of ``all_tips``."""
    if not tips:
        raise NoCrackError(
            "No crack was found in the field: nowhere does a jump in the displacement stand out of the noise and "
            "end at a tip. The crack may be closed or unloaded, or its tip out of view. Try a step at a higher "
            "load, or give domain.center and domain.span_deg."
        )
    found = described(cloud, tips[0], [each.disc.tip for each in tips[1:]])
    if len(tips) == 1:
        return found
    others = " and ".join(spot(each.disc.tip) for each in tips[1:])
    note = (
        f"The field shows {len(tips)} crack tips. The strongest was taken, at {spot(complex(*found.center))}, and "
        f"not {others}. For another, give domain.center; for all, describe the whole specimen."
    )
    return replace(found, warnings=(note, *found.warnings))


def described(cloud: Cloud, seen: Sighting, others: list[complex]) -> FoundCrack:
    """Trace a crack as far as it can be seen, and keep clear of ``others``, which are tips too."""
    apart = min((abs(other - seen.disc.tip) for other in others), default=math.inf)
    widest = widened(cloud, seen, 0.7 * apart)[-1]
    disc, course = widest.disc, widest.faces.course(cloud.spacing)
    ahead = -course[-2] / abs(course[-2])
    reach = min(disc.radius, _CLEARANCE * min(room(cloud, disc.tip, widest.gap), apart))
    reach = max(reach, min(_LEAST_RADIUS * cloud.spacing, disc.radius))
    places = np.concatenate(
        [np.linspace(a, b, 20) for a, b in zip(course[:-2], course[1:-1], strict=True)] + [[]]
    )
    straight = np.abs(places[np.abs(np.angle(-places / ahead)) > _BENT]).min(initial=reach)
    return FoundCrack(
        center=(float(disc.tip.real), float(disc.tip.imag)),
        direction_deg=float(np.degrees(np.angle(ahead * disc.ahead))),
        radius=float(min(reach, max(straight, _LEAST_RADIUS * cloud.spacing))),
        reach=float(reach),
        path=tuple((x, y) for x, y in as_pairs(disc.tip + disc.ahead * course).tolist()),
        blur=widest.blur,
    )
