"""The Python examples of the manual, run as they stand, and the rules of the architecture page."""

import math
import re
import subprocess
import sys
from pathlib import Path

import pytest

import torchdmol
from experiments import pictures
from torchdmol import standard

ROOT = Path(__file__).resolve().parents[1]


def follow(page):
    """Run the page's Python blocks in turn, and return the names that they leave."""
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    return names


@pytest.mark.slow
def test_readme():
    names = follow("README.md")
    domain, truth = names["domain"], names["truth"]
    trained = torchdmol.Material(names["model"]().detach(), names["start"].edges_deg)
    assert trained.l1_error(truth, domain) < 0.04


@pytest.mark.slow
def test_python_page():
    names = follow("docs/python.md")
    assert names["solution"].exponents[2:4].real.tolist() == pytest.approx(
        [0.5444837368, 0.9085291898], abs=1e-5
    )
    assert names["fit"].material.edges_deg == pytest.approx((20, 150, 380), abs=0.5)
    for fit in (names["found"], names["series"].fit):
        assert fit.material.l1_error(names["lamina"], names["strip"]) < 0.02


def test_fracture_page():
    result = follow("docs/fracture.md")["result"]
    assert result.K_I / (100 * math.sqrt(0.3 * math.pi)) == pytest.approx(1.655, rel=0.005)


def test_formats_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    lines = [f"{x},{y},{x / 100},{y / 100}\n" for x in range(1, 9) for y in range(1, 9)]
    Path("stage.csv").write_text("# y axis: down\nx [px],y [px],u [px],v [px]\n" + "".join(lines))
    assert follow("docs/formats.md")["field"].points[0].tolist() == pytest.approx([0.02, -0.02])


@pytest.mark.parametrize("module", [torchdmol, standard])
def test_every_public_name_loads_and_is_documented(module):
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = "".join(re.findall(rf"^In `{module.__name__}`: [^.]+", page, re.MULTILINE))
    assert [name for name in module.__all__ if f"`{name}`" not in listed] == []
    assert all(getattr(module, name).__name__ == name for name in module.__all__)


def test_the_links_of_the_readme_resolve():
    """``make docs`` checks those of the other pages."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for path, anchor in re.findall(r"\]\((?!http)([^)#]+)#?([^)]*)\)", readme):
        assert (ROOT / path).exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.+)", (ROOT / path).read_text(encoding="utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_every_picture_is_shown():
    pages = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    made = {f"{name}.png" for name in [*pictures.RESULTS, *pictures.TESTS]}
    assert made == set(re.findall(r"\]\(pictures/(.+?)\)", pages))
    assert made == {path.name for path in (ROOT / "docs" / "pictures").iterdir()}


@pytest.mark.slow
def test_the_library_loads_no_part_of_the_application():
    code = (
        "import sys, torchdmol; [getattr(torchdmol, name) for name in torchdmol.__all__];"
        "print(sorted({'hydra', 'tensorboard', 'matplotlib'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
