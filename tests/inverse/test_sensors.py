"""A specimen's sensor matrix, and what fits share or free to be quick and small."""

from dataclasses import replace

import pytest
import torch
from torch.testing import assert_close

from tests.inverse.strips import LAMINA, PULL, STEEL, clean, measured, noise, strip
from torchdmol import Unknowns, invert
from torchdmol.forward.body.locating import Located
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.start import plain_model
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.workflows.regions import fit_specimen

ISOTROPIC = Unknowns(symmetry="isotropic")


def first_term(kind, **changes):
    problem = SpecimenProblem(strip(kind), PULL, measured(kind, STEEL), ISOTROPIC)
    model = replace(plain_model(problem), geometry=problem.geometry)
    return Misfit.of(model, [replace(problem.data_set(0), **changes)]).terms[0]


@pytest.mark.parametrize("kind", ["hole", "crack"])
def test_the_gram_matrix_is_that_of_the_weighted_rows(kind):
    points, generator = field_of(first_term(kind)).points, torch.Generator().manual_seed(0)
    used = torch.rand(points.located.count, generator=generator) < 0.8
    roots = 0.5 + torch.rand(int(used.sum()), generator=generator).double()
    fields = torch.randn(2 * points.matrix.shape[1], 3, generator=generator).double()
    sensors = points.masked(used, roots)
    assert_close(sensors.read(fields), roots[:, None, None] * points.read(fields)[used])
    assert_close(sensors.weigh(fields), sensors.spread(sensors.read(fields)))


def test_the_gradient_in_curved_triangles_is_the_solutions_own():
    field = field_of(first_term("hole"))
    expected = field.solution.at(field.points.located, "gradient").view(-1, 2, 2)
    assert_close(
        field.points.gradient(field.solution.nodal), expected, rtol=0, atol=1e-9 * expected.abs().max()
    )


def test_weights_scale_the_sensitivity_to_the_geometry_as_they_do_the_data():
    count = len(measured("hole", STEEL))
    weights = {
        "weights": torch.linspace(0.5, 2, count).double(),
        "component_weights": torch.tensor([0.3, 2.0]).double(),
    }
    plain, weighted = first_term("hole"), first_term("hole", **weights)
    field = replace(field_of(weighted), on_cuts=field_of(plain).on_cuts)
    eye = torch.eye(plain.model.layout.size).double()
    expected = weighted.data.whitened(plain.sensitivities(plain.field).apply(eye))
    assert plain.model.geometry.is_free
    assert_close(weighted.sensitivities(field).apply(eye), expected)


def test_a_field_that_counts_as_very_large_gives_the_same_answer(monkeypatch):
    """It is first fitted on a sample, and its large arrays are freed and worked out again."""
    data = measured("hole", LAMINA)
    usual = invert(strip("hole"), PULL, data)
    for module in ("solve.misfit", "workflows.regions", "bodies.specimen.field", "statistics.outliers"):
        monkeypatch.setattr(f"torchdmol.inverse.{module}.LARGE_FIELD", 1000)
    for module in ("solve.misfit", "observation.data"):
        monkeypatch.setattr(f"torchdmol.inverse.{module}.SEARCH_POINTS", 700)
    large = invert(strip("hole"), PULL, data)
    assert large.trusted and len(large.data) == len(usual.data)
    assert ((large.material.stiffness - usual.material.stiffness).abs() < 0.2 * usual.std).all()
    assert_close(large.std, usual.std, rtol=0.1, atol=0)


def test_realizations_share_their_meshes_and_first_points_and_keep_their_own_answers(monkeypatch):
    field = clean("hole", STEEL)
    values = torch.stack([field.values + noise(field.values, seed) for seed in (0, 1)])
    problem = SpecimenProblem(strip("hole"), PULL, field.with_values(values), ISOTROPIC)
    alone = invert(strip("hole"), PULL, field.with_values(values[1]), unknowns=ISOTROPIC)
    first_mesh = problem.geometry.meshed.mesh
    fit_specimen(problem, 0)
    locate, meshes = Located.of, []
    monkeypatch.setattr(Triangulation, "of", None)
    monkeypatch.setattr(Located, "of", lambda mesh, *more: meshes.append(mesh) or locate(mesh, *more))
    second = fit_specimen(problem, 1)
    assert sum(mesh.nodes is first_mesh.nodes for mesh in meshes) == 1  # once, for the points by the edges
    assert torch.equal(second.material.stiffness, alone.material.stiffness)
