"""From a supposed tip to one that the data shows, or to none."""

from dataclasses import dataclass, replace

import numpy as np

from torchdmol.inverse.cracks.cloud import Cloud
from torchdmol.inverse.cracks.faces import Faces
from torchdmol.inverse.cracks.tip_field import Disc, TipField, moved
from torchdmol.model.drawing.strokes import as_pairs

_ROUNDS, _LONGEST_STEP, _AT_REST = 14, 0.3, 0.004  # the last two of the radius
_LEAST_GAIN = 1.5  # see TipField.gain
_SEEN_SHARE = 0.6  # of the stations
_WIDEST_GAP = 0.3  # of the radius: a wider void behind the tip is a hole or a notch
_SMALLEST_HOLE = 4.0  # in spacings: the radius of a void that is more than a few lost points
_GROWTH = 1.5


@dataclass(frozen=True)
class Sighting:
    """A tip, in the disc of ``field``."""

    field: TipField
    faces: Faces

    @property
    def disc(self) -> Disc:
        """That of the field."""
        return self.field.disc

    @property
    def strength(self) -> float:
        """The jump over √r, which is proportional to K."""
        return self.field.jump / np.sqrt(self.disc.radius)

    @property
    def gap(self) -> float:
        """Half the usual width of the band without points along the faces."""
        return float(np.median(self.faces.gap))

    @property
    def blur(self) -> float:
        """The same of the band whose values were interpolated or averaged across the crack."""
        return float(np.median(self.faces.blur))


def sight(cloud: Cloud, disc: Disc) -> Sighting | None:
    """Move the tip and turn the faces until they rest. ``None`` unless a crack then explains the disc."""
    for index in range(_ROUNDS):
        if (field := TipField.of(cloud, disc)) is None:
            return None
        faces, after = Faces.of(cloud, field), moved(field, _LONGEST_STEP)
        turn = np.arctan(faces.slope()) if len(faces.behind) > 2 else 0.0
        if index > 2 and len(faces.behind) <= 2:
            return None
        shift = abs(after.tip - disc.tip) / disc.radius
        if max(shift, abs(turn) / 4) < _AT_REST * (1 + index / 2):
            return Sighting(field, faces) if _is_crack(cloud, field, faces) else None
        pivot = disc.tip - 0.7 * disc.radius * disc.ahead * np.exp(-1j * turn)
        disc = replace(after, ahead=np.exp(1j * np.angle(after.tip - pivot)))
    return None


def widened(cloud: Cloud, seen: Sighting, limit: float) -> list[Sighting]:
    """The same tip in ever larger discs, up to a radius, for as long as they show one crack within the data."""
    found = [seen]
    while True:
        disc = found[-1].disc
        radius = min(_GROWTH * disc.radius, limit, room(cloud, disc.tip, found[-1].gap))
        wider = sight(cloud, replace(disc, radius=radius)) if radius > 1.05 * disc.radius else None
        if wider is None or abs(wider.disc.tip - disc.tip) > 0.2 * disc.radius:
            return found
        found.append(wider)


def room(cloud: Cloud, tip: complex, gap: float) -> float:
    """The distance from a tip to the edge of the data or to a hole in it, other than one round the tip."""
    least = max(_SMALLEST_HOLE * cloud.spacing, 2 * gap)
    radii = np.geomspace(least, 2 * cloud.size + least, 48)
    probes = (tip + radii[:, None] * np.exp(2j * np.pi * np.arange(72) / 72)).ravel()
    voids = cloud.tree.query(as_pairs(probes), distance_upper_bound=3 * least)[0]
    distances = np.abs(probes - tip) - voids
    counted = (voids > least) & (distances > cloud.spacing + cloud.tree.query(as_pairs(np.array(tip)))[0])
    return float(distances[counted].min(initial=2 * cloud.size))


def _is_crack(cloud: Cloud, field: TipField, faces: Faces) -> bool:
    """A jump runs along a narrow band from the tip, there is material all round, and nothing smooth will do."""
    if len(faces.behind) < max(_SEEN_SHARE * faces.sought, 3):
        return False
    eighths = np.bincount(((np.angle(field.z) / np.pi + 1) * 4).astype(int).clip(max=7), field.weights, 8)
    return bool(
        np.median(np.maximum(faces.gap, faces.blur)) < _WIDEST_GAP * field.disc.radius
        and eighths.min() > 0.1 * eighths.mean()
        and field.gain(cloud.floor) > _LEAST_GAIN
    )
