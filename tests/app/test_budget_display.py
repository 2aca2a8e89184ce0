"""The answer, its grade, its budget and its warnings, as they are shown. Most are edited stored results."""

import html
import json
import re
import shutil
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch

from tests.app.jobs import rows, saved
from tests.app.series import STRIP, pulled
from torchdmol import Measurement, load_result
from torchdmol.app.display.formatting import estimate
from torchdmol.app.display.overview import present
from torchdmol.app.display.plots.maps import misfit_figure
from torchdmol.app.display.report import write_report
from torchdmol.app.display.warning_lists import places
from torchdmol.app.jobs.outputs import _export_regions
from torchdmol.app.sweeps.summary import summarise
from torchdmol.inverse.ratios import FREE_SCALE

RELEASES = Path(__file__).parents[1] / "release"
STORED = RELEASES / "0.2.0" / "saved"
SIZES = {"dimensions": 0.02, "noise": 0.005, "temperature": 0.0001}
BUDGET = [{"source": name, "relative_std": std, "advice": f"Mend the {name}."} for name, std in SIZES.items()]
GRADED = {"verdict": {"grade": "fair", "relative_bound": 0.041}, "budget": BUDGET}
WARNINGS = ["It was shifted by (1, 2).", "It fails at (0.5, -0.25).", "None lies round (-1e-01, 0.75)."]
EXACT = "load.force_std and specimen.thickness_std"


def edit(folder, known=None, **fields):
    record = saved(folder)
    record["runs"][0] |= fields
    record["config"]["material"]["known"] = known or record["config"]["material"]["known"]
    (folder / "result.json").write_text(json.dumps(record))
    return folder


@pytest.fixture
def stored(tmp_path):
    """Copies a stored result, and gives its first run these fields."""
    return lambda name, **fields: edit(shutil.copytree(STORED / name, tmp_path / name), **fields)


@pytest.fixture
def shown(capsys):
    """The terminal's text and the report's body for a folder."""

    def show(folder):
        write_report(folder, load_result(folder))
        present(SimpleNamespace(path=folder, shown="run", launch=SimpleNamespace(number=None)), skipped=False)
        page = (folder / "report.html").read_text(encoding="utf-8").partition("<main>")[2]
        return capsys.readouterr().out, html.unescape(page)

    return show


def in_order(text, *parts):
    starts = [text.index(part) for part in parts]
    return starts == sorted(starts)


@pytest.mark.parametrize(
    "name", ["invert", "specimen", "series", "coupons", "map", "plan", "fracture", "growth"]
)
def test_the_answer_and_its_grade_lead_then_the_budget_then_the_warnings(stored, shown, name):
    folder = stored(name, **GRADED, warnings=WARNINGS)
    run = load_result(folder).runs[0]
    assert (run.grade, run.relative_bound, list(run.budget)) == ("fair", 0.041, BUDGET)
    if name in ("fracture", "growth"):
        answer = estimate(run.fracture["K_I"], run.fracture["K_I_std"])
    else:
        answer = estimate(run.engineering[0]["E1"], run.engineering_std[0]["E1"])
    for text in shown(folder):
        for first in (answer, "Verdict: fair", "4.1%"):
            assert in_order(text, first, "Mend the dimensions.", WARNINGS[0], "a11")


def test_the_report_charts_every_line_and_the_terminal_lists_those_that_matter(stored, shown):
    out, page = shown(stored("invert", **GRADED))
    assert [float(width) for width in re.findall(r'class="bar" style="width: (.*?)%', page)] == [100, 25, 0.5]
    assert in_order(page, *(line["advice"] for line in BUDGET))
    assert re.search(r"dimensions +2.0% +Mend the dimensions.\n +noise +0.50%\n", out)
    assert "temperature" not in out


def test_a_failed_run_needs_no_bound_and_a_line_may_be_unbounded(stored, shown):
    failed = {"trusted": False, "verdict": {"grade": "failed", "relative_bound": None}}
    for text in shown(stored("specimen", **failed, budget=[BUDGET[0] | {"relative_std": None}, BUDGET[1]])):
        assert in_order(text, "Verdict: failed", "Not trusted", "Mend the dimensions.")


def test_only_a_material_that_was_held_isotropic_is_shown_as_e_and_nu(stored, shown):
    folder = stored("coupons")
    out, _ = shown(folder)
    assert re.search(r"\n  E +\d+ ± \d+\n  ν +0\.\d+ ± ", out) and "E1" not in out
    (region,) = saved(folder)["runs"][0]["regions"]
    out, _ = shown(edit(folder, regions=[region | {"std": region["std"] | {"a13": 50.0}}]))
    assert re.search(r"\n  E1 .*\n  E2 .*\n  G12 .*\n  ν12 ", out)


@pytest.mark.parametrize(
    ("name", "fields", "count"),
    [
        ("specimen", {}, 1),
        ("plan", {"known": [{"angle_deg": 0}]}, 1),
        ("specimen", {"budget": [BUDGET[0] | {"source": "load"}]}, 1),  # a series' preload gives one too
        ("specimen", {"known": [{"E": 70000}]}, 0),
        ("specimen", {"relative": True, "free_combinations": [FREE_SCALE]}, 0),
        ("invert", {}, 0),
    ],
)
def test_a_force_that_is_taken_as_exact_is_said_to_be(stored, shown, name, fields, count):
    assert [text.count(EXACT) for text in shown(stored(name, **GRADED | fields))] == [count, count]


def test_a_shift_is_no_place_and_warnings_may_share_one():
    assert places([*WARNINGS, "Also at (0.5, -0.25), that (3, 4)."]) == {
        (0.5, -0.25): [2, 4],
        (-0.1, 0.75): [3],
    }


