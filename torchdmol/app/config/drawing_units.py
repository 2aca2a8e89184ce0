"""Bringing a job's DXF files from the unit in their headers to that of the data."""

import math
from copy import deepcopy

import numpy as np

from torchdmol.app.config.drawings import dxf_shapes
from torchdmol.app.config.schema import Config
from torchdmol.io.readers import FieldFile
from torchdmol.io.readers.names import known_unit
from torchdmol.model.drawing.dxf import read_dxf
from torchdmol.model.drawing.shapes import Shape
from torchdmol.model.units import METRES

_USUAL_OUTLINE, _USUAL_FEATURE = 2.0, 0.3  # a shape's size over the data's


def in_data_units(config: Config, file: FieldFile | None) -> tuple[Config, list[str]]:
    """The config with a ``scale`` for each drawing in another unit that has none; and a note on each file.

    Many programs write a default unit whatever was drawn. So a header is overruled where the numbers as they
    stand are nearer the size of the data. The first shape from a file decides for the others.
    """
    unit = file and file.unit and known_unit(file.unit)
    if file is None or unit not in METRES or not dxf_shapes(config):
        return config, []
    new, scales, notes = deepcopy(config), dict[str, float](), []
    span = math.hypot(*np.ptp(file.measurement().points.cpu().numpy(), axis=0))
    for shape in (each for each in dxf_shapes(new) if "scale" not in each):
        path, is_outline = str(shape["dxf"]), shape is new.specimen.outline
        drawing = read_dxf(path, shape.get("layer"), "outline" if is_outline else "other")
        if drawing.unit in (None, unit) or drawing.view != 1:  # a view to a scale is refused later
            continue
        if path not in scales:
            factor = METRES[drawing.unit or unit] / METRES[unit]
            size = Shape(tuple(map(tuple, drawing.contours.loops))).size
            ratio = size / (span * (_USUAL_OUTLINE if is_outline else _USUAL_FEATURE))
            is_stated = abs(math.log(ratio * factor)) < abs(math.log(ratio))
            scales[path] = factor if is_stated else 1.0
            notes.append(
                f"The drawing {path} is in {drawing.unit}, and was converted to {unit}. If that is wrong, "
                "give it scale:1."
                if is_stated
                else f"The header of {path} says {drawing.unit}, but its numbers fit the data as {unit}, and "
                f"were taken so. If the header is right, give it scale:{factor:g}."
            )
        if scales[path] != 1:
            shape["scale"] = scales[path]
    return (config if new == config else new), notes
