"""What a verdict needs to know of a specimen: where it fails, and what to try."""

import shapely
from torch import Tensor

from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.statistics.verdict import NEAR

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
