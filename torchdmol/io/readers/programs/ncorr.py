"""Ncorr's saved analysis: maps of u and v over the reference image, with no coordinates.

Element (i, j) of a map, counted from 0, lies at the pixel (j, i) times ``spacing + 1``. The formatted maps
are pixels times ``pixtounits``, and zero outside the region or where the correlation was cut off.
"""

import math
import re

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers import limits
from torchdmol.io.readers.containers.tree import Tree
from torchdmol.io.readers.failures import parsing
from torchdmol.io.readers.names import known_unit
from torchdmol.io.readers.options import Options
from torchdmol.io.readers.table import Array, Table, table_of

_MAP = re.compile(r"(.*)displacements(?:\.(\d+))?/plot_u_(?:dic|ref_formatted)")


def is_ncorr(tree: Tree) -> bool:
    """Say whether the file holds Ncorr's struct of results."""
    return any(map(_MAP.fullmatch, tree.arrays))


def ncorr_table(tree: Tree, options: Options, notes: list[str]) -> Table:
    """Return the columns x, y, u and v of one image, in Ncorr's unit and with y down."""
    matches = [match for path in tree.arrays if (match := _MAP.fullmatch(path))]
    root = matches[0][1]
    if any(match[1] != root for match in matches):
        raise InputError("the file holds several Ncorr analyses. Save each in a file of its own.")
    number, suffix = choose_image({match[2] or "1" for match in matches}, options, "Ncorr")
    image = f"{root}displacements" + (f".{number}" if matches[0][2] else "")

    def read(path: str) -> Array:
        if path not in tree.arrays:
            raise InputError(f"the Ncorr analysis lacks {path}. Run Format Displacements, and save it again.")
        limits.check_points(math.prod(tree.arrays[path].shape))
        return tree.arrays[path].read().astype(np.float64)

    with parsing("Ncorr"):
        maps = np.stack([read(f"{image}/plot_{letter}_ref_formatted") for letter in "uv"])
        # Ncorr itself saves the region as an object, which cannot be read. Its zeros then mark it.
        if (region := f"{image}/roi_ref_formatted/mask") in tree.arrays:
            maps[:, read(region) == 0] = 0
        step, scale = read(f"{root}dispinfo/spacing").item() + 1, read(f"{root}dispinfo/pixtounits").item()
        rows, columns = np.indices(maps.shape[1:])
    if not (step >= 1 and scale > 0):
        raise InputError("Ncorr's spacing or pixtounits is not a positive number. Save the analysis again.")
    unit = tree.texts.get(f"{root}dispinfo/units", "").strip() or ("px" if scale == 1 else "unknown")
    if known_unit(unit) == "px" and scale != 1:
        unit = "unknown"
    notes.append(
        f"Ncorr saves no coordinates. They were counted from the image's top left pixel, in steps of "
        f"{step:g} pixels times {scale:g}."
    )
    values = np.stack([columns * step * scale, rows * step * scale, *maps]).reshape(4, -1).T
    names = [f"{name} [{unit}]" for name in ("x", "y", f"u{suffix}", f"v{suffix}")]
    return table_of("mat", names, values, program="ncorr")


def choose_image(numbers: set[str], options: Options, program: str) -> tuple[str, str]:
    """Return the number of the image, from 1, and what data.columns appends to u and v to name it."""
    for number in numbers:
        if (options.columns.get("u"), options.columns.get("v")) == (f"u{number}", f"v{number}"):
            return number, number
    if len(numbers) == 1:
        return next(iter(numbers)), ""
    last = max(map(int, numbers))
    raise InputError(
        f"the {program} analysis holds {len(numbers)} images. Choose one by its number from 1, as in "
        f"data.columns={{u:u{last},v:v{last}}}."
    )
