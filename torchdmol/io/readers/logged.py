"""What the columns of a table of steps, or of a testing machine's log, are called, and their units."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

from torchdmol.errors import InputError
from torchdmol.io.readers.containers.cells import is_number
from torchdmol.io.readers.failures import listing, quote
from torchdmol.io.readers.names import Name, parse_name

_POUND = 4.4482216152605
NEWTONS = {"N": 1.0, "mN": 1e-3, "daN": 10.0, "kN": 1e3, "MN": 1e6, "kgf": 9.80665}
NEWTONS |= {"lbf": _POUND, "kip": 1e3 * _POUND}
# Only its case tells mN from MN.
_SPELLINGS = {unit.lower(): unit for unit in NEWTONS if unit.lower() != "mn"} | {"mN": "mN", "MN": "MN"}
_SPELLINGS |= {"newton": "N", "newtons": "N", "lb": "lbf", "lbs": "lbf", "kips": "kip"}
_SECONDS = dict.fromkeys(("s", "sec", "secs", "sek", "second", "seconds"), 1.0)
_SECONDS |= {"ms": 1e-3, "msec": 1e-3, "min": 60.0, "h": 3600.0}
# By role, the patterns of a column's key, in order of preference.
_KEYS = {
    "file": ("file", "filename", "files", "filepath", "path", r"filename\d+", "datei(name)?"),
    "force": ("force", "load", "(standard|axial|test|prüf)?(force|load|kraft)|last"),
    "time": ("time", "(test|total|running|elapsed|relative|prüf)?(time|zeit)", "timestamp", r"time\d+"),
}
_UNIT_BEHIND = re.compile(r"(force|load|kraft|time|zeit)(?: in |[\s_/,]+)(\w+)", re.IGNORECASE)
_ABOUT_UNITS = re.compile(r"force|load|kraft|kräfte|unit|einheit|^\W*[#%/]", re.IGNORECASE)
_WORD = re.compile(r"(\d[\s\"',;]*)?(?<![^\W\d_])([^\W\d_]+)(?![^\W_]|\s*[/*·=])")

Choices = Mapping[str, str | int]


def logged_name(text: str) -> Name:
    """Parse a column name, also taking the unit from ``force_kN`` and ``Force / kN``."""
    name = parse_name(text)
    match = _UNIT_BEHIND.fullmatch(name.stem)
    if match and name.unit is None and (_standard_force_unit(match[2]) or match[2].lower() in _SECONDS):
        return Name(match[1], match[1].lower(), match[2])
    return name


def check_choices(key: str, given: Any, roles: Sequence[str]) -> Choices:
    """Check ``data.<key>``, which maps some of the ``roles`` to names or to indices from 0."""
    if given is None:
        return {}
    if not (isinstance(given, Mapping) and set(given) <= set(roles)):
        raise InputError(f"data.{key} maps some of {', '.join(roles)} to columns, as in {{force:Kanal1}}.")
    return {role: column for role, column in given.items() if column is not None}


def candidates(names: Sequence[Name], role: str, chosen: Choices) -> list[int]:
    """The columns that could have a role: the chosen one, or those of the first of its usual names."""
    if isinstance(wish := chosen.get(role), int):
        return [wish] if 0 <= wish < len(names) else []
    if wish is not None:
        wanted = logged_name(str(wish))
        return [
            j for j, name in enumerate(names) if name.key == wanted.key and wanted.unit in (None, name.unit)
        ]
    groups = ([j for j, name in enumerate(names) if re.fullmatch(key, name.key)] for key in _KEYS[role])
    return next(filter(None, groups), [])


def has_roles(header: Sequence[str], roles: Sequence[str], chosen: Choices) -> list[bool]:
    """For each of the ``roles``, whether a row that may be the ``header`` names a column for it."""
    names = [logged_name(text) for text in header]
    return [bool(candidates(names, role, chosen)) for role in roles]


def column_of(names: Sequence[Name], role: str, chosen: Choices, key: str) -> int | None:
    """The one column that has a role, if any. ``chosen`` is the value of ``data.<key>``."""
    found = candidates(names, role, chosen)
    if role in chosen and not found:
        stems = listing([name.stem for name in names])
        raise InputError(f"data.{key} has {quote(chosen[role])} for {role}, but the columns are {stems}.")
    if role == "force":  # a load cell's voltage may be logged beside its force
        found = [j for j in found if may_be_force(names[j])] or found
    elif len({names[j].key for j in found}) == len(found):  # Vic-Snap has a column for each camera
        found = sorted(found, key=lambda j: names[j].key)[:1]
    if len(found) > 1:
        raise InputError(
            f"{len(found)} columns could be the {role}. Choose one by its name or its index from 0, as in "
            f"data.{key}={{{role}:{found[0]}}}."
        )
    return found[0] if found else None


def may_be_force(name: Name) -> bool:
    """Whether a column's unit is one of force, or is not stated."""
    return name.unit is None or _standard_force_unit(name.unit) is not None


