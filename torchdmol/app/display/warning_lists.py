"""A result's warnings, numbered from 1, and the places in the field that they name."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from torchdmol.app.display.coupon_tables import coupon_warnings
from torchdmol.app.display.series_tables import missing_steps
from torchdmol.io.results import Result

Place = tuple[float, float]

_NUMBER = r"([-+]?\d+(?:\.\d*)?(?:e[-+]?\d+)?)"
_PLACE = re.compile(rf"\b(?:at|round) \({_NUMBER}, {_NUMBER}\)")
_UNIDENTIFIABLE = "Not identifiable: the data does not determine the whole answer."


class WarningList(NamedTuple):
    """Warnings, and the ``folder`` within the run's whose residual maps have their places marked."""

    title: str
    notes: list[str]
    folder: str


def warning_lists(result: Result) -> list[WarningList]:
    """The result's warnings, and those of each coupon that is not trusted or has a warning with a place."""
    lists = [WarningList("Warnings", _result_warnings(result), ".")]
    for coupon in getattr(result.runs[0], "coupons", ()) if result.runs else ():
        notes = _run_warnings(coupon.get("identifiable"), coupon.get("warnings", ()))
        if coupon.get("trusted") is False or places(notes):
            lists.append(
                WarningList(f"Warnings of coupon {coupon['name']} by itself", notes, coupon["folder"])
            )
    return [each for each in lists if each.notes]


def places(notes: Iterable[str]) -> dict[Place, list[int]]:
    """Each place written "at (x, y)" or "round (x, y)", with the numbers of the notes that name it."""
    found: dict[Place, list[int]] = {}
    for number, note in enumerate(notes, 1):
        for x, y in dict.fromkeys(_PLACE.findall(note)):
            found.setdefault((float(x), float(y)), []).append(number)
    return found


def marked_places(result: Result) -> dict[Place, list[int]]:
    """The ``places`` of the first run, whose warnings stand first in the result's list."""
    return places(_run_warnings(result.runs[0].identifiable, result.runs[0].warnings))


def _run_warnings(identifiable: bool | None, warnings: Sequence[str]) -> list[str]:
    return list(dict.fromkeys([_UNIDENTIFIABLE, *warnings] if identifiable is False else warnings))


def _result_warnings(result: Result) -> list[str]:
    """Each warning once, with the number of realizations that gave it."""
    counts = Counter(note for run in result.runs for note in _run_warnings(run.identifiable, run.warnings))
    total = len(result.runs)
    notes = [
        note if count == total else f"{note} ({count} of {total} realizations)"
        for note, count in counts.items()
    ]
    notes += result.inspection.get("warnings", [])
    if refusal := result.inspection.get("refusal"):
        notes.append(f"A fit would be refused. {refusal}")
    elif result.data.get("points_used") == 0:
        notes.append("No point lies in the domain. Set domain.center and domain.radius to suit the data.")
    notes += missing_steps(result.inspection) + coupon_warnings(result)
    return notes + [f"Realization {index} failed: {cause}" for index, cause in result.failures.items()]
