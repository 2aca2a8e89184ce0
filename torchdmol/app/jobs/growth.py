"""Each tip's advance along its path, and da/dN where the table counts cycles."""

import math
from typing import Any

from torchdmol.app.config.series import Series
from torchdmol.app.jobs.entries import Record
from torchdmol.inverse.workflows.cracks.growth import growth_rates

_FIELDS = {"advance": "advance", "advance_std": "advance_std", "da_dN": "rate", "da_dN_std": "rate_std"}
_NO_RATE = "There is no da/dN: it needs a tip that was fitted, not held, at two or more counts of cycles."


def with_growth(run: Record, series: Series) -> Record:
    """The run with its ``growth``. Each tip of each of its steps gains its own entries in place."""
    count, column = max(len(step["tips"]) for step in run["steps"]), series.cycles
    steps, growth = [step for step in run["steps"] if len(step["tips"]) == count], []
    rows = [series.table.rows[step["step"] - 1] for step in steps]
    cycles = [row.columns[column] if column else None for row in rows]
    for index in range(count):
        tips = [step["tips"][index] for step in steps]
        rates = growth_rates(cycles, *([tip.get(key) for tip in tips] for key in ("at", "at_std", "K_I")))
        for key, name in _FIELDS.items():
            for tip, value in zip(tips, getattr(rates, name).tolist(), strict=True):
                tip[key] = value if math.isfinite(value) else None
        if curve := rates.curve:
            where = {
                "step": [steps[point.end]["step"] for point in curve],
                "cycles": [_mean(cycles[point.start], cycles[point.end]) for point in curve],
            }
            values = {
                key: [_mean(tips[point.start].get(key), tips[point.end].get(key)) for point in curve]
                for key in ("K_I", "K_I_std")
            }
            values["da_dN"] = [float(point.rate) for point in curve]
            values["da_dN_std"] = [float(point.std) if math.isfinite(point.std) else None for point in curve]
            growth.append({"tip": index + 1, "method": rates.method, **where, **values})
    warnings = run["warnings"] + ([_NO_RATE] if column and count and not growth else [])
    return run | {"warnings": warnings, "growth": growth}


def _mean(one: Any, other: Any) -> float | None:
    return None if one is None or other is None else one if one == other else (one + other) / 2
