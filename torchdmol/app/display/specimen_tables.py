"""The tables of a specimen: its regions and singular points, or what an inspection found."""

import json
import shlex
from collections.abc import Mapping
from typing import Any

from torchdmol.app.display.formatting import Table, complex_number, number
from torchdmol.app.display.rows import BodyTables, fracture_rows, material_tables, place, scale_rows, which
from torchdmol.app.display.units import Units, quantity
from torchdmol.io.results import Result, SpecimenResult

SUGGESTION_NOTE = (
    "These are the edges of the data, not of the specimen. DIC loses a band along every edge, so the outline "
    "is usually too small and the holes too large, which would bias every modulus: put in the sizes from "
    "your drawing. The window and the section assume a pull or a push along the axis that is strained most; "
    "in a cruciform the force is that of the arm which the section crosses. Cracks are not traced. Use them "
    "with experiment=specimen, load.force and specimen.thickness."
)
_MOST_CORNERS = 6
_EDGES = {"free": "free edges", "cut": "cuts", "crack": "cracks", "interface": "interfaces"}


def specimen_tables(result: SpecimenResult) -> BodyTables:
    """The tables of the first run's regions, tips and other singular points."""
    run, units = result.runs[0], Units.of(result)
    chosen = ", chosen" if result.config["material"]["symmetry"] == "auto" else ""
    classes = {f"symmetry{chosen}": [name or "" for name in run.symmetry]} if any(run.symmetry) else {}
    points = [_point(f"At tip {k}{which(result)}", tip, units) for k, tip in enumerate(run.tips, 1)]
    for k, point in enumerate(run.singular_points[:_MOST_CORNERS], 1):
        points.append(_point(f"At singular point {k}{which(result)}", point, units))
    if points:
        points[-1].rows.extend(scale_rows(result, "load.force, or a modulus in material.known"))
    if (more := len(run.singular_points) - _MOST_CORNERS) > 0:
        points[-1].rows.append(["others", f"result.json has {more} more notches and junctions"])
    return BodyTables(*material_tables(result, "Regions", run.material.names, classes), points)


def drawing_table(result: Result) -> Table:
    """The table of an inspected drawing: its edges, regions and tips."""
    found, units = result.inspection, Units.of(result)
    lengths, area = found.get("edge_lengths", {}), units.length and f"{units.length}²"
    rows = [
        [name, quantity(number(lengths[kind], 4), units.length)]
        for kind, name in _EDGES.items()
        if kind in lengths
    ]
    rows += [
        [f"region {name}", quantity(number(size, 4), area)]
        for name, size in found.get("region_areas", {}).items()
    ]
    rows += [[f"tip {k}", place(at, None, units)] for k, at in enumerate(found.get("tips", ()), 1)]
    if "has_scale" in found:
        ratios = "can start, but gives only ratios. For moduli, give load.force or material.known"
        rows.append(["a fit", "can start" if found["has_scale"] else ratios])
    return Table("Modelled part", [], rows)


def standard_table(result: Result) -> Table:
    """The table of a named test: where it lies, and the standard's formula beside the fitted value."""
    test, units = result.test, Units.of(result)
    if not test:
        return Table("Test", [], [])
    (x, y), turn = test["at"], test["turn_deg"]
    rows = [["placed", f"test.at=[{x:z.5g},{y:z.5g}] test.turn_deg={turn:z.2f}"]]
    if found := test["handbook"]:
        name, value, ours = found["quantity"], found["value"], found["ours"]
        if name == "K_I":
            texts = units.intensity(value), units.intensity(ours, found["ours_std"])
        else:
            name = "G in its axes" if name == "G_xy" else "E along it"
            texts = quantity(number(value), units.stress), quantity(number(ours), units.stress)
        rows += [
            ["formula", f"{found['source']}, under a force of {number(found['force'])}"],
            [f"{name}, by the formula", texts[0]],
            [f"{name}, from the field", f"{texts[1]} ({abs(ours) / value - 1:+z.1%})"],
        ]
    return Table(f"Test: {test['name']}", [], rows)


def suggested_overrides(result: Result) -> list[str]:
    """The traced drawing, as arguments for a shell."""
    keys = result.inspection.get("suggestion") or {}
    texts = {key: json.dumps(value, separators=(",", ":")).replace('"', "") for key, value in keys.items()}
    return [shlex.quote(f"{key}={text}") for key, text in texts.items()]


def _point(title: str, point: Mapping[str, Any], units: Units) -> Table:
    rows = [*fracture_rows(point, units), ["at", place(point["at"], point["at_std"], units)]]
    if point["kind"] != "crack":
        rows.append(
            [
                "exponents",
                ", ".join(complex_number(complex(*pair)) for pair in point["exponents"])
                or "none is singular",
            ]
        )
    return Table(title, [], rows)
