"""The tables of a domain: its phases, and its singular point."""

from torchdmol.app.display.formatting import Table, complex_number, estimate, number
from torchdmol.app.display.rows import BodyTables, fracture_rows, material_tables, place, scale_rows, which
from torchdmol.app.display.units import Units, labelled
from torchdmol.io.results import DomainResult, Run
from torchdmol.model.stiffness import NAMES

_MOST_ROWS = 16


def domain_tables(result: DomainResult) -> BodyTables:
    """The tables of the first run's phases and singular point."""
    run, units = result.runs[0], Units.of(result)
    points = [_singularity(result, units)]
    if result.task == "invert" and run.std is None:
        return BodyTables([_sectors(run, units)], [], points)
    return BodyTables(*_phases(result), points)


def crack_table(result: DomainResult) -> Table:
    """The table of the crack that an inspection with ``domain.center=auto`` found."""
    crack, units = result.inspection.get("crack"), Units.of(result)
    if crack is None:
        return Table("Crack", [], ([["found", "none"]] if "crack" in result.inspection else []))
    center, span = (",".join(map(number, crack[key])) for key in ("center", "span_deg"))
    keys = f"'domain.center=[{center}]' 'domain.span_deg=[{span}]' domain.radius={number(crack['radius'], 3)}"
    keys += " domain.refine_center=true"  # the tip is only a start
    keys += f" data.exclude_faces={number(crack['exclude_faces'], 3)}" if crack["exclude_faces"] else ""
    rows = [["tip", place(crack["center"], None, units)], ["heading", f"{crack['direction_deg']:.1f}°"]]
    return Table("Crack", [], [*rows, ["as keys", keys], *(["note", note] for note in crack["warnings"])])


def _phases(result: DomainResult) -> tuple[list[Table], list[Table]]:
    run = result.runs[0]
    stds = [None] * len(run.material.edges_deg) if run.edge_std_deg is None else run.edge_std_deg.tolist()
    edges = [estimate(edge, std, 360) for edge, std in zip(run.material.edges_deg, stds, strict=True)]
    names = [f"phase {number}" for number in range(1, len(edges))]
    return material_tables(result, "Phases", names, {"from (°)": edges[:-1], "to (°)": edges[1:]})


def _sectors(run: Run, units: Units) -> Table:
    edges, stiffness = run.material.edges_deg, run.material.stiffness.tolist()
    stride = -(-len(stiffness) // _MOST_ROWS)
    rows = [
        [f"{edges[k]:.4g} to {edges[k + 1]:.4g}", *(number(value, 4) for value in stiffness[k])]
        for k in range(0, len(stiffness), stride)
    ]
    some = f", one in {stride}; phases.csv has all" if stride > 1 else ""
    return Table(labelled("Adam's sectors", units.stress) + some, ["angle (°)", *NAMES], rows)


def _singularity(result: DomainResult, units: Units) -> Table:
    run, fracture = result.runs[0], result.runs[0].fracture or {}
    rows = fracture_rows(fracture, units)
    if run.center_std is not None and run.center_std.any():
        rows.append(["centre", place(run.center, run.center_std.tolist(), units)])
    rows.append(["exponents", ", ".join(complex_number(value) for value in result.exponents[2:6])])
    rows += scale_rows(result, "a modulus in material.known")
    kind = fracture.get("kind", "singular point").replace("_", " ")
    return Table(f"At the {kind}{which(result)}", [], rows)
