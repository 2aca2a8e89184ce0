"""What the terminal shows when a job ends."""

import shlex
from pathlib import Path

from torchdmol.app.display.report import REPORT, figures_in
from torchdmol.app.display.specimen_tables import SUGGESTION_NOTE, suggested_overrides
from torchdmol.app.display.tables import result_tables
from torchdmol.app.display.terminal import print_arguments, print_files, print_notes, print_table, print_text
from torchdmol.app.display.verdict import budget, verdict
from torchdmol.app.display.warning_lists import warning_lists
from torchdmol.app.folder import COUPONS, CURVES, PLACED_CONFIG, REGIONS_CONFIG, RESULT, RunFolder
from torchdmol.io.export import is_step_output
from torchdmol.io.results import load_result

_COLOURS = {"fair": "yellow", "poor": "dark_orange", "failed": "red"}
_FILES = {
    REPORT: "the tables and figures on one page",
    RESULT: "every number",
    CURVES: "each step of the Adam stage",
    "map.csv": "the stiffness at each data point",
    REGIONS_CONFIG: "the regions, as a config to edit and run",
    PLACED_CONFIG: "the drawing and the readings, as a config to edit and run",
    "phases.csv": "the phases, for a spreadsheet",
    "regions.csv": "the regions, for a spreadsheet",
    "tips.csv": "the crack tips, for a spreadsheet",
    "materials.inp": "the regions' materials, for Abaqus",
    "orientations.inp": "their axes, to include inside a part",
    "fields.vtu": "the fields, for ParaView",
}


def present(folder: RunFolder, *, skipped: bool) -> int:
    """Print the saved result, in one line if it is part of a sweep. Returns how many realizations failed."""
    result = load_result(folder.path)
    if folder.launch.number is not None:
        failed = f", but {len(result.failures)} realization(s) failed" if result.failures else ""
        print(
            f"Job {folder.launch.number} {'had already finished' if skipped else 'finished'}{failed}.",
            flush=True,
        )
        return len(result.failures)
    if skipped:
        print("This run had already finished, so nothing was computed.")
    answer, others = result_tables(result)
    for table in answer:
        print_table(table)
    if found := verdict(result):
        print_text(f"Verdict: {found.grade}", found.text, f"bold {_COLOURS.get(found.grade, 'green')}")
    if sources := budget(result):
        print_table(sources.table(), sources.notes)
    for warnings in warning_lists(result):
        print_notes(warnings.title, warnings.notes, numbered=True)
    for table in others:
        print_table(table)
    print_arguments("A drawing to start from", suggested_overrides(result), SUGGESTION_NOTE)
    files = {name: purpose for name, purpose in _FILES.items() if (folder.path / name).exists()}
    for path in filter(is_step_output, sorted(folder.path.glob("steps*.csv"))):
        files[path.name] = "each step, for a spreadsheet"
    if (folder.path / COUPONS).is_dir():
        files[f"{COUPONS}/"] = "the same for each coupon by itself"
    for name in files.keys() & {REGIONS_CONFIG, PLACED_CONFIG}:
        files[name] += f": torchdmol --config-dir {shlex.quote(folder.shown)} experiment={Path(name).stem}"
    if figures := figures_in(folder.path):
        files["*.png"] = ", ".join(path.stem for path in figures)
    print_files(folder.shown, files, board=result.is_inversion or bool(result.series and result.runs))
    return len(result.failures)
