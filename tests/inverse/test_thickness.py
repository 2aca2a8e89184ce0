"""Regions with a thickness of their own, against closed forms and another solver's field."""

import pytest
import torch

import torchdmol as td
from tests.inverse.strips import PULL, STEEL, noise, perfect, strip
from tests.problems import tensor
from tests.shared_data import shared_measurement

BAR = {"rectangle": [0, 0, 40, 10]}
THIN = {"name": "thin", "rectangle": [20, -1, 41, 11], "thickness": 1, "same_as": "base"}


def test_a_stepped_bar_has_each_parts_own_stress():
    bar, material = td.Specimen(BAR, regions=[THIN], thickness=4), td.Materials({"base": {"E": 100, "nu": 0}})
    for pull in ({"force": [80, 0]}, {"traction": [8, 0]}):
        ends = [td.EdgeLoad([[0, 0], [0, 10]], displacement=[0, 0]), td.EdgeLoad([[40, 0], [40, 10]], **pull)]
        solution = td.solve(bar, material, td.Load(edges=ends), order=8, elements=8)
        points = tensor([[10, 5], [19.99, 0.01], [20.01, 0.01], [40, 5]])
        assert solution.stress(points)[:, 0].tolist() == pytest.approx([2, 2, 8, 8])
        assert float(solution.displacement(points)[3, 0]) == pytest.approx(20 * 0.02 + 20 * 0.08)
    assert bar.names == ("base",) and bar.region_sheets[0].area == pytest.approx(400)


@pytest.mark.slow
def test_a_crack_in_a_thin_part_has_the_k_of_a_strip_of_that_thickness():
    gauge = {"name": "gauge", "rectangle": [-11, -32, 11, 32], "thickness": 2, "same_as": "base"}
    shouldered = strip("crack", regions=[gauge], thickness=5, window={"rectangle": [-11, -36, 11, 36]})
    material = td.Materials({"base": STEEL})
    load = td.Load(edges=[td.EdgeLoad([[-10, y], [10, y]], force=[0, 75 * y]) for y in (-40, 40)])
    expected = td.fracture_parameters(td.solve(strip("crack").whole(), material, load))[0].K_I
    assert (
        pytest.approx(expected, rel=0.003)
        == td.fracture_parameters(td.solve(shouldered.whole(), material, load))[0].K_I
    )
    field = td.synthesize(shouldered, material, PULL, points=2500)
    data = field.with_values(field.values + noise(field.values, 0))
    fit = td.invert(shouldered, PULL, data, unknowns=perfect(symmetry="isotropic"))
    tip = fit.fracture()[0]
    assert torch.allclose(fit.material["base"], STEEL, rtol=0.01, atol=1e-6)
    assert abs(tip.K_I - expected) < 4 * tip.K_I_std + 0.003 * expected and 0 < tip.K_I_std < 0.01 * expected


@pytest.mark.slow
def test_a_thinned_centre_is_one_material():
    corners = [[15, 15], [15, 70], [-15, 70], [-15, 15], [-70, 15], [-70, -15]]
    cross = td.Specimen(
        {"polygon": [*corners, *([-x, -y] for x, y in corners)]},
        regions=[{"name": "centre", "rectangle": [-10, -10, 10, 10], "thickness": 1, "same_as": "base"}],
        window={"rectangle": [-34, -34, 34, 34]},
        thickness=2,
    )
    arms = [td.Reading([[25, -15], [25, 15]], force=6000), td.Reading([[-15, 25], [15, 25]], force=3000)]
    data = shared_measurement("faults/fits/thin_centre.csv")
    fit = td.invert(cross, td.Load(sections=arms), data, unknowns=td.Unknowns(symmetry="isotropic"))
    (constants,) = fit.engineering_constants()
    assert fit.trusted and constants["E1"].value == pytest.approx(70000, rel=0.015)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"regions": [THIN]}, "needs specimen.thickness"),
        ({"regions": [THIN | {"thickness": 0}], "thickness": 1}, "must be positive"),
        ({"regions": [THIN | {"same_as": "weld"}], "thickness": 1}, "material of its own: base"),
        ({"regions": [THIN | {"name": "base"}], "thickness": 1}, "a name of its own"),
        ({"regions": [THIN, THIN | {"thickness": 2}], "thickness": 1}, "the same thickness"),
    ],
)
def test_bad_regions_name_their_cause(keys, message):
    with pytest.raises(td.InputError, match=message):
        td.Specimen(BAR, **keys)
