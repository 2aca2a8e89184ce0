"""A specimen's analytic sensitivities, against differences of its own exact prediction."""

from dataclasses import replace

import pytest
import torch

from torchdmol import Load, Measurement, Reading, Specimen, Unknowns
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.load_factor import LoadFactor
from torchdmol.inverse.parameters.stiffness import Stiffness
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.model.stiffness import orthotropic

STRIP = {
    "outline": {"rectangle": [-10, -30, 10, 30]},
    "window": {"rectangle": [-11, -10, 11, 10]},
    "thickness": 1,
}
PARTS = {
    "a crack from a hole": {"holes": [{"center": [-2, 0], "radius": 3}], "cracks": [[[-2, 0], [5, 2]]]},
    "two tips": {"cracks": [[[-4, -1], [3, 2]]]},
    "an interface crack": {
        "cracks": [[[-11, 0], [-2, 0]]],
        "regions": [{"name": "top", "rectangle": [-12, 0, 12, 40]}],
    },
}


@pytest.mark.parametrize("name", PARTS)
def test_the_jacobian_is_that_of_the_projected_residual(name):
    specimen = Specimen(**STRIP, **PARTS[name])
    points = specimen_grid(specimen, 900) + torch.tensor([0.013, 0])  # off the sides, where slopes jump
    values = 1e-3 * torch.stack([0.2 * points[:, 1], points[:, 1] + 0.02 * points.prod(1)], 1)
    load = Load(force=50, section=[[-10, 7], [10, 7]])
    problem = SpecimenProblem(specimen, load, Measurement(points, values), Unknowns())
    rows = [coordinates.log(orthotropic(3e3 * k, 1e3, 600, 0.3, angle_deg=25 * k)) for k in (1, 2)]
    phases = tuple(Phase.near(row, "anisotropic") for row in rows[: len(specimen.names)])
    extras = (LoadFactor(values=points.new_zeros(1), std=0.01), *problem.additive_blocks())
    model = SpecimenModel(stiffness=Stiffness.about(phases, 7.0), geometry=problem.geometry, extras=extras)
    data = replace(DataSet.of(points, values, covered=model.covers(points)), resultants=problem.resultants)
    own = Misfit.of(model, [data]).exact().terms[0].at(points)
    data = replace(data, all_values=own, assumed_variance=0.0)
    (term,) = Misfit.of(model, [data]).exact().terms

    def residual(step):
        return Misfit.of(model.moved(step), [data]).exact().terms[0].residual

    generator = torch.Generator().manual_seed(0)
    for block in model.blocks:
        way = model.layout.embed(block.name, 1e-6 * torch.randn(block.size, generator=generator).double())
        change = (residual(-way) - residual(way)) / 2
        assert (
            block.size
            and (term.jacobian.columns.apply(way[:, None])[..., 0] - change).norm() < 0.02 * change.norm()
        )


def test_a_data_set_meets_several_conditions_on_its_load():
    """A normal force, a shear force and a moment, against the fitted stress summed along the section."""
    specimen, line = Specimen(**STRIP, holes=[{"center": [2, 0], "radius": 3}]), [[-10, 7], [10, 7]]
    points, readings = specimen_grid(specimen, 900), torch.tensor([50.0, -4.0, 30.0]).double()
    kinds = [{"force": 50}, {"force": -4, "direction_deg": 0}, {"moment": 30, "about": [0, 7]}]
    load = Load(sections=[Reading(line, **each) for each in kinds])
    sections = tuple(Section.of(specimen, load, number) for number in range(3))
    phase = Phase.near(coordinates.log(orthotropic(3e3, 1e3, 600, 0.3, angle_deg=25)), "anisotropic")
    model = SpecimenModel(
        stiffness=Stiffness.about((phase,), 7.0),
        geometry=SpecimenGeometry.of(specimen, sections),
        extras=(LoadFactor(values=points.new_zeros(1), std=0.01),),
    ).on_level(2)
    data = replace(DataSet.of(points, 2e-3 * points * torch.tensor([-0.3, 1])), resultants=readings)
    smooth_cuts = replace(data, assumed_variance=1e3 * data.spread)
    solution = Misfit.of(model, [smooth_cuts]).exact().terms[0].field.solution
    x = torch.linspace(-10, 10, 4001).double()
    _, pull, shear = solution.stress(torch.stack([x, 7 + 0 * x], 1)).T
    summed = torch.trapezoid(torch.stack([pull, shear, x * pull]), x)
    assert summed.tolist() == pytest.approx(readings.tolist(), abs=0.3)
