"""The report's figures from Python, against the pictures that a run leaves."""

import io
import shutil
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import matplotlib.image
import numpy as np
import pytest
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize

import torchdmol as td
from tests.app import maps
from tests.app.jobs import SMALL
from tests.summary.fits import fit_of
from torchdmol import plots
from torchdmol.app.display.plots.panels import colour_bar, panels_of
from torchdmol.app.display.plots.style import as_png
from torchdmol.model.stiffness import engineering_constants

RELEASES = Path(__file__).resolve().parents[1] / "release"
FIELDS = "displacement stress misfit stiffness"
IN_MEMORY = {
    "domain": f"domain profiles loss {FIELDS}",
    "specimen": f"specimen {FIELDS}",
    "series": f"specimen response tips {FIELDS}",
    "map": f"specimen map comparison loss {FIELDS}",
    "unrefined map": f"specimen map constants loss {FIELDS}",
    "joint": "coupons stiffness",
    "forecast": "coupons stiffness",
}
STORED = {
    "0.1.0/saved/invert": "domain profiles stiffness",
    "0.1.0/saved/inspect": "",
    "0.2.0/saved/series": "specimen stiffness response",
    "0.2.0/saved/growth": "stiffness tips growth",
    "0.2.0/saved/coupons": "coupons stiffness",
    "0.2.0/saved/plan": "coupons stiffness",
}


def changed_share(figure, path):
    """The share of the pixels that differ plainly from those of a saved picture."""
    ours, saved = matplotlib.image.imread(io.BytesIO(as_png(figure))), matplotlib.image.imread(path)
    return (np.abs(ours - saved).max(-1) > 0.1).mean()


@pytest.mark.slow
@pytest.mark.parametrize("kind", IN_MEMORY)
def test_the_figures_of_a_fit(kind):
    assert set(plots.draw(fit_of(kind))) == set(IN_MEMORY[kind].split())


@pytest.mark.parametrize("folder", STORED)
def test_the_figures_of_a_release(folder):
    assert set(plots.draw(td.load_result(RELEASES / folder))) == set(STORED[folder].split())


def test_a_fit_shows_its_own_numbers():
    (curve,) = plots.draw(fit_of("joint"), "stiffness", stress_unit="MPa").axes[0].lines
    assert curve.get_ydata() == pytest.approx(7e4, rel=0.01) and "(MPa)" in curve.axes.get_title()
    marks = plots.draw(fit_of("series"), "response").axes[0].lines[0].get_xydata().astype(float)
    assert marks == pytest.approx(np.outer([1000, 2000, 3000], [1, 1]), rel=0.02)
    lines = {line.get_label(): line for line in plots.draw(fit_of("specimen"), "specimen").axes[0].lines}
    assert lines["section"].get_xydata()[:2].tolist() == [[-10, 9], [10, 9]]


@pytest.mark.slow
def test_a_stored_domain_gives_the_pictures_of_its_report(inverted):
    figures = plots.draw(td.load_result(inverted))
    assert set(figures) == {"domain", "profiles", "displacement", "stress", "stiffness"}
    assert [name for name, each in figures.items() if changed_share(each, inverted / f"{name}.png")] == []


@pytest.mark.slow
def test_a_stored_map_gives_the_pictures_of_its_report(command):
    assert command(*maps.DEMO, "map.free=isotropic", "output.figures=true").status == 0
    figures = plots.draw(td.load_result("run"))
    assert set(figures) == {"map", "constants", "specimen", "displacement", "stress", "stiffness"}
    shares = {name: changed_share(each, f"run/{name}.png") for name, each in figures.items()}
    assert max(shares.values()) < 0.01, shares


@pytest.mark.slow
def test_the_samples_of_a_stored_run_keep_what_the_config_knew(command):
    keys = ["material.known=[{at_deg:270,nu12:0.08}]", "output.figures=false", "noise.level=0.01"]
    assert command(*SMALL, *keys).status == 0
    run = td.load_result("run").runs[0]
    ratios = engineering_constants(run.sample(200))["nu12"]
    known = int(run.material.phase_at(ratios.new_tensor(1.5 * np.pi)))
    assert (ratios[:, known] - 0.08).abs().max() < 1e-9 and ratios[:, known - 1].std() > 1e-3


def test_a_result_without_its_fields_keeps_the_rest(inverted, tmp_path):
    shutil.copy(inverted / "result.json", tmp_path)
    with pytest.raises(td.InputError, match="no figure 'stress'. It has: domain, profiles, stiffness."):
        plots.draw(td.load_result(tmp_path), "stress")
    with pytest.raises(td.InputError, match="whole result of load_result; got a Run"):
        plots.draw(td.load_result(tmp_path).runs[0])


@pytest.mark.slow
def test_figures_show_in_a_cell_and_leave_the_session_alone():
    code = f"""
import sys, matplotlib, torchdmol as td
matplotlib.use("svg")
before = dict(matplotlib.rcParams)
result = td.load_result({str(RELEASES / "0.2.0/saved/plan")!r})
from torchdmol import plots
assert plots.draw(result, "stiffness")._repr_png_().startswith(b"\\x89PNG")
assert plots.draw(result)._repr_html_().count("<img") == 2
assert dict(matplotlib.rcParams) == before
assert not {{"hydra", "tensorboard", "matplotlib.pyplot"}} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("extent", [(1, 1), (30, 1), (1, 30), (4e-5, 6e-5), (2e5, 1e5)])
def test_no_label_of_a_grid_of_panels_leaves_the_figure_or_meets_another_panel(extent):
    figure, panels = panels_of(np.array([[0, 0], extent]) - extent[0], "mm", [False, True, True], rows=2)
    for axes in panels.flat:
        axes.set_title("measured u (mm)")
    scale = ScalarMappable(Normalize(-0.00375, 0.001))
    bars = [colour_bar(figure, axes, scale).ax.get_tightbbox() for axes in panels[:, 1:].flat]
    whole = [axes.get_tightbbox() for axes in panels.flat]
    assert all(figure.bbox.contains(*box.min) and figure.bbox.contains(*box.max) for box in whole + bars)
    for boxes in (whole, [*bars, *(axes.bbox for axes in panels.flat)]):
        assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))
