"""A test's window, trimmed to what the data covers."""

import numpy as np
import shapely

from torchdmol.model.drawing.strokes import as_complex
from torchdmol.model.specimen import Specimen
from torchdmol.standard.cloud import Cloud
from torchdmol.standard.definition import Box
from torchdmol.standard.outline import Raster
from torchdmol.standard.pose import Pose

_PIXELS = 100_000


def trimmed(window: Box, whole: Specimen, cloud: Cloud, pose: Pose, band: float) -> Box:
    """Move the sides in until the data covers all material in the window, but for a ``band`` along the edges.

    Each step takes the row of pixels from the side that has the largest share of them bare.
    """
    hull = shapely.Polygon(
        [(z.real, z.imag) for z in pose.own(as_complex(shapely.get_coordinates(cloud.hull)))]
    )
    window = window.within(hull.buffer(2 * band + 4 * cloud.spacing).bounds)
    if not (window.x0 < window.x1 and window.y0 < window.y1):
        return window
    raster = Raster(window, _PIXELS)
    x, y = raster.nodes.real, raster.nodes.imag
    material = shapely.contains_xy(whole.sheet.buffer(-band - 1.5 * cloud.spacing), x, y)
    bare = material & ~shapely.contains_xy(hull.buffer(cloud.spacing / 2), x, y)
    sides = [0, 0, x.shape[0] - 1, x.shape[1] - 1]
    while bare[(rows := slice(sides[0], sides[2] + 1)), (columns := slice(sides[1], sides[3] + 1))].any():
        # The outermost row of each side that holds any material: rows with none are passed over.
        (i0, i1), (j0, j1) = (
            np.flatnonzero(material[rows, columns].any(axis))[[0, -1]] + sides[1 - axis] for axis in (1, 0)
        )
        lines = [(i0, columns), (rows, j0), (i1, columns), (rows, j1)]
        side = int(np.argmax([bare[line].sum() / material[line].sum() for line in lines]))
        sides[side] = (i0 + 1, j0 + 1, i1 - 1, j1 - 1)[side]
    low, high = raster.corner + raster.pixel * as_complex(np.reshape(sides, (2, 2)))
    return window.within((low.real, low.imag, high.real, high.imag))
