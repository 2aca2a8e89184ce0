"""A sample of the random drawings of ``experiments/studies/meshes.py``."""

import re

import pytest
from pytest import approx

from experiments.drawings import PATCH_LIMIT, patch_error, random_drawing
from torchdmol import InputError, Specimen


@pytest.mark.slow
def test_each_passes_the_patch_test_or_is_refused_with_a_place():
    meshed = 0
    for seed in range(15):
        try:
            specimen = Specimen(**random_drawing(seed))
            error, mesh = patch_error(specimen)
        except InputError as refusal:
            assert re.search(r"\(\S+, \S+\)|x from", str(refusal)), seed
            continue
        area = float(mesh.rule[1].sum()) + sum(cell.mesh.domain.area() for cell in mesh.cells)
        assert error < PATCH_LIMIT and area == approx(specimen.area(), rel=1e-5), seed
        meshed += 1
    assert meshed >= 10


@pytest.mark.parametrize("seed", [2124, 3256], ids=["centre beyond the window", "no room before the arc"])
def test_thin_triangles_on_an_arc(seed):
    error, mesh = patch_error(Specimen(**random_drawing(seed)))
    assert error < PATCH_LIMIT and len(mesh) < 1000


@pytest.mark.slow
def test_a_ligament_that_needs_too_many_triangles():
    slots = [{"rectangle": [1, 1 + k / 2, 9, 1.4985 + k / 2]} for k in range(12)]
    with pytest.raises(InputError, match=r"limit of 60,000 triangles, and is finest at \(\S+, \S+\)"):
        patch_error(Specimen({"rectangle": [0, 0, 10, 8]}, holes=slots))
