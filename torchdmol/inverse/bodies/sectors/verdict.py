"""What a verdict needs to know of a fit round one point: where it fails, and what to try."""

import math
from collections.abc import Sequence

from torch import Tensor

from torchdmol.inverse.bodies.sectors.geometry import SectorGeometry
from torchdmol.inverse.statistics.covariance import undetermined
from torchdmol.inverse.statistics.verdict import NEAR

_MOSTLY_FREE = 4  # of a phase's six directions
_RIM = 0.85  # of the way to the outer boundary


def unfounded_phases(covariance: Tensor) -> list[str]:
    """A "Not trusted" warning for each of several phases that the data hardly determines.

    Args:
        covariance: ``(6 P, 6 P)``, of the phases' coordinates.
    """
    blocks = [covariance[k : k + 6, k : k + 6] for k in range(0, len(covariance), 6)]
    return [
        f"Not trusted: phase {number} fits the data whatever its stiffness is. It may stand in for a hole, a "
        "flaw or bad data: look at that wedge in the residual maps, and try a domain that avoids it."
        for number, block in enumerate(blocks, 1)
        if len(blocks) > 1 and undetermined(block).shape[1] >= _MOSTLY_FREE
    ]


def place(geometry: SectorGeometry, interfaces: Sequence[float], point: Tensor) -> str:
    """Where a point lies, and what is likely to be wrong there."""
    domain = geometry.domain
    (scale, phi), distance = map(float, domain.locate(point)), math.dist(point.tolist(), domain.center)
    near, at = NEAR * geometry.reach, "at ({:.4g}, {:.4g})".format(*point.tolist())
    if distance < min(geometry.core.inner, near) + near or distance < 1.2 * geometry.exclude_radius:
        where = "near the centre"
        remedy = "Look there for yielding, a kink or a rounded tip; raise data.exclude_radius"
    elif float(domain.face_distance(point)) < geometry.exclude_faces + near:
        where, remedy = "beside a face", "Check that it is straight and unloaded; raise data.exclude_faces"
    elif any(distance * abs(math.remainder(phi - ray, math.tau)) < near for ray in interfaces):
        where = "beside an interface"
        remedy = "Check that it is straight, bonded, and runs through the centre"
    elif scale > _RIM:
        where, remedy = "near the outer boundary", "Keep clear of edges and grips; try a smaller domain"
    else:
        where = "inside a phase"
        remedy = "Look there for a hole, a flaw or bad data; try a domain that avoids it"
    return f"{where}, {at}. {remedy}."
