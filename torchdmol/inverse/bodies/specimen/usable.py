"""The points of a specimen that a fit may use."""

import math

import numpy as np
import shapely
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.loading import singular_wedges
from torchdmol.model.drawing.plan import SNAP
from torchdmol.model.drawing.strokes import as_complex
from torchdmol.model.specimen import Specimen


def reach_of(specimen: Specimen) -> float:
    """The radius of a disc with the area of the modelled part."""
    return math.sqrt(specimen.area() / math.pi)


def singular_points(specimen: Specimen) -> np.ndarray:
    """Complex ``(S,)``: the tips, sharp notches and junctions."""
    return specimen.plan.vertices[[wedge.vertex for wedge in singular_wedges(specimen.plan)]]


def usable_in(
    specimen: Specimen,
    points: Tensor,
    *,
    exclude_radius: float = 0.0,
    exclude_faces: float = 0.0,
    margin: float = 0.0,
) -> Tensor:
    """Mask ``(N,)`` of the points in the modelled part. Those exactly on a crack are always left out.

    Args:
        exclude_radius, exclude_faces: Lengths: round singular points; and along free edges and cracks.
        margin: A further band that is left out along free edges, cracks and cuts.
    """
    if not (0 <= exclude_radius < math.inf and 0 <= exclude_faces < math.inf):
        raise InputError(
            "data.exclude_radius and data.exclude_faces are lengths, and cannot be negative or infinite."
        )
    plan, least, band = specimen.plan, SNAP * specimen.size, max(exclude_faces, margin)
    keep, places = specimen.contains(points).cpu().numpy(), as_complex(points.cpu().numpy())
    for kind, width in (("free", band), ("crack", max(band, least)), ("cut", margin)):
        if width and (edges := plan.of_kind(kind)):
            lines = shapely.simplify(plan.lines[edges], width / 50)
            near = shapely.union_all(shapely.buffer(lines, width))
            shapely.prepare(near)
            keep &= ~shapely.contains_xy(near, places.real, places.imag)
    for center in singular_points(specimen):
        keep &= np.abs(places - center) >= max(exclude_radius, least)
    return torch.from_numpy(keep).to(points.device)


def specimen_grid(specimen: Specimen, count: int) -> Tensor:
    """About ``count`` points ``(N, 2)`` of a square grid on the modelled part."""
    (x0, y0, x1, y1), step = specimen.sheet.bounds, math.sqrt(specimen.area() / count)
    axes = (torch.from_numpy(np.arange(low + step / 2, high, step)) for low, high in ((x0, x1), (y0, y1)))
    grid = torch.cartesian_prod(*axes)
    return grid[usable_in(specimen, grid)]
