"""A result as tables, for the terminal and the report alike."""

from collections.abc import Callable
from statistics import median
from typing import Any

from torchdmol.app.display.coupon_tables import coupon_tables
from torchdmol.app.display.domain_tables import crack_table, domain_tables
from torchdmol.app.display.formatting import Table, number, percent
from torchdmol.app.display.imperfections import imperfection_rows
from torchdmol.app.display.map_tables import map_tables
from torchdmol.app.display.rows import is_about_k, which
from torchdmol.app.display.series_tables import series_tables
from torchdmol.app.display.specimen_tables import drawing_table, specimen_tables, standard_table
from torchdmol.app.display.units import Units, quantity
from torchdmol.io.results import Result

_LEADING_TIPS = 2  # whose K stands beside the stiffness


def result_tables(result: Result) -> tuple[list[Table], list[Table]]:
    """The tables of the answer, which lead; and the others, from what was read to how well it was fitted."""
    units, answer = Units.of(result), list[Table]()
    tables = [standard_table(result), _data(result), drawing_table(result), crack_table(result)]
    if result.runs:
        body = specimen_tables(result) if result.has_specimen else domain_tables(result)
        if result.task == "forward" or is_about_k(result):
            answer, others = body.points, body.constants + body.coefficients
        else:
            tips = [table for table in body.points if any(row[0] == "K_I" for row in table.rows)]
            tips = tips[:_LEADING_TIPS]
            answer = body.constants + tips
            others = body.coefficients + [table for table in body.points if table not in tips]
        tables += map_tables(result) + others
    tables += series_tables(result) + coupon_tables(result)
    if result.runs:
        tables += [
            Table(f"Imperfections of the test{which(result)}", [], imperfection_rows(result.runs[0], units)),
            _quality(result, units),
            _realizations(result),
        ]
    return answer, [table for table in tables if table.rows]


def _data(result: Result) -> Table:
    data, rows = result.data, []
    if "columns" in data:
        turned = ", turned to point up" if data["y_direction"] == "down" else ""
        rows += [
            ["file", f"{result.series.get('shown') or result.config['data']['path']} ({data['format']})"],
            ["columns", ", ".join(f"{role} = {name}" for role, name in data["columns"].items())],
            ["unit", data["unit"] or "not stated (data.unit names it)"],
            ["y direction", data["y_direction"] + turned],
        ]
    if data:
        used = "" if data["points_used"] is None else f", {data['points_used']:,} used"
        rows.append(
            ["points", f"{data['points_read']:,} {'read' if 'columns' in data else 'synthetic'}{used}"]
        )
    rows += [
        ["dropped", f"{count:,}: {reason}"] for reason, count in data.get("dropped", {}).items() if count
    ]
    for axis, (low, high) in zip("xy", data.get("extent", ()), strict=False):
        rows.append([axis, quantity(f"{number(low)} to {number(high)}", result.units["length"])])
    noise = result.config["noise"]
    if data and (noise.get("std") or noise["level"]):
        size = f"deviation {noise['std']:g}" if noise.get("std") else f"level {noise['level']:g}"
        rows.append(["noise added", f"{size}, {noise['kind']}"])
    if data and result.has_specimen and (force := result.config["load"]["force"]):
        thickness = result.config["specimen"]["thickness"]
        on = f" on a thickness of {quantity(number(thickness), result.units['length'])}" if thickness else ""
        rows.append(["force", f"{number(abs(force))}{on}; N and mm give MPa"])
    given = not result.has_specimen and "crack" not in result.inspection
    if result.task == "inspect" and given and data["points_used"] is not None:
        rows.append(["domain", f"from experiment={result.experiment} and your domain.* keys"])
    return Table("Data", [], rows + [["note", note] for note in data.get("notes", ())])


def _quality(result: Result, units: Units) -> Table:
    run, solver, rows = result.runs[0], result.solver, []
    if not solver:  # a joint fit or a plan has no field of its own
        return Table("Accuracy", [], [])
    length = units.length if result.config["data"]["quantity"] == "displacement" else None
    if run.misfit_rms is not None:
        rows.append(["misfit (rms)", quantity(number(run.misfit_rms, 3), length)])
    if run.correlation_length is not None:
        rows.append(["noise correlated over", quantity(number(run.correlation_length, 3), units.length)])
    if run.outliers:
        rows.append(["outliers rejected", f"{run.outliers:,}"])
    if run.l1_error is not None:
        floor = "" if result.error_floor is None else f" (Cramér–Rao floor {percent(result.error_floor)})"
        rows.append(["L¹ error", percent(run.l1_error) + floor])
    if run.adam is not None:
        error = "" if run.adam.l1_error is None else f", L¹ error {percent(run.adam.l1_error)}"
        rows.append(["Adam stage", f"{run.adam.iterations} steps in {run.adam.seconds:.1f} s{error}"])
    elif run.adam_l1_error is not None:
        rows.append(["Adam stage", f"L¹ error {percent(run.adam_l1_error)}"])
    if result.has_specimen:
        words = {0: "", 1: ", and a cell at the singular point"}
        cells = words.get(solver["cells"], f", and {solver['cells']} cells at singular points")
        rows.append(["mesh", f"{solver['elements']} triangles of order {solver['order']}{cells}"])
    else:
        rows.append(
            ["mesh", f"{solver['elements']} elements of order {solver['order']}, by {solver['backend']}"]
        )
    if solver["error_estimate"] is not None:
        rows.append(["strain error", f"about {solver['error_estimate']:.1e} (relative L²)"])
    return Table(f"Accuracy{which(result)}", [], rows)


def _realizations(result: Result) -> Table:
    measures: dict[str, tuple[list[Any], Callable[[float], str]]] = {
        "L¹ error": ([run.l1_error for run in result.runs], percent),
        "Adam's L¹ error": ([run.adam_l1_error for run in result.runs], percent),
        "misfit (rms)": ([run.misfit_rms for run in result.runs], lambda value: number(value, 3)),
        "phases": ([len(run.engineering) for run in result.runs if not result.has_specimen], number),
        "regions found": ([len(run.engineering) - 1 for run in result.runs if result.task == "map"], number),
    }
    rows = []
    for name, (values, show) in measures.items() if len(result.runs) > 1 else ():
        if known := [value for value in values if value is not None]:
            rows.append([name, *(show(pick(known)) for pick in (min, median, max))])
    return Table(f"Over {len(result.runs)} realizations", ["", "least", "median", "most"], rows)
