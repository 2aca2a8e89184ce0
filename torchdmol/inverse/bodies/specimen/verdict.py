"""What a verdict needs to know of a specimen: where it fails, and what to try."""

import math

import shapely
import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.field import SpecimenField
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.statistics.verdict import NEAR

_ASKEW = math.radians(30)
_BESIDE = {
    "crack": ("a crack", "Check its path, and that its faces do not touch; raise data.exclude_faces"),
    "free": (
        "a free edge",
        "Look there for yielding or a contact, and check the drawing; raise data.exclude_faces",
    ),
    "interface": ("an interface", "Check where it runs, and that it is bonded"),
    "cut": ("a cut", "Keep clear of the grips and pins; try a smaller specimen.window"),
}


def place(geometry: SpecimenGeometry, point: Tensor) -> str:
    """Where a point lies, and what is likely to be wrong there."""
    core = geometry.core
    plan, near = geometry.specimen.plan, NEAR * core.reach
    distances = shapely.distance(plan.lines, shapely.Point(point.tolist()))
    if float(core.distance(point[None])) < min(core.inner, near) + near:
        where = "near a tip or corner"
        remedy = "Look there for yielding or a rounded tip; raise data.exclude_radius"
    elif distances.min() < geometry.exclude_faces + near:
        edge, remedy = _BESIDE[plan.edges[distances.argmin()].kind]
        where = f"beside {edge}"
    else:
        where, remedy = "inside a region", "Look there for a flaw, another material or bad data"
    x, y = point.tolist()
    return f"{where}, at ({x:.4g}, {y:.4g}). {remedy}."


def direction_warnings(field: SpecimenField) -> list[str]:
    """A warning if the force across the first section is far from the line of action that was given."""
    body = field.body
    along = torch.view_as_complex(body.space.weights[:, 0].contiguous().view(-1, 2))
    reactions = torch.view_as_complex(body.matrix.times(field.solution.nodal[:, None]).view(-1, 2))
    angle = math.remainder(float((reactions * along.conj()).sum().angle()), math.pi)
    warning = (
        f"The force across load.section lies {math.degrees(angle):.0f}° anticlockwise from the line of "
        "action that was taken for the load cell. If that is not so in the test, the scale is wrong: set "
        "load.direction_deg."
    )
    return [warning] if abs(angle) > _ASKEW else []