def test_the_residual_maps_carry_the_numbers_of_the_list(stored, shown):
    folder = stored("specimen", warnings=WARNINGS, identifiable=False)
    points = torch.cartesian_prod(*[torch.linspace(-1, 1, 6, dtype=torch.float64)] * 2)
    field = (Measurement(points, points), points / 100, None)
    figure = misfit_figure(*field, lambda axes: None, load_result(folder), rigid=False)
    marks = [{text.get_text(): text.xy for text in axes.texts} for axes in figure.axes[:6]]
    assert marks == [{}, {}, {"3": (0.5, -0.25), "4": (-0.1, 0.75)}] * 2
    (folder / "misfit.png").write_bytes(b"maps")
    out, page = shown(folder)
    assert f"3. {WARNINGS[1]}" in out and re.findall("<li>(.*?)</li>", page)[2:] == WARNINGS[1:]
    assert page.count('alt="misfit"') == 1 and in_order(page, WARNINGS[2], 'alt="misfit"', "a11")


def test_a_joint_fit_shows_each_angle_and_the_places_in_a_coupon(stored, shown):
    first, second = saved(STORED / "coupons")["runs"][0]["coupons"]
    second |= {"warnings": WARNINGS, "fitted_angle_deg": {"value": 88.5, "std": 0.25}}
    folder = stored("coupons", coupons=[first, second])
    (folder / second["folder"] / "misfit.png").write_bytes(b"maps")
    out, page = shown(folder)
    for text in (out, page):
        assert in_order(text, f"coupon {second['name']}", WARNINGS[1], "88.50 ± 0.25°")
    assert page.count('alt="misfit"') == 1


def test_sizes_take_one_row_for_each_shape(stored, shown):
    names = ["hole_1_radius", "hole_1_fillet_1_radius", "outline_edge_2_slide", "region_1_radius"]
    found = {
        name: {"value": 4.0, "std": 0.5}
        for name in [*names, "thermal_strain", "finite_rotation_factor", "finite_strain_factor"]
    }
    out, _ = shown(stored("specimen", imperfections=found))
    assert re.search(r"hole 1 \(mm\) +radius 4.00 ± 0.50; fillet 1 radius 4.00 ± 0.50\n", out)
    for row in (
        r"outline \(mm\) +edge 2 slide",
        r"region 1 \(mm\) +radius",
        "thermal strain",
    ):
        assert re.search(rf"{row} +4.00 ± 0.50", out)
    assert "rotation 4.00 ± 0.50; strain 4.00 ± 0.50" in out


@pytest.mark.slow
def test_results_of_earlier_releases_have_no_grade_and_still_render(tmp_path, shown):
    for number, path in enumerate(RELEASES.glob("*/saved/*/result.json")):
        (folder := tmp_path / str(number)).mkdir()
        for run in load_result(shutil.copy(path, folder)).runs:
            assert (run.grade, run.relative_bound, run.budget) == (None, None, ())
        assert not any("Uncertainty budget" in text for text in shown(folder))
    assert any(tmp_path.iterdir())


def test_a_sweep_lists_each_grade(tmp_path):
    folder = shutil.copytree(STORED / "sweep", tmp_path / "sweep")
    edit(folder / "0", **GRADED)
    summarise(folder)
    first, *_, last = ((row["grade"], row["relative_bound"]) for row in rows(folder / "summary.csv"))
    assert first == ("fair", "0.041") and last == ("", "")


@pytest.mark.parametrize("name", ["specimen", "coupons"])
def test_there_is_no_card_without_a_scale(stored, shown, name):
    free = {"free_combinations": [FREE_SCALE]}
    coupons = [each | free for each in saved(STORED / name)["runs"][0].get("coupons", ())]
    folder = stored(name, **({"coupons": coupons} if coupons else free))
    (folder / "materials.inp").unlink(missing_ok=True)
    _export_regions(folder, load_result(folder))
    assert not (folder / "materials.inp").exists() and "materials.inp" not in shown(folder)[0]


@pytest.mark.slow
def test_the_grade_of_a_fit_reaches_the_terminal_and_the_card(command):
    pulled("a.csv", 2000, 1)
    reply = command(*STRIP, "data.path=a.csv", "load.force=2000")
    (run,) = load_result("run").runs
    assert in_order(reply.out, "±", f"Verdict: {run.grade}", run.budget[0]["source"], EXACT, "materials.inp")
    assert f"** Grade of the fit: {run.grade}.\n" in Path("run/materials.inp").read_text()


def test_a_tips_k_leads_beside_the_stiffness(stored, shown):
    folder = stored("specimen", **GRADED)
    tip = load_result(folder).runs[0].tips[0]
    for text in shown(folder):
        assert text.count("At tip 1") == 1
        assert in_order(text, estimate(tip["K_I"], tip["K_I_std"]), "Mend the dimensions.")


def test_tips_are_followed_with_no_word_of_a_missing_force(stored, shown):
    folder = stored("growth")
    assert "no column 'force'" in load_result(folder).series["notes"][0]
    assert not any("no column 'force'" in text for text in shown(folder))


def test_growth_rates_share_one_power_of_ten(stored, shown):
    folder = stored("growth")
    tips = [step["tips"][0] for step in load_result(folder).runs[0].steps]
    power = int(f"{max(tip['da_dN'] for tip in tips):e}".partition("e")[2])
    for text in shown(folder):
        assert f"da/dN (1e{power})" in text
        assert all(estimate(tip["da_dN"] / 10**power, tip["da_dN_std"] / 10**power) in text for tip in tips)
