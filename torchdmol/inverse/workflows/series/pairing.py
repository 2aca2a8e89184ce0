"""Whether the forces of a series belong to its files."""

from collections.abc import Mapping, Sequence

import numpy as np

from torchdmol.inverse.workflows.series.elastic_range import reasons_against
from torchdmol.inverse.workflows.series.response import StepRecord

_SHIFTS = (1, -1, 2, -2, 3, -3)
_FEWEST_ON_LINE = 3  # steps; any two lie on a line


def pairing_doubts(read: Mapping[int, StepRecord], forces: Sequence[float | None]) -> list[str]:
    """A warning if more steps are elastic with the forces shifted by whole rows, or if next to none is.

    Args:
        read, forces: The records by the index of their step, and the force of every step.
    """
    if len(read) < _FEWEST_ON_LINE or not any(forces):
        return []
    reasons = reasons_against(list(read.values()))
    if not (lost := sum(str(each).startswith(("slipped", "yielded")) for each in reasons)):
        return []
    sound = reasons.count(None)
    count, shift = max(
        ((_elastic_count(read, forces, shift), shift) for shift in _SHIFTS), key=lambda each: each[0]
    )
    if count > sound and count >= _FEWEST_ON_LINE:
        rows = f"{abs(shift)} row{'s' * (abs(shift) > 1)}"
        return [
            f"Not trusted: the forces seem paired with the wrong files. Only {sound} steps lie on one "
            f"elastic line, but {count} do with a shift of the forces by {rows} "
            f"{'down' if shift > 0 else 'up'} the table. Check the table of steps."
        ]
    if sound < _FEWEST_ON_LINE and (
        lost >= _FEWEST_ON_LINE or any(str(each).startswith("slipped") for each in reasons)
    ):
        return [
            f"Not trusted: only {sound} step(s) are taken as elastic, and {lost} others contradict them. "
            "Check that each force belongs to its file, and that the smallest steps are below yield."
        ]
    return []


def _elastic_count(read: Mapping[int, StepRecord], forces: Sequence[float | None], shift: int) -> int:
    """The number of steps in use if each had the force of the row ``shift`` above it; 0 if any slips."""
    given = np.array(forces, float)
    moved = [each._replace(force=given[k - shift]) for k, each in read.items() if 0 <= k - shift < len(given)]
    if len({each.force for each in moved if np.isfinite(each.force)}) < _FEWEST_ON_LINE:
        return 0
    reasons = reasons_against(moved)
    slipped = sum(str(each).startswith("slipped") for each in reasons)
    return reasons.count(None) if slipped <= len(reasons) // 10 else 0
