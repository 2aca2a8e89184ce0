"""The columns that a file may have beside x, y, u and v: z and w from stereo DIC, and an uncertainty.

A fault in one of them gives a note, and never refuses the file.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from torchdmol.errors import InputError
from torchdmol.io.readers.dialects import LOADED, Dialect, Frame
from torchdmol.io.readers.failures import listing, quote
from torchdmol.io.readers.meaning.columns import find
from torchdmol.io.readers.names import METRES, parse_name
from torchdmol.io.readers.options import ROLES
from torchdmol.io.readers.table import Array, Table

_STRESS_NAME = re.compile(r"stress|mises|tresca|^(sig(?!n)|σ|tau|τ)|^s?s([xyz]{1,2}|[123]{1,2}|eqv?)$")
_STRESS_UNIT = re.compile(r"pa$|[pk]si$|bar$|n\s*/", re.IGNORECASE)


@dataclass(frozen=True)
class OutOfPlane:
    """The file's z and w, in the unit and axes of the result.

    Attributes:
        columns: The file's name for "w", and for "z" if it has one.
        z, w: Shape (M,), for the valid points where both are finite.
        finite: Which of the N valid points those are, shape (N,).
    """

    columns: dict[str, str]
    z: Array
    w: Array
    finite: NDArray[np.bool_]

    def undeformed_z(self, positions: str) -> Array:
        """Return the height (M,) before loading, where the file's ``positions`` may be loaded."""
        return self.z - self.w if positions == LOADED and "z" in self.columns else self.z


