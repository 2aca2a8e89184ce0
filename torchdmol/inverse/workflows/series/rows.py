"""The steps' readings as rows of the result, and the warnings about them."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

from torchdmol.forward.fracture import Fracture, Intensity, SingularPoint
from torchdmol.inverse.result import Estimate
from torchdmol.inverse.workflows.series.response import Combination, StepRecord
from torchdmol.inverse.workflows.series.result import StepResult
from torchdmol.model.series import Step

NOT_CHOSEN = "not chosen: it was left out by hand"
_LISTED = 12  # steps that a warning names


def step_results(
    steps: Sequence[Step],
    readings: Sequence[StepRecord | str],
    reasons: Mapping[int, str],
    used: Sequence[int],
    joined: Combination | None,
    tips: Sequence[Any] = (),
) -> list[StepResult]:
    """A ``StepResult`` for each reading so far. Until the steps are ``joined``, none is judged."""
    rows, chosen = [], set(used)
    for index, (step, reading) in enumerate(zip(steps, readings, strict=False)):
        row = StepResult(step.name or f"step {index + 1}", step.force, index in chosen)
        if isinstance(reading, str):
            rows.append(replace(row, reason=reading))
            continue
        unit = 1.0 if joined is None else joined.response if math.isnan(joined.slope) else joined.slope
        response, ratio = Estimate(reading.response / unit, reading.std / abs(unit)), None
        reason = reasons.get(index, None if row.used or joined is None else NOT_CHOSEN)
        if joined and step.force is not None and not (reason or "").startswith("noise"):
            value = (step.force - joined.preload) / response.value
            ratio = Estimate(value, abs(value * reading.std / reading.response))
        own = tuple(map(_unpacked, tips[index] or ())) if tips else ()
        counts = reading.misfit_rms, int(reading.points), int(reading.outliers)
        rows.append(StepResult(row.name, row.force, row.used, reason, response, ratio, *counts, own))
    return rows


def series_warnings(rows: Sequence[StepResult], joined: Combination, preload_sought: bool) -> list[str]:
    """The steps that were left out or forced in, and a preload that could not be fitted."""
    groups, notes = defaultdict(list), []
    for number, row in enumerate(rows, 1):
        if row.reason and not row.reason.startswith("not chosen"):
            groups[row.used, row.reason.partition(":")[0]].append(number)
    for (is_used, kind), numbers in groups.items():
        listed = ", ".join(map(str, numbers[:_LISTED])) + (", ..." if len(numbers) > _LISTED else "")
        what = "in use as asked, but would have been left out" if is_used else "left out"
        notes.append(f"{len(numbers)} step(s) {what} ({kind}): {listed}.")
    if preload_sought and joined.preload_std == 0:
        notes.append(
            "The steps in use cannot tell the force under which the reference image was taken, so that is "
            "taken as zero. If it was not, give load.preload."
        )
    return notes


def packed(tip: Fracture) -> dict[str, Any]:
    """A tip's fracture parameters as plain values, for a checkpoint."""
    return asdict(tip)


def _unpacked(values: dict[str, Any]) -> Fracture:
    kind = SingularPoint if "at" in values else Fracture
    return kind(**{**values, "intensities": tuple(Intensity(**term) for term in values["intensities"])})
