"""What every kind of result prints, tabulates and samples."""

import csv
import re
from dataclasses import replace
from pathlib import Path

import pytest
import torch

import torchdmol as td
from tests.app.test_outputs import Page
from tests.summary.fits import fit_of
from tests.test_examples import follow
from torchdmol.io.export import write_phases, write_regions
from torchdmol.model.stiffness import as_stiffness, engineering_constants

RELEASES = Path(__file__).resolve().parents[1] / "release"
STORED = sorted(str(path.parent.relative_to(RELEASES)) for path in RELEASES.rglob("result.json"))
HEADLINES = {
    "domain": "Fit: good, trusted, stiffness within",
    "ratios": "Fit: good, trusted, .* ratios to a11 of phase 1",
    "unrefined": "Fit: not graded, no error bars",
    "specimen": "SpecimenFit: good, trusted",
    "given": "SpecimenFit: good, trusted, K within .*\n  tip 1: K_I = 6",
    "series": "SeriesFit to 3 of 3 steps: good, trusted",
    "map": "MapFit: good, trusted",
    "unrefined map": "MapFit: not graded, no error bars",
    "joint": "JointFit: good, trusted",
    "forecast": "Forecast: poor, .* not identifiable",
}


def assert_short(*things):
    for text in map(repr, things):
        assert len(text.splitlines()) <= 6 and len(text) < 650 and not re.search(r"tensor\(|array\(|0x", text)


@pytest.mark.slow
@pytest.mark.parametrize("kind", HEADLINES)
def test_a_repr_is_short_and_leads_with_the_verdict(kind):
    fit = fit_of(kind)
    assert re.match(HEADLINES[kind], repr(fit))
    parts = ("adam", "solution", "data", "material", "domain", "specimen", "load", "fit")
    assert_short(fit, *(getattr(fit, name, None) for name in parts))


def test_distrust_leads():
    assert repr(replace(fit_of("domain"), trusted=False)).startswith("Fit: failed, not trusted")


def test_the_table_holds_the_truth_within_its_deviations():
    table = fit_of("domain").table(coefficients=True)
    truth = {"E1": [8, 3.75], "nu12": [1 / 3, 0.25], "a11": [9, 4], "a33": [3, 1.5], "to_deg": [180, 360]}
    for name, values in truth.items():
        assert ((table[name] - values).abs() < 4 * table[f"{name}_std"]).all()
        assert (table[f"{name}_std"] < 0.005 * table[name]).all()
    assert "a11" not in fit_of("domain").table() and table.columns.name is None


def test_a_table_says_what_its_numbers_are():
    assert "ratios to a11 of phase 1" in str(fit_of("ratios").table())
    assert not [name for name in fit_of("unrefined").table(coefficients=True) if name.endswith("_std")]
    assert list(fit_of("map").table().index) == ["base", "region_1"]


def test_names_and_warnings_stay_text(tmp_path):
    fit, name, warning = fit_of("joint"), "<i>weld</i>", "<script>1 & 2</script>"
    odd = replace(fit, material=td.Materials({name: fit.material["base"]}), warnings=(warning,))
    (tmp_path / "cell.html").write_text(odd._repr_html_(), encoding="utf-8")
    page = Page(tmp_path / "cell.html")
    assert name in page.text and warning in page.text and not {"i", "script"} & page.tags
    assert f"{fit.table().E1.base:.0f} ± " in page.text


@pytest.mark.parametrize("kind", ["domain", "ratios", "specimen", "series", "map", "joint"])
def test_the_constants_of_the_samples_scatter_as_the_table_says(kind):
    fit = fit_of(kind)
    table, constants = fit.table(), engineering_constants(as_stiffness(fit.sample(3000)))
    for name in ("E1", "E2", "G12"):
        assert constants[name].std(0).numpy() == pytest.approx(table[f"{name}_std"].to_numpy(), rel=0.06)
        assert (abs(constants[name].mean(0).numpy() - table[name]) < 0.1 * table[f"{name}_std"]).all()


@pytest.mark.slow
def test_samples_keep_what_was_held():
    assert (engineering_constants(fit_of("specimen").sample(200))["nu12"] - 0.29).abs().max() < 1e-9
    assert (engineering_constants(fit_of("known map").sample(200))["E1"][:, 0] - 7e4).abs().max() < 1e-4
    assert (fit_of("ratios").sample(200)[:, 0, 0] == 1).all()
    assert (fit_of("given").sample(3) == fit_of("given").material.stiffness).all()


def test_samples_are_positive_definite_where_normal_draws_are_not():
    forecast = fit_of("forecast")
    assert (forecast.std[0, :3] > forecast.material.stiffness[0, :3]).any()
    assert as_stiffness(forecast.sample(5000)).shape == (5000, 1, 6)


@pytest.mark.parametrize("kind", ["unrefined", "unrefined map"])
def test_samples_need_a_covariance(kind):
    with pytest.raises(td.InputError, match="refine.enabled=true"):
        fit_of(kind).sample(3)


@pytest.mark.parametrize("folder", STORED)
def test_a_result_of_a_release_agrees_with_its_csv(folder, tmp_path):
    result = td.load_result(RELEASES / folder)
    assert_short(result, *result.runs)
    if not result.runs:
        with pytest.raises(td.InputError, match="no runs"):
            result.table()
        return
    run, table = result.runs[0], result.table(coefficients=True)
    (write_regions if result.has_specimen else write_phases)(tmp_path / "a.csv", [run])
    rows = list(csv.DictReader((tmp_path / "a.csv").read_text(encoding="utf-8").splitlines()))
    assert {name for name, text in rows[0].items() if name.endswith("_std") and text} <= set(table)
    for name in table:
        assert list(table[name]) == [float(row[name]) for row in rows]
    assert "<table>" in result._repr_html_()
    if run.covariance is not None and run.identifiable:
        assert torch.allclose(as_stiffness(result.sample(4000)).std(0), run.std, rtol=0.06, atol=1e-8)


@pytest.mark.slow
def test_the_notebook_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = follow("docs/notebooks.md")
    assert names["table"].E1.base == pytest.approx(42e3, rel=0.02) and names["samples"].shape == (1000, 1, 6)
    assert Path("misfit.pdf").stat().st_size and "stress" in names["figures"]
