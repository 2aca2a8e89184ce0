"""Rows that the tables of a domain and of a specimen share."""

from collections.abc import Mapping, Sequence
from typing import Any

from torchdmol.app.display.formatting import Table, estimate, number
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.io.results import Result
from torchdmol.model.stiffness import NAMES

_ABREAST = 4
_CONSTANTS = {"E1": "E1", "E2": "E2", "G12": "G12", "nu12": "nu12", "angle_deg": "axis 1 (°)"}


def material_tables(
    result: Result, parts: str, names: Sequence[str], first_rows: Mapping[str, Sequence[str]]
) -> list[Table]:
    """A column of constants for each of the named ``parts``, phases or regions, a few to a table."""
    run, columns = result.runs[0], []
    for index, stiffness in enumerate(run.material.stiffness.tolist()):
        std = [None] * 6 if run.std is None else run.std[index].tolist()
        constants, constants_std = run.engineering[index], run.engineering_std[index]
        columns.append(
            [row[index] for row in first_rows.values()]
            + [estimate(value, s, stiffness[0]) for value, s in zip(stiffness, std, strict=True)]
            + [estimate(constants[key], constants_std.get(key), key == "angle_deg") for key in _CONSTANTS]
        )
    origin = {"invert": "found", "map": "found", "plan": "guessed"}.get(result.task, "given")
    axes = ", in the material's axes" if result.task == "plan" or result.config.get("coupons") else ""
    title = labelled(f"{parts} {origin}{axes}", Units.of(result).stress)
    if run.std is not None:
        title += f", ± one {'expected ' if result.task == 'plan' else ''}standard deviation"
    title += which(result)
    labels, tables = [*first_rows, *NAMES, *_CONSTANTS.values()], []
    for first in range(0, len(columns), _ABREAST):
        rows = zip(labels, *columns[first : first + _ABREAST], strict=True)
        tables.append(Table(title, ["", *names[first : first + _ABREAST]], [list(row) for row in rows]))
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
    """What the scale of the intensities rests on."""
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
    """The end of a title, where the table shows one realization of several."""
    return (
        f", realization {result.runs[0].realization}" if len(result.runs) + len(result.failures) > 1 else ""
    )
