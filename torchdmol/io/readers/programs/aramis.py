"""Stages that hold only positions, as ARAMIS writes them: an id, x, y and z, below a header."""

import re
from collections.abc import Sequence

import numpy as np

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.cells import is_number, to_numbers
from torchdmol.io.readers.containers.layout import SEPARATORS, split
from torchdmol.io.readers.logged import candidates, force_unit, logged_name
from torchdmol.io.readers.names import parse_name
from torchdmol.io.readers.table import Table, table_of

_COLUMNS = ("id", "x", "y", "z")


def holds_only_positions(table: Table) -> bool:
    """Whether the columns are an id, x, y and z, and no others."""
    return sorted(parse_name(name).key for name in table.names) == sorted(_COLUMNS)


def with_displacements(reference: Table, stage: Table) -> Table:
    """The stage with its displacements from the ``reference``; NaN for an id that the reference lacks."""
    if not (holds_only_positions(reference) and holds_only_positions(stage)):
        raise InputError(
            "this stage and its reference must both hold only id, x, y and z. Export them alike."
        )
    (first, units), (values, own) = _positions(reference), _positions(stage)
    if units != own:
        raise InputError("this stage and its reference are in different units. Export them alike.")
    first = first[np.argsort(first[:, 0])]
    before = first[np.searchsorted(first[:, 0], values[:, 0]).clip(max=len(first) - 1)]
    moves = np.where(before[:, :1] == values[:, :1], values[:, 1:] - before[:, 1:], np.nan)
    stems = [*_COLUMNS, *(f"displacement_{axis}" for axis in "xyz")]
    names = [stem + (f" [{unit}]" if unit else "") for stem, unit in zip(stems, own + own[1:], strict=True)]
    return table_of(stage.container, names, np.c_[values, moves], stage.preamble, "aramis")


def header_force(preamble: Sequence[str], decimal: str | None) -> tuple[float, str | None] | None:
    """The number below the name ``force`` among the lines above the points, and its unit."""
    lines = [line for line in preamble if line.strip(" \t,;")]
    for line, below in zip(lines, lines[1:], strict=False):
        for separator in SEPARATORS[:-1]:
            names, cells = [logged_name(cell) for cell in split(line, separator)], split(below, separator)
            found = candidates(names, "force", {})
            if len(found) == 1 and 1 < len(names) == len(cells) and is_number(cell := cells[found[0]]):
                mark = decimal or ("," if "," in cell and "." not in below else None)
                value = to_numbers([[cell]], ["force"], lambda _: "the header", mark).item()
                stated = [each for each in lines if re.search("unit|einheit", each, re.IGNORECASE)]
                return value, force_unit(names[found[0]], stated, [])
    return None


def _positions(table: Table) -> tuple[np.ndarray, list[str | None]]:
    names = [parse_name(name) for name in table.names]
    order = [[name.key for name in names].index(key) for key in _COLUMNS]
    values = table.load(order)
    if len(np.unique(values[:, 0])) < len(values):
        raise InputError("an id occurs twice, so the points cannot be matched. Export one surface to a file.")
    return values, [names[index].unit for index in order]
