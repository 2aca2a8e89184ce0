"""The line that opens DaVis's text exports, and those that a converter makes from Ncorr's results."""

import re
from dataclasses import replace

from torchdmol.io.readers.table import Table

_TITLE = re.compile(r"\W*(davis|ncorr)\b.*\d(?:d-vector|c\W+vector\W+field)", re.IGNORECASE)
_GRID = re.compile(r"vector(?:\W+field)?\W+\d+\W+(\d+)\W+(\d+)(.*)", re.IGNORECASE)
_NAME_AND_UNIT = re.compile(r'([^\s",;|][^",;|\t\[]*)\[([^\]]*)\]')
_QUANTITIES = ("position", "displacement", "velocity")


def title_program(line: str) -> str | None:
    """Return "davis" or "ncorr" if the line is the title of that program's vector export."""
    match = _TITLE.match(line[:500])
    return match[1].lower() if match else None


def announced_points(line: str) -> int | None:
    """Return the size of the grid that an opening line states."""
    grid = _GRID.search(line[:500]) if title_program(line) else None
    return int(grid[1]) * int(grid[2]) if grid else None


def title_units(table: Table) -> list[str]:
    """Return the units of the opening line, coordinates first. They are "unknown" if it is garbled."""
    rest = _after_grid(table)
    if rest is None:
        return []
    words = re.findall(r'[^\s",;|]+', rest)
    units = [unit for _, unit in _NAME_AND_UNIT.findall(rest)] or [
        word for word in words if word.lower() not in _QUANTITIES and not word.isdigit()
    ]
    return units if len(units) >= 3 else ["unknown"] * 3


def with_davis_names(table: Table) -> Table:
    """Name the bare columns from the opening line, which has names in version 10 and only units before."""
    if any(table.names):
        return table
    named = _NAME_AND_UNIT.findall(_after_grid(table) or "")
    if len(named) == len(table.names):
        return replace(table, names=[f"{name.strip()} [{unit}]" for name, unit in named])
    roles = {4: "xyuv", 6: "xyzuvw"}.get(len(table.names))
    if roles is None or named:
        return table
    if not (units := title_units(table)):
        return replace(table, names=list(roles))
    places = {"x": 0, "y": 1, "z": -2}
    return replace(table, names=[f"{role} [{units[places.get(role, -1)]}]" for role in roles])


def _after_grid(table: Table) -> str | None:
    """Return what follows the size of the grid in the opening line, or None if there is no such line."""
    for line in filter(title_program, table.preamble):
        grid = _GRID.search(line[:2000])
        return grid[3] if grid else ""
    return None
