"""The tables of a series: what its table held, each step, and why some were left out."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from torchdmol.app.display.formatting import Table, estimate, number, ranges
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.io.readers.steps import NO_FORCE_COLUMN
from torchdmol.io.results import Result

Entry = Mapping[str, Any]

_MOST_ROWS, _MOST_COLUMNS, _MOST_REASONS = 30, 4, 10


def series_tables(result: Result) -> list[Table]:
    """The tables of a series; empty if the job had none."""
    if not result.series:
        return []
    if not result.runs:
        return [_facts(result), _listing(result)]
    steps = result.runs[0].steps
    count = max(len(step["tips"]) for step in steps)
    own = [_moduli(result)] if result.is_inversion else []
    return [_facts(result), *own, *(_tip(result, index) for index in range(count)), _left_out(steps)]


def missing_steps(inspection: Entry) -> list[str]:
    """An inspection's warning of files that are not there."""
    numbers = [step["step"] for step in inspection.get("steps", ()) if not step["found"]]
    return [f"There is no file for step(s) {ranges(numbers)}."] if numbers else []


def _facts(result: Result) -> Table:
    series, keys = result.series, result.config["data"]
    rows = [["table" if keys["steps"] else "files", keys["steps"] or keys["path"]]]
    rows.append(["steps", f"{series['steps']:,}"])
    for run in result.runs:
        used = [step["step"] for step in run.steps if step["used"]]
        chosen = " (data.use_steps)" if keys["use_steps"] is not None else ""
        rows.append(["in use", ranges(used) + chosen])
        if run.preload is not None:
            given = result.config["load"]["preload"] is not None
            origin = "" if run.preload_std else ", as given" if given else ", assumed"
            text = quantity(estimate(run.preload, run.preload_std), series["force_unit"])
            rows.append(["preload", text + origin])
        if run.time_offset is not None:
            rows.append(
                ["machine's clock ahead by", quantity(estimate(run.time_offset, run.time_offset_std), "s")]
            )
        if result.task == "fracture" or run.steps[used[-1] - 1]["tips"]:
            rows.append(["K and T", f"those of step {used[-1]}, the last in use, stand for the run"])
    needs_force = result.task != "fracture" or result.has_specimen
    notes = (note for note in series["notes"] if needs_force or not note.startswith(NO_FORCE_COLUMN))
    return Table("Series", [], rows + [["note", note] for note in notes])


def _listing(result: Result) -> Table:
    steps, some = _thinned(result.inspection["steps"])
    units = {"force": result.series["force_unit"], **result.series["columns"]}
    names = list(units)[: 1 + _MOST_COLUMNS]
    rows = [
        [str(step["step"]), step["file"] + (" (missing)" if not step["found"] else "")]
        + [_cell(step[name]) for name in names]
        for step in steps
    ]
    return Table(f"Steps{some}", ["step", "file", *(labelled(name, units[name]) for name in names)], rows)


def _moduli(result: Result) -> Table:
    (steps, some), unit = _thinned(result.runs[0].steps), result.series["force_unit"]
    columns = {
        labelled("force", unit): "force",
        labelled("response", unit): "response",
        "modulus ratio": "modulus_ratio",
    }
    columns = {title: key for title, key in columns.items() if any(step[key] is not None for step in steps)}
    rows = [
        [str(step["step"]), *(_estimate(step, key) for key in columns.values())]
        + ["" if step["misfit_rms"] is None else number(step["misfit_rms"], 3), _use(step)]
        for step in steps
    ]
    return Table(
        f"Steps{some}", ["step", *columns, labelled("misfit", Units.of(result).length), "used"], rows
    )


def _tip(result: Result, index: int) -> Table:
    steps, some = _thinned([step for step in result.runs[0].steps if len(step["tips"]) > index])
    units, against, followed = Units.of(result), result.series["against"], result.task == "fracture"
    lead, tips = list(dict.fromkeys(["step", against])), [step["tips"][index] for step in steps]
    keys = [key for key in ("K_I", "K_II", "T", "da_dN") if any(tip.get(key) is not None for tip in tips)]
    power = math.floor(math.log10(max((abs(tip.get("da_dN") or 0) for tip in tips), default=0) or 1))
    rows = [
        [_cell(step[name]) for name in lead]
        + ([*map(estimate, tip["at"], tip["at_std"] or (None, None))] if followed else [])
        + [_estimate(tip, key, 10.0**power if key == "da_dN" else 1) for key in keys]
        + [{True: "yes", False: "no", None: ""}[step["trusted"]] if followed else _use(step)]
        for step, tip in zip(steps, tips, strict=True)
    ]
    names = (f"da/dN (1e{power})" if key == "da_dN" else key for key in keys)
    header = [*lead, *(["x", "y"] if followed else []), *names]
    within = " and ".join(filter(None, (units.stress, units.length)))
    title = labelled(f"Tip {index + 1}, step by step", within) + some
    return Table(title, [*header, "trusted" if followed else "used"], rows if keys else [])


def _left_out(steps: Sequence[Entry]) -> Table:
    """The table of unused steps: one row each, or if many, one per kind with its first step's details."""
    groups: dict[Any, list[Entry]] = {}
    left = [step for step in steps if not step["used"]]
    for step in left:
        together = len(left) > _MOST_REASONS or step["reason"].startswith("not chosen")
        groups.setdefault(step["reason"].partition(":")[0] if together else step["step"], []).append(step)
    rows = [
        [f"step {first['step']}", first["reason"]]
        if not others
        else [
            f"{1 + len(others)} steps",
            f"{ranges([s['step'] for s in (first, *others)])}; the first, {first['reason']}",
        ]
        for first, *others in groups.values()
    ]
    return Table("Steps left out", [], rows)


def _use(step: Entry) -> str:
    kind = (step["reason"] or "").partition(":")[0]
    return f"no: {kind}" if not step["used"] else f"yes, though {kind}" if kind else "yes"


def _thinned(steps: Sequence[Entry]) -> tuple[Sequence[Entry], str]:
    """Evenly spaced rows that end with the last, and the end of a title that says so."""
    stride = max(1, -(-len(steps) // _MOST_ROWS))
    return steps[::-stride][::-1], (f", one in {stride}; steps.csv has all" if stride > 1 else "")


def _estimate(entry: Entry, key: str, unit: float = 1) -> str:
    value, std = entry.get(key), entry.get(f"{key}_std")
    return "" if value is None else estimate(value / unit, std and std / unit)


def _cell(value: float | str | None) -> str:
    return "" if value is None else value if isinstance(value, str) else number(value, 7)
