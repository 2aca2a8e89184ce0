"""The tables of a map: what it can resolve, and where its regions are."""

from torchdmol.app.display.formatting import Table, number, percent
from torchdmol.app.display.rows import which
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.io.results import Result, SpecimenRun

_FREE = {
    "factor": "one factor on the common stiffness",
    "isotropic": "its own bulk and shear moduli",
    "all": "its own six coefficients",
}


def map_tables(result: Result) -> list[Table]:
    """The tables of the first run's stiffness map; empty if it is not a map."""
    run = result.runs[0]
    if not isinstance(run, SpecimenRun) or run.map is None:
        return []
    found, unit = run.map, Units.of(result).length
    rows = [
        ["cells", f"{found['cells']:,}, each with {_FREE[result.config['map']['free']]}"],
        ["factor", " to ".join(number(value, 3) for value in found["factor_range"])],
    ]
    if found["resolution"] is not None:
        patch = f"a patch {quantity(number(found['resolution'], 2), unit)} across"
        rows += [
            ["uncertainty", f"{percent(found['uncertainty'])} in the median, for {patch}"],
            ["resolved", f"{percent(found['resolved_share'])} of the area"],
            ["regions found", str(len(run.regions) - 1 or "none stands out from the noise")],
        ]
    if result.config["specimen"]["cracks"]:
        rows.append(["K and T", "a map gives none. Invert its regions to get them"])
    return [Table(f"Map{which(result)}", [], rows), _places(result, run, unit)]


def _places(result: Result, run: SpecimenRun, unit: str | None) -> Table:
    header = [
        "",
        labelled("x", unit),
        labelled("y", unit),
        labelled("area", unit and f"{unit}²"),
        "E1 / base",
    ]
    rows = [
        [
            region["name"],
            *(number(value, 4) for value in (*region["center"], region["area"])),
            number(region["engineering"]["E1"] / run.engineering[0]["E1"], 3),
        ]
        for region in run.regions[1:]
    ]
    return Table(f"Where the regions are{which(result)}", header, rows)
