"""The tables of several specimens: each by itself, and whether they agree; or what a plan expects."""

from collections.abc import Mapping
from typing import Any

from torchdmol.app.display.formatting import Table, estimate, number, percent
from torchdmol.app.display.series_tables import missing_steps
from torchdmol.app.display.units import Units, labelled, quantity
from torchdmol.io.results import Result, SpecimenRun
from torchdmol.summary.answer import ISOTROPIC, ORTHOTROPIC

_ANSWERS = {True: "yes", False: "no", None: ""}


def coupon_tables(result: Result) -> list[Table]:
    """The tables of a job with coupons, or of a plan; empty for any other job."""
    if inspected := result.inspection.get("coupons"):
        rows = [[each["name"], f"{_start(each)}; see {each['folder']}/report.html"] for each in inspected]
        return [Table("Coupons", [], rows)]
    run = result.runs[0] if result.runs else None
    if not (isinstance(run, SpecimenRun) and run.coupons):
        return []
    return [_plan(result, run)] if result.task == "plan" else [_alone(result, run), _agreement(run)]


def coupon_warnings(result: Result) -> list[str]:
    """Warnings for the inspected coupons: why a fit would be refused, and which files are missing."""
    notes = []
    for each in result.inspection.get("coupons", ()):
        if each["refusal"]:
            notes.append(f"A fit to coupon {each['name']} would be refused. {each['refusal']}")
        notes += [f"Coupon {each['name']}: {note}" for note in missing_steps(each)]
    return notes


def _start(coupon: Mapping[str, Any]) -> str:
    if coupon["refusal"]:
        return "a fit would be refused"
    return "a fit can start" + (", but has no scale" if not coupon["has_scale"] else "")


def _plan(result: Result, run: SpecimenRun) -> Table:
    rows, unit = [], Units.of(result).length
    for each in run.coupons:
        noise = quantity(number(each["noise_std"], 3), unit)
        rows.append([each["name"], f"the material's x axis at {each['angle_deg']:g}°; noise of {noise}"])
    assert run.relative_std is not None
    score = f"{percent(run.relative_std)} of the stiffness (Σ std / Σ |coefficient|)"
    return Table("Plan", [], [*rows, ["expected error", score if run.identifiable else "not identifiable"]])


def _alone(result: Result, run: SpecimenRun) -> Table:
    """The table of each coupon's own fit. Where that is not identifiable, no constants are shown."""
    isotropic = all(each["regions"][0]["symmetry"] == "isotropic" for each in run.coupons)
    keys = {
        name: key for name, key in (ISOTROPIC if isotropic else ORTHOTROPIC).items() if key != "angle_deg"
    }
    rows = []
    for place, each in enumerate(run.coupons, 1):
        values, stds = (each["regions"][0][key] for key in ("engineering", "engineering_std"))
        cells = [estimate(values[key], stds[key]) if each["identifiable"] else "–" for key in keys.values()]
        answers = [_ANSWERS[each[key]] for key in ("identifiable", "trusted")]
        rows.append([f"{place}: {each['name']}", *cells, *answers, str(len(each["warnings"]))])
    title = labelled("The base of each coupon by itself", Units.of(result).stress)
    return Table(title, ["coupon", *keys, "identifiable", "trusted", "warnings"], rows)


def _cut(coupon: Mapping[str, Any]) -> str:
    fitted = coupon.get("fitted_angle_deg") or {}
    found = f"fitted as {estimate(fitted['value'], fitted['std'])}°" if fitted.get("std") else "held there"
    return f"cut at {coupon['angle_deg']:g}°; {found}"


def _agreement(run: SpecimenRun) -> Table:
    found = run.agreement
    assert found is not None
    chance = "< 1e-12" if found["chance"] < 1e-12 else f"= {number(found['chance'], 2)}"
    test = f"χ² = {number(found['chi_squared'], 3)} for {found['freedom']} degrees of freedom, p {chance}"
    text = f"{_ANSWERS[found['agree']]}: {test}"
    angles = [[f"{place}: {each['name']}", _cut(each)] for place, each in enumerate(run.coupons, 1)]
    return Table(
        "Coupons", [], [["they agree", text], *angles, ["each one's report", "coupons/NAME/report.html"]]
    )
