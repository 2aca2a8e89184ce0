"""The files of a series, in order: what reading a table of steps returns, or matching a pattern."""

import glob
import hashlib
import os
import re
from dataclasses import dataclass, field
from pathlib import Path

from torchdmol.errors import InputError
from torchdmol.io.readers.programs.matchid import matrix_set
from torchdmol.model.paths import at_home

_BLOCK, _BLOCKS = 2**16, 16


@dataclass(frozen=True)
class StepRow:
    """One row of a table of steps.

    Attributes:
        file, path: The step's file as the table names it, and its location.
        force: In N if the table states a unit, and otherwise as written. ``None`` where it is not given.
        columns: The table's other cells, by the names of their columns less any unit.
    """

    file: str
    path: Path
    force: float | None = None
    columns: dict[str, float | str | None] = field(default_factory=dict)


@dataclass(frozen=True)
class StepTable:
    """The steps of a series. None of their files has been opened.

    Attributes:
        force_unit: The unit that the forces were written in, where it is stated.
        units: The unit of each other column, or ``None``.
        notes: Every assumption made, in plain words.
        time: Which of the other columns is the time, if any.
        reference: The stage from which steps that hold only positions are measured.
    """

    rows: tuple[StepRow, ...]
    force_unit: str | None = None
    units: dict[str, str | None] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    time: str | None = None
    reference: Path | None = None

    @property
    def has_forces(self) -> bool:
        """Whether any step has a force."""
        return any(row.force is not None for row in self.rows)

    def digest(self) -> str:
        """A SHA-256 of the rows and their files. A file over 1 MB is sampled: its size and 16 blocks."""
        digest = hashlib.sha256(_sample(self.reference) if self.reference else b"")
        for row in self.rows:
            digest.update(repr((row.path.name, row.force, row.columns)).encode(errors="replace"))
            digest.update(b"".join(map(_sample, matrix_set(row.path).values() or [row.path])))
        return digest.hexdigest()


def is_pattern(path: str) -> bool:
    """Whether ``path`` has a wildcard, and is not the name of a file as it stands."""
    return bool(re.search(r"[*?]|\[.+\]", path)) and not os.path.lexists(at_home(path))


def match_steps(pattern: str) -> StepTable:
    """The files that match, with their numbers in rising order: step_2 comes before step_10."""
    for wild in (at_home(pattern), at_home(pattern).replace("[", "[[]")):  # brackets may be part of a name
        if names := [name for name in glob.glob(wild, recursive=True) if Path(name).is_file()]:  # noqa: PTH207
            shared = os.path.commonpath([Path(name).parent for name in names])
            paths = map(Path, sorted(names, key=_natural))
            return StepTable(tuple(StepRow(path.relative_to(shared).as_posix(), path) for path in paths))
    raise InputError(f"{pattern}: no file has this name, and none matches it as a pattern. Check data.path.")


def _natural(name: str) -> tuple[list[str | float], str]:
    """A natural sort key. A decimal counts as one number, so that t_0.25 comes before t_0.5."""
    parts = re.split(r"(\d+(?:\.\d+)?)", name.casefold(), flags=re.ASCII)
    return [float(part) if index % 2 else part for index, part in enumerate(parts)], name


def _sample(path: Path) -> bytes:
    try:
        if not path.is_file():
            return b"missing"
        size, blocks = path.stat().st_size, []
        with path.open("rb") as stream:
            for index in range(_BLOCKS):
                stream.seek(max(stream.tell(), (size - _BLOCK) * index // (_BLOCKS - 1)))
                blocks.append(stream.read(_BLOCK))
    except OSError:
        return b"missing"
    return str(size).encode() + b"".join(blocks)
