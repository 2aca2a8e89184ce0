"""``locate``: where any drawing lies in the data."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.model.domain import Position
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.standard.cloud import Cloud
from torchdmol.standard.definition import Box
from torchdmol.standard.field import ISOTROPIC, FieldMatch
from torchdmol.standard.outline import MOST_OUTSIDE, OutlineMatch, as_row
from torchdmol.standard.pose import Pose, held
from torchdmol.standard.search import search
from torchdmol.threads import single_threaded

_DEGREE = 3  # of the trial displacements on the cuts
_KEYS = "'specimen.place={{at:[{0.real:.5g},{0.imag:.5g}],turn_deg:{1:.2f}}}'"


class Located(NamedTuple):
    """The ``pose`` of a drawing, whose ``moved`` takes its keys to the data's axes; and warnings."""

    pose: Pose
    warnings: tuple[str, ...]


@single_threaded
def locate(
    specimen: Specimen,
    measurement: Measurement,
    *,
    at: Sequence[float] | None = None,
    turn_deg: float | None = None,
    strict: bool = True,
) -> Located:
    """Find the shift and the turn that bring a drawing, with its window, onto the data.

    The keywords are those of ``place``. With no loading known, the field shows only which edges are free.
    """
    if not specimen.plan.of_kind("cut"):
        raise InputError(
            "To be placed, a drawing needs its specimen.window or specimen.loaded, in its own axes."
        )
    cloud = Cloud.of(measurement)
    middle = complex(*specimen.sheet.centroid.coords[0])
    outline = OutlineMatch(specimen, Box(), cloud, *held(at, turn_deg, "specimen.place"))

    def polynomials(at: Position) -> Tensor:
        x, y = (at.x - middle.real) / specimen.size, (at.y - middle.imag) / specimen.size
        terms = torch.stack([x**k * y ** (n - k) for n in range(1, _DEGREE + 1) for k in range(n + 1)])
        return (terms[:, None, :, None] * torch.eye(2)[:, None]).flatten(0, 1)

    field = FieldMatch(specimen, [Load(polynomials)], ISOTROPIC, cloud)
    pose, rival = search(outline, field, outline.differ, middle, knows_load=False)
    band, faults = outline.band(pose), []
    if (share := outline.outside(pose).mean()) > MOST_OUTSIDE:
        faults.append(
            f"The drawing does not match the data: at best, {share:.0%} of the points lie where it has no "
            "material. Check its sizes and its unit, and the direction of the data's y."
        )
    elif rival is not None:
        one, other = (_KEYS.format(each.at, each.turn_deg) for each in (pose, rival))
        faults.append(
            f"Two placements of the drawing fit the data, and give different answers: {one} and {other}. "
            "Give the right one."
        )
    if faults and strict:
        raise InputError(f"{faults[0]} task=inspect draws it over the data.")
    if len(outline.unconstrained_motions(as_row(pose, band))):
        faults.append(
            "The edges in view leave the drawing free to slide or turn, so its place rests on the field, or "
            f"else on the middle of the view: {_KEYS.format(pose.at, pose.turn_deg)}."
        )
    return Located(pose, (*faults, *outline.band_warnings(band)))
