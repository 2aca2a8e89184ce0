"""The Python examples of the manual, run as they stand, and the rules of the architecture page."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import torchdmol

ROOT = Path(__file__).resolve().parents[1]


def follow(page):
    """Run the page's Python blocks in turn, and return the names that they leave."""
    names = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.DOTALL):
        exec(block, names)
    return names


def test_readme():
    names = follow("README.md")
    assert names["fit"].material.l1_error(names["truth"], names["domain"]) < 0.02
    assert names["fit"].identifiable and not names["fit"].warnings


@pytest.mark.slow
def test_python_page():
    names = follow("docs/python.md")
    assert names["solution"].exponents[2:4].real.tolist() == pytest.approx(
        [0.5444837368, 0.9085291898], abs=1e-5
    )
    assert names["fit"].material.edges_deg == pytest.approx((20, 150, 380), abs=0.5)
    for fit in (names["found"], names["series"].fit):
        assert fit.material.l1_error(names["lamina"], names["strip"]) < 0.02


def test_every_public_name_loads_and_is_documented():
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    assert [name for name in torchdmol.__all__ if f"`{name}`" not in manual] == []
    assert all(getattr(torchdmol, name).__name__ == name for name in torchdmol.__all__)


def test_links_between_pages_resolve():
    for page in [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8")):
            assert (page.parent / target).exists(), (page.name, target)


def test_the_library_loads_no_part_of_the_application():
    code = (
        "import sys, torchdmol; [getattr(torchdmol, name) for name in torchdmol.__all__];"
        "print(sorted({'hydra', 'tensorboard', 'matplotlib'} & set(sys.modules)))"
    )
    assert (
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
        == "[]\n"
    )
