"""Crack tip detection: refine a candidate tip, and test whether a crack explains the data there."""

from dataclasses import dataclass, replace

import numpy as np

from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.faces import Faces
from torchdmol.inverse.workflows.cracks.tip_field import Disc, TipField, moved
from torchdmol.model.drawing.strokes import as_pairs, unit

_ROUNDS, _LONGEST_STEP, _STEP_TOLERANCE = 14, 0.3, 0.004  # the last two of the radius
LEAST_RADIUS, USUAL_RADIUS = 9.0, 14.0  # of a disc, in spacings; the second where the data allows
_LEAST_GAIN, _SMALL_DISC_GAIN = 1.2, 1.5  # see TipField.gain; a bad patch can fill a disc of the least radius
_CONCENTRATION = 6.0  # the jump over its band's width, in strains round it; a round hole gives 3
_JUMP_AHEAD = 0.15  # of the jump behind
_SEEN_SHARE = 0.6  # of the stations
_WIDEST_GAP = 0.3  # of the radius: a wider void behind the tip is a hole or a notch
_SMALLEST_HOLE = 4.0  # in spacings: the radius of a void that is more than a few lost points
_RADIUS_GROWTH = 1.5
_BLUR_MARGIN = 1.4  # the blur is measured to where it has nearly faded


@dataclass(frozen=True)
class Detection:
    """A detected crack tip: the field fitted round it, and the faces located behind it."""

    field: TipField
    faces: Faces

    @property
    def disc(self) -> Disc:
        """The disc round the tip in which the field was fitted."""
        return self.field.disc

    @property
    def strength(self) -> float:
        """The jump over √r, which is proportional to K."""
        return self.field.jump / np.sqrt(self.disc.radius)

    @property
    def signal_to_noise(self) -> float:
        """The displacement jump over the median residual."""
        return self.field.jump / self.field.scatter

    @property
    def blurred_band(self) -> float:
        """The distance from the faces within which blurred values are left out of a fit."""
        return _BLUR_MARGIN * self.blur

    @property
    def gap(self) -> float:
        """Half the usual width of the band without points along the faces."""
        return float(np.median(self.faces.gap))

    @property
    def blur(self) -> float:
        """Half the median width of the band whose values were interpolated or averaged across the crack."""
        return float(np.median(self.faces.blur))


def detect_tip(cloud: Cloud, disc: Disc) -> Detection | None:
    """Refine a candidate tip, in a disc within the data. ``None`` unless a crack explains the field."""
    seen = _converged(cloud, disc)
    for _ in range(3):
        if seen is None:
            return None
        allowed = max(clear_radius(cloud, seen.disc.tip, seen.gap), LEAST_RADIUS * cloud.spacing)
        if min(USUAL_RADIUS * cloud.spacing, allowed) / 1.15 < seen.disc.radius < 1.3 * allowed:
            break
        seen = _converged(
            cloud,
            replace(seen.disc, radius=min(max(seen.disc.radius, USUAL_RADIUS * cloud.spacing), allowed)),
        )
    if seen is None:
        return None
    disc = seen.disc  # the misfit has a false minimum some way ahead of a tip
    behind = _converged(cloud, replace(disc, tip=disc.tip - 0.4 * disc.radius * disc.ahead))
    if behind and behind.signal_to_noise > 1.3 * seen.signal_to_noise:
        seen = behind
    return seen if _is_crack(cloud, seen) else None


def _converged(cloud: Cloud, disc: Disc) -> Detection | None:
    """Move the tip and turn the faces until they converge. ``None`` if they do not."""
    for index in range(_ROUNDS):
        if (field := TipField.of(cloud, disc)) is None:
            return None
        faces, after = Faces.of(cloud, field), moved(field, _LONGEST_STEP)
        turn = np.arctan(faces.slope()) if len(faces.behind) > 2 else 0.0
        if index > 2 and len(faces.behind) <= 2:
            return None
        shift = abs(after.tip - disc.tip) / disc.radius
        if max(shift, abs(turn) / 4) < _STEP_TOLERANCE * (1 + index / 2):
            return Detection(field, faces) if len(faces.behind) > 2 else None
        pivot = disc.tip - 0.7 * disc.radius * disc.ahead * np.exp(-1j * turn)
        disc = replace(after, ahead=unit(after.tip - pivot))
    return None


def widened(cloud: Cloud, seen: Detection, limit: float) -> list[Detection]:
    """Detect a tip again in ever larger discs, up to ``limit``, while they show one crack in the data."""
    found = [seen]
    while True:
        disc = found[-1].disc
        radius = min(_RADIUS_GROWTH * disc.radius, limit, clear_radius(cloud, disc.tip, found[-1].gap))
        wider = detect_tip(cloud, replace(disc, radius=radius)) if radius > 1.05 * disc.radius else None
        if wider is None or abs(wider.disc.tip - disc.tip) > 0.2 * disc.radius:
            return found
        found.append(wider)


def clear_radius(cloud: Cloud, tip: complex, gap: float) -> float:
    """The distance from a tip to the edge of the data or to a hole in it, other than one round the tip."""
    least = max(_SMALLEST_HOLE * cloud.spacing, 2 * gap)
    radii = np.geomspace(least, 2 * cloud.size + least, 48)
    probes = (tip + radii[:, None] * np.exp(2j * np.pi * np.arange(72) / 72)).ravel()
    voids = cloud.tree.query(as_pairs(probes), distance_upper_bound=3 * least)[0]
    distances = np.abs(probes - tip) - voids
    counted = (voids > least) & (distances > cloud.spacing + cloud.tree.query(as_pairs(np.array(tip)))[0])
    return float(distances[counted].min(initial=2 * cloud.size))


def _is_crack(cloud: Cloud, seen: Detection) -> bool:
    """Whether a jump that no smooth field fits runs along a narrow band to a tip inside the material."""
    field, faces, radius = seen.field, seen.faces, seen.disc.radius
    width = np.median(np.maximum(faces.gap, faces.blur))
    eighths = np.bincount(((np.angle(field.z) / np.pi + 1) * 4).astype(int).clip(max=7), field.weights, 8)
    return bool(
        len(faces.behind) >= _SEEN_SHARE * faces.sought
        and width < _WIDEST_GAP * radius
        and eighths.min() > 0.1 * eighths.mean()
        and field.jump > _CONCENTRATION * 2 * width * field.strain(cloud)
        and field.jump_ahead() < _JUMP_AHEAD * field.jump
        and field.gain(cloud.floor)
        > _LEAST_GAIN + _SMALL_DISC_GAIN * (LEAST_RADIUS * cloud.spacing / radius) ** 2
    )
