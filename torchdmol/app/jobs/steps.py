"""What a series adds to ``result.json``: its table, and an entry for each step."""

from torchdmol.app.config.series import Series
from torchdmol.app.config.timing import Timing
from torchdmol.app.jobs.entries import Record
from torchdmol.inverse.result import Estimate

_LOG_POINTS = 1000
_ESTIMATES = ("response", "modulus_ratio")
_BLANK: Record = {
    "used": False,
    "reason": None,
    **{name + ending: None for name in _ESTIMATES for ending in ("", "_std")},
    **dict.fromkeys(("misfit_rms", "points", "outliers")),
}
_OWN = {"step", "file", "force", "found", "tips", "trusted", "converged", "termination", "warnings", *_BLANK}


def series_record(series: Series, against: str | None) -> Record:
    """The ``series`` entry of the result: what holds for all steps."""
    table, axis = series.table, series.against(against)
    return {
        "steps": len(table.rows),
        "shown": table.rows[series.shown].file,
        "force_unit": table.force_unit and "N",
        "columns": {_carried(name): unit for name, unit in table.units.items()},
        "against": _carried(axis) if series.column(axis) else axis,
        "notes": list(table.notes),
    } | ({"log": _log_record(series.timing)} if series.timing else {})


def offset_entries(series: Series | None) -> Record:
    """What a machine's log adds to a run. The deviation is 0 if the offset was given."""
    if series is None or (timing := series.timing) is None:
        return {}
    return estimate_entries(
        "time_offset", Estimate(timing.offset, timing.clock.offset_std if timing.clock else 0)
    )


def _log_record(timing: Timing) -> Record:
    """The log, thinned for drawing, and the frames on its clock."""
    every, clock = 1 + len(timing.log.times) // _LOG_POINTS, timing.clock
    return {
        "times": timing.log.times[::every].tolist(),
        "forces": timing.log.forces[::every].tolist(),
        "frame_times": (timing.times + timing.offset).tolist(),
        "frame_forces": (clock.forces if clock else timing.forces).tolist(),
        "fitted": clock is not None,
    }


def listed_steps(series: Series) -> list[Record]:
    """The table as it was read, and whether each file is there."""
    return [_entry(series, k, {"found": row.path.is_file()}) for k, row in enumerate(series.table.rows)]


def step_entry(series: Series, index: int, found: Record) -> Record:
    """What was ``found`` of one step, with its row of the table."""
    return _entry(series, index, _BLANK | {"tips": []} | found)


def estimate_entries(name: str, estimate: Estimate | None) -> Record:
    """The entries ``name`` and ``name_std`` of an estimate."""
    value, std = estimate or (None, None)
    return {name: value, f"{name}_std": std}


def as_tip(run: Record, fracture: Record) -> Record:
    """A domain's ``fracture``, in the form of a specimen's tip."""
    return {"at": run["center"], "at_std": run["center_std"], **fracture}


def step_scalars(step: Record) -> dict[str, float]:
    """One step's numbers by name, for TensorBoard."""
    values = {key: step[key] for key in ("force", "used", *_ESTIMATES, "misfit_rms")}
    for number, tip in enumerate(step["tips"], 1):
        own = dict(zip("xy", tip["at"], strict=True)) | {key: tip.get(key) for key in ("K_I", "K_II", "T")}
        values |= {f"tip_{number}_{key}": value for key, value in own.items()}
    return {key: float(value) for key, value in values.items() if value is not None}


def _entry(series: Series, index: int, found: Record) -> Record:
    row = series.table.rows[index]
    carried = {_carried(name): value for name, value in row.columns.items()}
    return {"step": index + 1, "file": row.file, "force": row.force, **found, **carried}


def _carried(name: str) -> str:
    return f"table_{name}" if name in _OWN or name.startswith("tip_") else name
