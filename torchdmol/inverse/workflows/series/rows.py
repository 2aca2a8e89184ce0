"""The steps' records as rows of the result, and the warnings about them."""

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
    records: Sequence[StepRecord | str],
    reasons: Mapping[int, str],
    used: Sequence[int],
    combination: Combination | None,
    tips: Sequence[Any] = (),
) -> list[StepResult]:
    """A ``StepResult`` for each record so far. Until there is a ``combination``, none is judged."""
    rows, chosen = [], set(used)
    for index, (step, record) in enumerate(zip(steps, records, strict=False)):
        row = StepResult(step.name or f"step {index + 1}", step.force, index in chosen)
        if isinstance(record, str):
            rows.append(replace(row, reason=record))
            continue
        unit = (
            1.0
            if combination is None
            else combination.response
            if math.isnan(combination.slope)
            else combination.slope
        )
        response, ratio = Estimate(record.response / unit, record.std / abs(unit)), None
        reason = reasons.get(index, None if row.used or combination is None else NOT_CHOSEN)
        if combination and step.force is not None and not (reason or "").startswith("noise"):
            value = (step.force - combination.preload) / response.value
            ratio = Estimate(value, abs(value * record.std / record.response))
        own = tuple(map(_unpacked, tips[index] or ())) if tips else ()
        counts = record.misfit_rms, int(record.points), int(record.outliers)
        rows.append(StepResult(row.name, row.force, row.used, reason, response, ratio, *counts, own))
    return rows


def series_warnings(rows: Sequence[StepResult], combination: Combination, preload_sought: bool) -> list[str]:
    """Warnings of the steps that were left out or forced in, and of a preload that could not be fitted."""
    groups, notes = defaultdict(list), []
    for number, row in enumerate(rows, 1):
        if row.reason and not row.reason.startswith("not chosen"):
            groups[row.used, row.reason.partition(":")[0]].append(number)
    for (is_used, kind), numbers in groups.items():
        listed = ", ".join(map(str, numbers[:_LISTED])) + (", ..." if len(numbers) > _LISTED else "")
        what = "in use as asked, but would have been left out" if is_used else "left out"
        notes.append(f"{len(numbers)} step(s) {what} ({kind}): {listed}.")
    if preload_sought and combination.preload_std == 0:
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