def with_units(names: Sequence[Name], row: Sequence[Any]) -> list[Name] | None:
    """The names with the units of the ``row`` below them; ``None`` if that holds numbers."""
    units = [str(cell).strip(" []()") for cell in row] + [""] * (len(names) - len(row))
    if any(is_number(unit) and unit != "1" for unit in units):
        return None
    for name, unit in zip(names, units, strict=False):
        if name.unit and _standard_force_unit(unit) not in (None, _standard_force_unit(name.unit)):
            raise InputError(f"{quote(name.stem)} is in {name.unit}, with {unit} below it. Delete one.")
    stated = [None if unit in ("", "-", "1") else unit for unit in units]
    return [name._replace(unit=name.unit or unit) for name, unit in zip(names, stated, strict=False)]


def force_unit(name: Name, remarks: Sequence[str], notes: list[str]) -> str | None:
    """The unit of a column of forces: its own, or else the one that the file's titles and comments give."""
    if name.unit is not None:
        if _standard_force_unit(name.unit) is None:
            raise InputError(
                f"the column {quote(name.stem)} is in {quote(name.unit)}, which is not a known unit of "
                f"force. Use one of: {' '.join(NEWTONS)}"
            )
        return _standard_force_unit(name.unit)
    stated, mentioned = set[str](), set[str]()
    for line in remarks:
        for number, word in _WORD.findall(line[:500]):
            if word != "n" and (unit := _standard_force_unit(word)):
                # A unit after a number, as in "load cell 100 kN", need not be the column's.
                is_alone = line.strip(" \t\"',;[]()") == word
                (stated if not number and (is_alone or _ABOUT_UNITS.search(line)) else mentioned).add(unit)
    if len(stated) > 1:
        raise InputError(
            f"the titles and comments name {' and '.join(sorted(stated))}. Write the unit in the header, as "
            f"in {name.stem} [{min(stated)}]."
        )
    if stated:
        notes.append(f"The forces were taken to be in {min(stated)}, as a title or a comment says.")
    elif other := mentioned - {"N"}:
        notes.append(f"The forces state no unit, and were taken as written. A title mentions {min(other)}.")
    return min(stated, default=None)


def in_newtons(column: str, unit: str | None) -> float:
    """The factor from the ``unit`` of a column of forces to N; 1 if it has none."""
    return NEWTONS[force_unit(Name(column, column, unit), (), []) or "N"]


def in_seconds(column: str, unit: str | None) -> float:
    """The factor from the ``unit`` of a column of times to s; 1 if it has none."""
    if (factor := _SECONDS.get((unit or "s").lower().rstrip("."))) is None:
        raise InputError(f"the column {quote(column)} is in {quote(unit)}. Give times in s, ms, min or h.")
    return factor


def _standard_force_unit(unit: str) -> str | None:
    return _SPELLINGS.get(unit) or _SPELLINGS.get(unit.lower())
