"""The stiffness as a function of position."""

import copy
import json
from dataclasses import replace
from functools import cache

import pytest
import shapely
import shapely.affinity
import torch

from tests.inverse.strips import LAMINA, PULL, STEEL, measured, noise, perfect, strip
from tests.shared_data import shared_file, shared_measurement
from torchdmol import (
    EnergyFunctional,
    InputError,
    Load,
    MapSettings,
    Materials,
    Measurement,
    SolverSettings,
    Specimen,
    Unknowns,
    invert,
    invert_map,
    synthesize,
    total_variation,
)
from torchdmol.inverse.bodies.map.jacobian import MapJacobian
from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.workflows.maps.adam import MapAdam
from torchdmol.inverse.workflows.maps.problem import MapProblem
from torchdmol.model.stiffness import directional_modulus

CENTER, RADIUS = [2.0, -1.0], 4.0
ISOTROPIC, QUICK = perfect(symmetry="isotropic"), MapSettings(cells=400, iterations=25)
FEW = SolverSettings(elements=150)


@cache
def with_disc(*inside):
    specimen = strip("plain", regions=[{"name": "disc", "center": CENTER, "radius": RADIUS}])
    truth = Materials({"base": STEEL, "disc": torch.tensor(inside, dtype=torch.float64)})
    field = synthesize(specimen, truth, PULL, points=2000)
    return field.with_values(field.values + 0.3 * noise(field.values, 1))


def scaled_disc(factor):
    return with_disc(*(factor * STEEL).tolist())


@cache
def mapped(factor):
    return invert_map(strip("plain"), PULL, scaled_disc(factor), unknowns=ISOTROPIC, settings=QUICK)


def test_adam_takes_fewer_steps_before_a_refinement_unless_they_are_given():
    assert MapSettings().steps < MapSettings(refine=False).steps
    assert MapSettings(iterations=0).steps == MapSettings(iterations=0, refine=False).steps == 0


@pytest.mark.slow
@pytest.mark.parametrize("factor", [0.4, 3.0])
def test_a_disc_is_found_with_its_stiffness_and_outline(factor):
    fit = mapped(factor)
    assert fit.material.names == ("base", "region_1") and fit.trusted
    truth = STEEL[0] * torch.tensor([1, factor])
    assert ((fit.material.stiffness[:, 0] - truth).abs() < 4 * fit.std[:, 0]).all()
    assert (fit.std[:, 0] < 0.15 * truth).all()
    (outline,) = fit.outlines
    found, disc = shapely.Polygon([v[:2] for v in outline["polygon"]]), shapely.Point(CENTER).buffer(RADIUS)
    assert (found & disc).area > 0.75 * (found | disc).area


