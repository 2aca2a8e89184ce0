"""A new unknown is one file: the example of docs/architecture.md, run as it is printed."""

import re
from pathlib import Path

import pytest
import torch

from tests.inverse.strips import PULL, STEEL, measured, perfect, strip, worst_score
from torchdmol import Domain, Load, Material, Measurement, add_noise, fit_field, invert, synthesize
from torchdmol.inverse.parameters.imperfection import BUILDERS

PAGE = Path(__file__).resolve().parents[2] / "docs" / "architecture.md"
DISTORTION = 4e-7


@pytest.fixture
def add_block():
    """Runs the page's file, and takes its block away again after the test."""
    (source,), before = (
        re.findall(r"```python\n(.*?)```", PAGE.read_text(encoding="utf-8"), re.S),
        list(BUILDERS),
    )
    yield lambda: exec(compile(source, "lens.py", "exec"), {"__name__": __name__})
    BUILDERS[:] = before


def distorted(data):
    return Measurement(
        data.points, data.values + DISTORTION * data.points.square().sum(1, keepdim=True) * data.points
    )


def assert_it_is_found(fit):
    value, std = fit.imperfections["lens_distortion"]
    assert fit.trusted and abs(value - DISTORTION) < 3 * std < DISTORTION / 2


@pytest.mark.slow
def test_a_specimen_fits_the_new_block(add_block):
    given = strip("hole"), PULL, distorted(measured("hole", STEEL))
    without = invert(*given, unknowns=perfect(symmetry="isotropic"))
    assert "lens_distortion" not in without.imperfections and "has structure" in without.warnings[0]
    assert without.budget[0].source == "mismatch"
    add_block()
    fit = invert(*given, unknowns=perfect(symmetry="isotropic"))
    assert_it_is_found(fit)
    assert worst_score(fit, STEEL) < 3


def test_a_domain_fits_the_new_block(add_block):
    domain, steel = Domain(15, span_deg=(-180, 180)), Material(STEEL)
    clean = synthesize(domain, steel, Load([0, "0.03*sin(phi/2)"]), points=1500)
    add_block()
    assert_it_is_found(
        fit_field(domain, steel, Load("measured"), distorted(add_noise(clean, 0.005)), camera="fixed")
    )


def test_a_block_that_the_data_does_not_show_is_held(add_block):
    given = strip("hole"), PULL, measured("hole", STEEL)
    without = invert(*given, unknowns=perfect(symmetry="isotropic"))
    add_block()
    fit = invert(*given, unknowns=perfect(symmetry="isotropic"))
    assert ((fit.material.stiffness - without.material.stiffness).abs() <= 0.1 * without.std).all()
    assert torch.greater_equal(fit.std, 0.999 * without.std).all()
