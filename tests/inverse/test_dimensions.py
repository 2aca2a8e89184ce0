"""The drawn sizes as unknowns: which there are, how the mesh follows them, and what a fit makes of them."""

import numpy as np
import pytest
import torch

from tests.inverse.strips import PULL, STEEL, measured, noise, perfect, strip, worst_score
from torchdmol import InputError, Materials, Measurement, SolverError, Specimen, invert, synthesize
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.sizes import MAX_SIZES, sizes_of, workshop_std
from torchdmol.inverse.procedure import report

WINDOW = {"rectangle": [-12, -12, 12, 12]}


def plate(half=10.0, **parts):
    return Specimen({"rectangle": [-half, -40, half, 40]}, window=WINDOW, thickness=2, **parts)


def hole(x=1.0, y=0.0, radius=3.0, **more):
    return [{"center": [x, y], "radius": radius, **more}]


def slot(radius=1.5):
    return [{"polygon": [[-4, -2, radius], [4, -2, 1.5], [4, 2, 1.5], [-4, 2, 1.5]]}]


def vee(offset=0.0):
    """A sharp notch, whose upper face is moved out by ``offset``."""
    lift = offset * np.hypot(7, 3) / 7
    return [{"polygon": [[-11, -3], [-4 + 7 * lift / 6, lift / 2], [-11, 3 + lift]]}]


# Each is the drawing with one size changed by d.
CHANGED = {
    "hole_1_radius": lambda d: plate(holes=hole(radius=3 + d)),
    "hole_1_shift_x": lambda d: plate(holes=hole(x=10 + d)),
    "hole_1_shift_y": lambda d: plate(holes=hole(y=d), cracks=[[[1, 1], [7, 1]]]),
    "outline_width": lambda d: plate(10 + d / 2, holes=hole(x=9), cracks=[[[-11, 0], [-4, 2]]]),
    "hole_1_fillet_1_radius": lambda d: plate(holes=slot(1.5 + d)),
    "hole_1_edge_2_offset": lambda d: plate(holes=vee(d)),
    "region_1_radius": lambda d: plate(regions=[{"name": "insert", **hole(x=8, radius=4 + d)[0]}]),
}


@pytest.mark.parametrize("label", CHANGED)
def test_the_mesh_follows_a_size_onto_the_edges_of_the_changed_drawing(label):
    drawn, real = CHANGED[label](0.0), CHANGED[label](0.1)
    geometry = SpecimenGeometry.of(drawn, sizes=sizes_of(drawn, 0.05))
    step = torch.tensor([0.1 * (each == label) for each in geometry.dimensions.labels]).double()
    mesh = geometry.with_blocks(geometry.dimensions.moved(step)).space.mesh
    assert step.any() and mesh.rule[1].min() > 0
    for kind in {edge.kind for edge in drawn.plan.edges}:
        places = mesh.node_places[mesh.nodes.along(*mesh.layout.sides_on(drawn.plan.of_kind(kind)))].ravel()
        gaps = np.min([real.plan.strokes[edge].distance(places) for edge in real.plan.of_kind(kind)], 0)
        assert gaps.max() < 0.004


def test_only_what_shows_in_the_window_is_a_size():
    specimen = plate(holes=[*hole(), *hole(y=30)])
    drawn = {size.label: size.drawn for size in sizes_of(specimen, 0.05)}
    assert drawn == pytest.approx(
        {"outline_width": 20, "outline_width_shift": 0, "hole_1_radius": 3}
        | dict.fromkeys(("hole_1_shift_x", "hole_1_shift_y"), 0)
    )


def test_a_shape_may_have_its_own_deviation():
    own = sizes_of(plate(holes=hole(std=0.2)).placed(1j, 5), 0.0)
    assert {(size.label[:6], size.std) for size in own} == {("hole_1", 0.2)}
    assert all(size.label.startswith("outline") for size in sizes_of(plate(holes=hole(std=0)), 0.05))


def test_very_many_sizes_become_one_offset_for_each_kind():
    holes = [hole(x, y, 1)[0] for x in range(-6, 7, 3) for y in range(-9, 10, 3)]
    assert 3 * len(holes) > MAX_SIZES
    assert [size.label for size in sizes_of(plate(holes=holes), 0.05)] == ["outline_offset", "holes_offset"]


def test_the_default_is_a_workshops_in_any_unit():
    metres = Specimen({"rectangle": [0, 0, 0.03, 0.2]})
    assert workshop_std(plate(), 1.0) == pytest.approx(0.05)
    assert workshop_std(metres, 1e-3) == pytest.approx(5e-5)
    assert workshop_std(metres, None) == pytest.approx(0.002 * 0.03)


@pytest.mark.parametrize(
    "parts", [{"dimension_std": -1}, {"holes": hole(std=-0.1)}, {"holes": hole(std="a")}]
)
def test_a_deviation_that_cannot_be_is_refused(parts):
    with pytest.raises(InputError, match="std"):
        plate(**parts)


@pytest.mark.slow
@pytest.mark.parametrize(("radius", "is_noted"), [(3.05, False), (3.4, True)])
def test_the_data_finds_a_radius_that_is_off_the_drawing(radius, is_noted):
    field = synthesize(plate(holes=hole(radius=radius)), Materials({"base": STEEL}), PULL, points=3000)
    data = Measurement(field.points, field.values + noise(field.values, 1) / 4, unit="mm")
    unknowns = perfect(symmetry="isotropic")
    fit, held = (
        invert(plate(holes=hole(), dimension_std=std), PULL, data, unknowns=unknowns) for std in (None, 0)
    )
    found = fit.imperfections["hole_1_radius"]
    assert found.value == pytest.approx(radius, abs=3.5 * found.std) and found.std < 0.01
    assert fit.trusted and worst_score(fit, STEEL) < 3 < worst_score(held, STEEL) + 3 * (not held.trusted)
    assert any("The data puts hole_1_radius" in note for note in fit.warnings) == is_noted


def test_a_width_that_the_data_cannot_tell_widens_the_error_bars_by_its_share():
    """In a plain strip the modulus is F / (w t ε)."""
    data = measured("plain", STEEL)
    fit = invert(strip("plain", dimension_std=0.2), PULL, data, unknowns=perfect(symmetry="isotropic"))
    assert fit.budget[0].source == "dimensions" and fit.budget[0].relative_std == pytest.approx(
        0.01, rel=0.03
    )


@pytest.mark.slow
def test_a_drawing_that_is_far_beyond_its_tolerance_is_not_trusted():
    specimen = plate(holes=hole(radius=2.7), dimension_std=0.01)
    fit = invert(specimen, PULL, measured("hole", STEEL), unknowns=perfect(symmetry="isotropic"))
    assert not fit.trusted and any("specimen.dimension_std" in note for note in fit.warnings)


@pytest.mark.slow
def test_the_free_fit_stands_if_the_held_one_cannot_be_solved(monkeypatch):
    def folded(*_):
        raise SolverError("The mesh folds over.")

    specimen, data = strip("hole"), measured("hole", STEEL)
    data = Measurement(data.points, data.values, unit="mm")
    usual = invert(specimen, PULL, data)
    monkeypatch.setattr(report, "_holding", folded)
    free = invert(specimen, PULL, data)
    assert free.trusted and worst_score(free, STEEL) < 3 and (free.std <= 1.01 * usual.std).all()
    assert not torch.equal(free.material.stiffness, usual.material.stiffness)