@pytest.mark.slow
def test_the_outlines_serve_an_ordinary_inversion():
    fit = invert(strip("plain", regions=mapped(0.4).outlines), PULL, scaled_disc(0.4), unknowns=ISOTROPIC)
    assert (fit.material.stiffness[:, 0] / STEEL[0]).tolist() == pytest.approx([1, 0.4], rel=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hole", "crack"])
def test_a_uniform_specimen_comes_out_uniform(kind):
    fit = invert_map(strip(kind), PULL, measured(kind, LAMINA), unknowns=perfect(), settings=QUICK)
    assert fit.material.names == ("base",) and not fit.outlines and fit.trusted
    assert fit.factor.log().abs().max() < 0.03
    assert ((fit.material.stiffness[0] - LAMINA).abs() < 4 * fit.std[0]).all()


@pytest.mark.slow
def test_a_drawing_that_is_off_is_placed_and_makes_no_region():
    data = measured("hole", STEEL)
    data = Measurement(data.points + torch.tensor([0.25, -0.2]), data.values)
    fit = invert_map(strip("hole"), PULL, data, unknowns=Unknowns(symmetry="isotropic"), settings=QUICK)
    assert not fit.outlines and any("shifted by" in warning for warning in fit.warnings)
    assert fit.solution.specimen.sheet.centroid.coords[0] == pytest.approx(
        shapely.affinity.translate(strip("hole").sheet, 0.25, -0.2).centroid.coords[0], abs=0.08
    )


@pytest.mark.slow
def test_what_the_load_does_not_strain_is_unresolved():
    """A tab on the side of a strip carries no load."""
    tab = [[-10, -40], [10, -40], [10, -2], [24, -2], [24, 3], [10, 3], [10, 40], [-10, 40]]
    specimen = Specimen({"polygon": tab}, window={"rectangle": [-11, -12, 25, 12]}, thickness=2)
    field = synthesize(specimen, Materials({"base": STEEL}), PULL, points=2000)
    data = field.with_values(field.values + 0.3 * noise(field.values, 2))
    fit = invert_map(specimen, PULL, data, unknowns=ISOTROPIC, settings=QUICK)
    assert fit.resolved[fit.cell_at([[0, 0], [21, 0.5]])].tolist() == [True, False]


@pytest.mark.slow
def test_with_two_moduli_free_a_change_of_shear_alone_is_found():
    bulk, shear = (STEEL[0] + STEEL[3]) / 2, STEEL[2] / 2
    data = with_disc(*torch.stack([bulk + shear, bulk + shear, shear, bulk - shear]).tolist(), 0, 0)
    settings = replace(QUICK, free="isotropic")
    inside = invert_map(strip("plain"), PULL, data, unknowns=ISOTROPIC, settings=settings).material[
        "region_1"
    ]
    assert float(inside[2] / shear) == pytest.approx(1, abs=0.1)
    assert float((inside[0] + inside[3]) / 2 / bulk) == pytest.approx(1, abs=0.15)


def test_with_no_force_a_map_gives_ratios():
    settings = replace(QUICK, refine=False)
    fit = invert_map(strip("plain"), Load(), scaled_disc(0.4), unknowns=ISOTROPIC, settings=settings)
    assert fit.relative and fit.uncertainty is None
    assert float(fit.factor[fit.cell_at([CENTER])]) == pytest.approx(0.4, abs=0.12)


def stage_for(values, kind="plain"):
    data = scaled_disc(0.4) if kind == "plain" else measured(kind, STEEL)
    whole = SpecimenProblem(strip(kind), PULL, data.with_values(values(data.values)), ISOTROPIC)
    return MapAdam(MapProblem(whole, MapSettings(cells=100, iterations=6)))


def test_a_resumed_stage_takes_the_same_steps():
    first, second = (stage_for(lambda values: values) for _ in range(2))
    for _ in range(3):
        first.step()
    second.load_state_dict(copy.deepcopy(first.state_dict()))
    for _ in range(3):
        first.step(), second.step()
    assert second.done and torch.allclose(first.stiffness(), second.stiffness(), rtol=1e-12)


def test_a_realization_does_not_feel_the_rest_of_its_batch():
    alone = stage_for(lambda values: values)
    batch = stage_for(lambda values: torch.stack([values, values + noise(values, 5)]))
    while not alone.done:
        alone.step(), batch.step()
    assert torch.allclose(alone.values[0], batch.values[0], atol=1e-6)
    assert not torch.allclose(batch.values[0], batch.values[1], atol=1e-3)


@pytest.mark.parametrize("kind", ["plain", "crack"])
def test_the_jacobian_is_that_of_finite_differences(kind):
    problem = stage_for(lambda values: values, kind).problem
    shape, generator = (len(problem.cells), 1), torch.Generator().manual_seed(0)
    values, change = 0.2 * torch.randn(2, *shape, generator=generator, dtype=torch.float64)
    common = {"stiffness": problem.uniform[0].model.stiffness, "geometry": problem.geometry}

    def misfit(step):
        model = MapModel(**common, values=values + step * change, directions=problem.settings.directions)
        return Misfit.of(model, [problem.data_set(0)]).exact()

    jacobian = MapJacobian(misfit(0))
    expected = jacobian.unexplained(
        (misfit(-1e-3).terms[0].residual - misfit(1e-3).terms[0].residual)[..., None]
    )
    found = jacobian.apply(change[..., None])
    assert (found - expected / 2e-3).norm() < 0.05 * found.norm()
    probe = jacobian.unexplained(noise(found, 3))
    assert float((jacobian.adjoint(probe)[..., 0] * change).sum()) == pytest.approx(
        float((probe * jacobian.raw(change[..., None])).sum())
    )


@pytest.mark.parametrize("kind", ["hole", "crack"])
def test_the_energy_of_a_specimen_has_its_exact_gradient(kind):
    energy = EnergyFunctional(
        strip(kind), PULL, measured(kind, STEEL), Materials({"base": STEEL}), solver=FEW
    )
    generator = torch.Generator().manual_seed(0)
    spread, change = torch.randn(2, len(energy.cells), 6, generator=generator, dtype=torch.float64)
    stiffness = (STEEL + 500 * spread).requires_grad_()
    (gradient,) = torch.autograd.grad(energy(stiffness), stiffness)
    difference = (energy(stiffness + 10 * change) - energy(stiffness - 10 * change)).detach() / 20
    assert float((gradient * change).sum()) == pytest.approx(float(difference), rel=1e-3)


def test_the_force_gives_the_scale_of_the_energy():
    energy = EnergyFunctional(
        strip("hole"), PULL, measured("hole", STEEL), Materials({"base": STEEL}), solver=FEW
    )
    assert energy.scale(STEEL.expand(len(energy.cells), 6) / 7) == pytest.approx(7, rel=0.02)


def test_the_variation_of_one_cell_is_its_perimeter_times_the_jump():
    energy = EnergyFunctional(strip("plain"), PULL, scaled_disc(0.4), Materials({"base": STEEL}), solver=FEW)
    stiffness = STEEL.repeat(len(energy.cells), 1)
    cell = int(energy.cells.centers.norm(dim=1).argmin())
    corners = energy.solve(stiffness).mesh.places[cell, :3]
    stiffness[cell, [0, 4]] += torch.tensor([2.0, -3.0])
    perimeter = abs(corners - corners[[1, 2, 0]]).sum()
    assert float(total_variation(stiffness, strip("plain"), elements=150)) == pytest.approx(5 * perimeter)
    with pytest.raises(InputError, match="elements"):
        total_variation(stiffness, strip("plain"), elements=400)


@pytest.mark.parametrize(
    ("kind", "keys", "message"),
    [
        ("weld", {}, "specimen.regions"),
        ("plain", {"settings": MapSettings(cells=10)}, "from 50 to"),
        ("plain", {"unknowns": Unknowns(symmetry="auto")}, "material.symmetry"),
    ],
)
def test_bad_input_is_named(kind, keys, message):
    with pytest.raises(InputError, match=message):
        invert_map(strip(kind), PULL, scaled_disc(0.4), **keys)


@pytest.mark.slow
def test_another_solvers_soft_patch_is_mapped():
    (patch,) = json.loads(shared_file("specimens/soft_patch/truth.json").read_text())["regions"]
    window = {"rectangle": [-27, -30, 27, 30]}
    specimen = Specimen({"rectangle": [-25, -70, 25, 70]}, window=window, thickness=3)
    load = Load(force=2400, section=[[-25, 22], [25, 22]])
    data = shared_measurement("specimens/soft_patch/step_1.csv")
    fit, alone = (
        invert_map(specimen, load, data, unknowns=Unknowns(symmetry="isotropic"), settings=settings)
        for settings in (None, MapSettings(refine=False))
    )

    inside = torch.from_numpy(shapely.contains_xy(shapely.Polygon(patch["polygon"]), *data.points.numpy().T))
    truth = torch.where(inside, 1600, 3200)
    refined, first = (
        directional_modulus(each.stiffness[each.cell_at(data.points)], 0) for each in (fit, alone)
    )
    assert fit.trusted and len(fit.outlines) == 1
    assert (refined - truth).abs().sum() < 0.015 * truth.sum()
    assert float(refined[inside].median()) == pytest.approx(1600, rel=0.03)
    assert float(first[inside].median()) == pytest.approx(1600, rel=0.1)