@dataclass(frozen=True)
class OptionalColumns:
    """Reads further columns of a table whose x, y, u and v, at ``indices``, are chosen already."""

    table: Table
    dialect: Dialect
    indices: Sequence[int]
    notes: list[str]

    def out_of_plane(
        self, frame: Frame, keep: NDArray[np.bool_], unit: str | None, factors: Array, unit_is_given: bool
    ) -> OutOfPlane | None:
        """Return z and w of the rows ``keep``, or None if the file has no measured w.

        ``factors`` (4,) bring x, y, u and v to ``unit`` and y up. ``unit_is_given`` says that
        data.displacement_unit overrules the names of the displacements.
        """
        try:
            columns = self._stereo_columns(frame)
            if not columns:
                return None
            values = dict(zip(columns, self._load(list(columns.values()), keep).T, strict=True))
            measured = values["w"][np.isfinite(values["w"])]
            if measured.size and measured.min() == measured.max():
                return None
            # z and w take the factors of y and v with their signs, which makes the flip a half turn about x.
            with np.errstate(over="ignore", invalid="ignore"):
                z = np.zeros_like(values["w"])
                if "z" in columns:
                    z = values["z"] * self._factor(columns["z"], self.indices[1], factors[1], unit) + 0.0
                w_column = self.indices[3] if unit_is_given else columns["w"]
                w = values["w"] * self._factor(w_column, self.indices[3], factors[3], unit) + 0.0
                finite = np.isfinite(z - w)
            if finite.mean() < 0.5:
                raise InputError("one of them is missing or not finite at most points.")
        except InputError as error:
            self.notes.append(f"z and w were not read: {error}")
            return None
        names = {role: self.table.label(i) for role, i in columns.items()}
        height = f"z is {quote(names['z'])}" if "z" in names else "z was taken as 0"
        turned = ", and both were negated with y" if factors[1] < 0 else ""
        self.notes.append(f"The file was taken as stereo: {height}, w is {quote(names['w'])}{turned}.")
        return OutOfPlane(names, z[finite], w[finite], finite)

    def std(self, keep: NDArray[np.bool_]) -> Array | None:
        """Return the stated uncertainty of the rows ``keep``, finite and positive, or None."""
        for candidate in self.dialect.uncertainties:
            found = [self._find(names) for names in candidate.components]
            if any(len(hits) != 1 for hits in found):
                continue
            columns = [hits[0] for hits in found]
            units = [parse_name(self.table.names[i]).unit or "" for i in columns]
            if any(map(_STRESS_UNIT.search, units)):
                continue
            names = listing(map(self.table.label, columns))
            try:
                values = self._load(columns, keep)
            except InputError as error:
                self.notes.append(f"The uncertainty in {names} was not read: {error}")
                continue
            with np.errstate(all="ignore"):
                if set(units) <= set(METRES):
                    values = values * [METRES[own] / METRES[units[0]] for own in units]
                std = np.sqrt((values if candidate.is_variance else values**2).mean(axis=1))
            stated = (values > 0).all(axis=1) & np.isfinite(std) & (std > 0)
            if candidate.may_be_stress and (not stated.all() or self._has_stress_beside(columns)):
                continue
            if stated.mean() < 0.5 or not np.ptp(std[stated]):
                continue
            note = f"Each point's uncertainty was taken from {names}."
            if missing := int((~stated).sum()):
                note += f" The median stands in where it is zero or missing ({missing:,})."
            self.notes.append(note)
            return np.where(stated, std, np.median(std[stated]))
        return None

    def _stereo_columns(self, frame: Frame) -> dict[str, int]:
        """Return the indices of "z", if there is one, and "w". Empty where there is no w."""
        known = [find(self.table, getattr(frame, role), self.dialect) for role in ROLES]
        if known != [[i] for i in self.indices]:
            return {}
        found = {"z": self._find(frame.z), "w": self._find(frame.w)}
        if self.dialect.anonymous and not found["z"]:
            found["w"] = [i for i in found["w"] if self._key(i) != "w"]  # It may be a weight or a width.
        if not found["w"]:
            return {}
        columns = {}
        for (role, hits), partner in zip(found.items(), self.indices[1::2], strict=True):
            if len(hits) > 1:
                # Components of one vector differ in one character, as disp_y and disp_z do.
                alike = [i for i in hits if _differ_in_one_character(self._key(i), self._key(partner))]
                if len(alike) != 1:
                    choices = listing(map(self.table.label, hits))
                    raise InputError(f"several columns could be {role}: {choices}. Rename all but one.")
                hits = alike
            if hits:
                columns[role] = hits[0]
        return columns

    def _factor(self, column: int, partner: int, factor: float, unit: str | None) -> float:
        """Return the factor that brings a column to ``unit``: its partner's, unless it has its own unit."""
        own = parse_name(self.table.names[column]).unit
        if own in (None, parse_name(self.table.names[partner]).unit):
            return factor
        if own not in METRES:
            raise InputError(f"the unit of {quote(self.table.label(column))} is not a known length.")
        if unit is None:
            raise InputError(f"{quote(self.table.label(column))} has a unit, but x has none. Set data.unit.")
        return float(np.sign(factor)) * METRES[own] / METRES[unit]

    def _has_stress_beside(self, columns: Sequence[int]) -> bool:
        others = (parse_name(name) for i, name in enumerate(self.table.names) if i not in columns)
        return any(_STRESS_NAME.search(name.key) or _STRESS_UNIT.search(name.unit or "") for name in others)

    def _find(self, names: str) -> list[int]:
        """Find unused columns, in any letter case unless the program's own is there."""
        hits = find(self.table, names, self.dialect) or find(self.table, names)
        return [i for i in hits if i not in self.indices]

    def _key(self, index: int) -> str:
        return parse_name(self.table.names[index]).key

    def _load(self, columns: Sequence[int], keep: NDArray[np.bool_]) -> Array:
        """Load beside x, y, u and v, whose shape and decimal mark the columns must share."""
        return self.table.load([*self.indices, *columns])[keep, len(self.indices) :]


def _differ_in_one_character(first: str, second: str) -> bool:
    return len(first) == len(second) and sum(a != b for a, b in zip(first, second, strict=True)) == 1
