"""Rows that the tables of a domain and of a specimen share."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from torchdmol.app.display.formatting import Table, estimate, number
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.inverse.ratios import FREE_SCALE
from torchdmol.io.results import BaseRun, Result
from torchdmol.model.stiffness import NAMES
from torchdmol.summary.answer import ISOTROPIC, ORTHOTROPIC

_COLUMNS_PER_TABLE = 4


class BodyTables(NamedTuple):
    """The tables of a body's engineering constants, of its coefficients, and of its singular points."""

    constants: list[Table]
    coefficients: list[Table]
    points: list[Table]


def has_scale(run: BaseRun) -> bool:
    """Whether a force or a modulus fixes the size of the stiffness: for coupons, of at least one."""
    coupons = [each.get("free_combinations", ()) for each in getattr(run, "coupons", ())]
    return FREE_SCALE not in run.free_combinations and any(FREE_SCALE not in each for each in coupons or [()])


def is_about_k(result: Result) -> bool:
    """Whether the fit was given the whole stiffness, so that its answer is K."""
    run = result.runs[0]
    return result.task == "fracture" or (run.std is not None and not run.std.any() and not run.relative)


def material_tables(
    result: Result, parts: str, names: Sequence[str], last_rows: Mapping[str, Sequence[str]]
) -> tuple[list[Table], list[Table]]:
    """The engineering constants and the coefficients, with a column for each of the named ``parts``."""
    run, answer = result.runs[0], result._answer()
    constants, coefficients = answer.constants(), answer.coefficients()
    for index, column in enumerate(constants):
        column |= {name: row[index] for name, row in last_rows.items()}
    origin = {"invert": "found", "map": "found", "plan": "guessed"}.get(result.task, "given")
    axes = ", in the material's axes" if result.task == "plan" or result.config.get("coupons") else ""
    unit = Units.of(result).stress
    title = labelled(f"{parts} {origin}{axes}", unit)
    if run.std is not None:
        title += f", ± one {'expected ' if result.task == 'plan' else ''}standard deviation"
    return (
        _side_by_side(title + which(result), [*ISOTROPIC, *ORTHOTROPIC, *last_rows], names, constants),
        _side_by_side(
            labelled(f"Stiffness coefficients{axes}", unit) + which(result), NAMES, names, coefficients
        ),
    )


def _side_by_side(
    title: str, labels: Sequence[str], names: Sequence[str], columns: Sequence[Mapping[str, str]]
) -> list[Table]:
    """The ``columns`` side by side, a few to a table. Rows that none of them fills are left out."""
    tables = []
    for first in range(0, len(columns), _COLUMNS_PER_TABLE):
        some = slice(first, first + _COLUMNS_PER_TABLE)
        rows = [[label, *(column.get(label, "") for column in columns[some])] for label in labels]
        tables.append(Table(title, ["", *names[some]], [row for row in rows if any(row[1:])]))
    return tables


def fracture_rows(fracture: Mapping[str, Any], units: Units) -> list[list[str]]:
    """K and T, or the generalised intensities, of one singular point."""
    rows = [
        [key, units.intensity(fracture[key], fracture.get(f"{key}_std"))]
        for key in ("K_I", "K_II")
        if fracture.get(key) is not None
    ]
    for key in ("T", "T_upper", "T_lower"):
        if fracture.get(key) is not None:
            rows.append([key, quantity(estimate(fracture[key], fracture.get(f"{key}_std")), units.stress)])
    length = quantity(number(fracture.get("reference_length", 1)), units.length)
    if fracture.get("oscillation_index") is not None:
        rows.append(["oscillation index", number(fracture["oscillation_index"], 4)])
        rows.append(["mode mixity", f"{fracture['phase_deg']:.2f}°; it and K hold at r = {length}"])
    for term in fracture.get("intensities", ()) if fracture.get("K_I") is None else ():
        power = term["exponents"][0][0]
        parts = ", ".join(
            f"{key} {estimate(term[key], term.get(key + '_std'), term['amplitude'])}"
            for key in ("normal", "shear", "amplitude")
        )
        unit = f"{units.stress or 'stress'}·{units.length or 'length'}^{1 - power:.3g}"
        rows.append([f"intensity of {power:.4g}", f"{parts} ({unit}, at {fracture['reference_deg']:g}°)"])
    return rows


def scale_rows(result: Result, remedy: str) -> list[list[str]]:
    """A row that says what sets the scale of the intensities, or that nothing does."""
    if result.runs[0].relative:
        return [["intensities", f"left out: stresses have no scale. Give {remedy}."]]
    unit, keys = Units.of(result).stress, result.config["material"]
    if (
        unit
        and result.data.get("columns")
        and (keys["known"] or not result.is_inversion or not result.has_specimen)
    ):
        return [["note", f"The moduli that you gave are taken to be in {unit} (material.unit)."]]
    return []


def place(at: Sequence[float], std: Sequence[float | None] | None, units: Units) -> str:
    """A point, with its deviations if it was fitted."""
    scale = max(map(abs, at))
    parts = (estimate(value, s, scale) for value, s in zip(at, std or (None, None), strict=True))
    return quantity(f"({', '.join(parts)})", units.length)


def which(result: Result) -> str:
    """A title's suffix that names the realization, where the table shows one of several."""
    return (
        f", realization {result.runs[0].realization}" if len(result.runs) + len(result.failures) > 1 else ""
    )
