"""``find_crack``: a crack's tip and direction, from the displacement alone."""

import math
from dataclasses import dataclass, replace

import numpy as np
import torch

from torchdmol.errors import InputError
from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.detection import (
    LEAST_RADIUS,
    Detection,
    clear_radius,
    detect_tip,
    widened,
)
from torchdmol.inverse.workflows.cracks.faces import fitted_path
from torchdmol.inverse.workflows.cracks.scan import likely_tips
from torchdmol.model.drawing.strokes import as_pairs, spot, unit
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement
from torchdmol.model.stiffness import rotate

CLEAR_SHARE = 0.85  # of the clear radius round a tip, that a domain takes
WIDEST_RADIUS = 30.0  # in spacings: a wider domain costs time, and places the tip little better
_STRAIGHT_ANGLE = math.radians(3)  # seen from the tip: the faces are straight until they stray this far
_FEWEST_STATIONS = 8
_STATION_STD = 0.25  # in spacings: how well the faces are placed between the points


class NoCrackError(InputError):
    """The field shows no crack's tip."""


@dataclass(frozen=True)
class FoundCrack:
    """A tip, close enough for a fit to start from.

    Attributes:
        direction_deg, direction_std_deg: The direction of growth, from −180° to 180°, and its deviation.
        radius: The radius of a domain within the data and the straight part of the crack.
        reach: The radius of a domain within the data, whether the crack is straight or not.
        path: Points of the crack as far back as it was traced, ending at the tip.
        blur: How far from the faces the values were interpolated or averaged across the crack; 0 if nowhere.
    """

    center: tuple[float, float]
    direction_deg: float
    direction_std_deg: float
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
    """Find the strongest crack tip in one field of displacements.

    Args:
        material: If it is known to be isotropic, fewer functions describe the field, and noise matters less.
        exclude_faces: A length: the points this close to the faces do not place the tip.

    Raises:
        NoCrackError: If no tip stands out of the noise.
    """
    cloud = Cloud.of(measurement)
    return strongest(cloud, all_tips(cloud, is_isotropic(material), exclude_faces))


def is_isotropic(material: object) -> bool:
    """Whether ``material`` is a homogeneous, isotropic ``Material``."""
    if not isinstance(material, Material) or material.stiffness.shape != (1, 6):
        return False
    stiffness = material.stiffness.detach()
    return bool(torch.linalg.norm(rotate(stiffness, 30.0) - stiffness) < 0.02 * torch.linalg.norm(stiffness))


def all_tips(cloud: Cloud, isotropic: bool, exclude_faces: float) -> list[Detection]:
    """Detect every crack tip in the field, each once, the strongest first."""
    if not 0 <= exclude_faces < math.inf:
        raise InputError("data.exclude_faces is a length, and cannot be negative or infinite.")
    found: list[Detection] = []
    for disc in likely_tips(cloud):
        is_new = all(abs(disc.tip - each.disc.tip) > 0.4 * each.disc.radius for each in found)
        if is_new and (seen := detect_tip(cloud, replace(disc, band=exclude_faces, isotropic=True))):
            found.append(seen)
    distinct: list[Detection] = []
    for seen in sorted(found, key=lambda each: -len(each.field.z) * math.log(each.field.gain(cloud.floor))):
        if not any(_is_same(seen, other) for other in distinct):
            distinct.append(seen)
    return sorted((placed(cloud, seen, isotropic) for seen in distinct), key=lambda each: -each.strength)


def placed(cloud: Cloud, seen: Detection, isotropic: bool) -> Detection:
    """Refit a tip in the anisotropic basis if that is clearly better. It is too flexible to search with."""
    richer = None if isotropic else detect_tip(cloud, replace(seen.disc, isotropic=False))
    return richer if richer and richer.field.scatter < 0.96 * seen.field.scatter else seen


def _is_same(one: Detection, other: Detection) -> bool:
    distance, radius = abs(one.disc.tip - other.disc.tip), max(one.disc.radius, other.disc.radius)
    return distance < radius * (1.0 if (one.disc.ahead / other.disc.ahead).real > 0.5 else 0.2)


def strongest(cloud: Cloud, tips: list[Detection]) -> FoundCrack:
    """The crack of the first and strongest of ``tips``, with a warning if there are others."""
    if not tips:
        raise NoCrackError(
            "No crack was found in the field: nowhere does a jump in the displacement stand out of the "
            "noise and end at a tip. The crack may be closed or unloaded, or its tip out of view. Try a "
            "step at a higher load, or give domain.center and domain.span_deg."
        )
    found = traced(cloud, tips[0], [each.disc.tip for each in tips[1:]])
    if len(tips) == 1:
        return found
    others = " and ".join(spot(each.disc.tip) for each in tips[1:])
    note = (
        f"The field shows {len(tips)} crack tips. The strongest was taken, near {spot(tips[0].disc.tip)}, "
        f"and not {others}. For another, give domain.center; for all, describe the whole specimen."
    )
    return replace(found, warnings=(note, *found.warnings))


def traced(cloud: Cloud, seen: Detection, others: list[complex]) -> FoundCrack:
    """Trace a crack as far as it can be seen, and keep clear of ``others``, which are tips too."""
    apart = min((abs(other - seen.disc.tip) for other in others), default=math.inf)
    widest = widened(cloud, seen, 0.7 * apart)[-1]
    tip, disc, faces = seen.disc.tip, widest.disc, widest.faces
    free, least = CLEAR_SHARE * min(clear_radius(cloud, tip, widest.gap), apart), LEAST_RADIUS * cloud.spacing
    reach = min(disc.radius, max(min(WIDEST_RADIUS * cloud.spacing, free), least))
    stations = (disc.tip - tip) / disc.ahead + 1j * faces.aside - faces.behind
    stations = stations[: max(np.count_nonzero(faces.behind < 1.2 * reach), _FEWEST_STATIONS)]
    path = tip + disc.ahead * fitted_path(stations, cloud.spacing)
    ahead = unit(tip - path[-2])
    std = _STATION_STD * cloud.spacing / abs(path[0] - tip) * (2 if len(path) == 2 else 8)
    return FoundCrack(
        center=(float(tip.real), float(tip.imag)),
        direction_deg=float(np.degrees(np.angle(ahead))),
        direction_std_deg=math.degrees(std),
        radius=float(min(reach, max(straight_length(path, ahead, _STRAIGHT_ANGLE), least))),
        reach=float(reach),
        path=tuple((x, y) for x, y in as_pairs(path).tolist()),
        blur=widest.blurred_band,
    )


def straight_length(path: np.ndarray, ahead: complex, angle: float) -> float:
    """The distance back from the end of complex ``path (V,)`` within which it is straight to ``angle``."""
    places = np.linspace(path[:-1], path[1:], 200, endpoint=False).ravel() - path[-1]
    return float(np.abs(places[np.abs(np.angle(-places / ahead)) > angle]).min(initial=np.inf))
