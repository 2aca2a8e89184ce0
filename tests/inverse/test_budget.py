"""The budget and the grade, against closed forms; and the sources that need no geometry."""

import math
from dataclasses import replace

import pytest
import torch

from experiments import laboratory
from tests.inverse.strips import FORCE, PULL, SECTION, STEEL, measured, perfect, strip, worst_score
from tests.problems import williams
from torchdmol import (
    Domain,
    InputError,
    Load,
    Material,
    Measurement,
    Step,
    Unknowns,
    fit_field,
    invert,
    invert_series,
)
from torchdmol.inverse.budget import budget_lines, grade_of
from torchdmol.inverse.synthetic import sensor_grid

STRAIN = FORCE / 40 / 7e4
FIXED = perfect(symmetry="isotropic")


def as_measured(data):
    return Measurement(data.points, data.values, unit="mm")


def lines_of(fit):
    return {line.source: line.relative_std for line in fit.budget}


def test_the_lines_follow_their_formula():
    values = torch.tensor([10.0, -4.0])
    lines = budget_lines(values, {"noise": torch.tensor([9.0, 1.0]), "load": torch.tensor([16.0, 0.0])})
    assert [line.source for line in lines] == ["load", "noise"]
    expected = [math.sqrt(6 * 16 / 5) / 14, math.sqrt(6 * (9 / 5 + 1)) / 14]
    assert [line.relative_std for line in lines] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("bound", "trusted", "grade"),
    [
        (0.03, True, "good"),
        (0.1, True, "fair"),
        (0.11, True, "poor"),
        (0.01, False, "failed"),
        (None, None, None),
    ],
)
def test_the_grade(bound, trusted, grade):
    assert grade_of(bound, trusted) == grade


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["plain", "hole"])
@pytest.mark.parametrize("load", [PULL, Load()])
def test_the_lines_add_in_squares_to_half_the_bound(kind, load):
    fit = invert(strip(kind), load, as_measured(measured(kind, STEEL)))
    sizes = list(lines_of(fit).values())
    assert fit.relative_bound == pytest.approx(2 * float(fit.std.sum() / fit.material.stiffness.abs().sum()))
    assert math.hypot(*sizes) == pytest.approx(fit.relative_bound / 2) and sizes == sorted(
        sizes, reverse=True
    )
    assert all(line.advice.endswith(".") and "apart from" not in line.advice for line in fit.budget)


@pytest.mark.slow
def test_only_measured_data_has_the_flaws_of_a_real_test():
    data = measured("hole", STEEL)
    synthetic, real = (
        invert(strip("hole"), PULL, each, unknowns=FIXED) for each in (data, as_measured(data))
    )
    assert set(lines_of(synthetic)) == {"noise"}
    assert set(lines_of(real)) == {"noise", "dimensions", "temperature", "finite strain"}
    unknowns = replace(FIXED, thermal_strain_std=0, finite_strain=False)
    exact = invert(strip("hole", dimension_std=0), PULL, as_measured(data), unknowns=unknowns)
    assert torch.equal(exact.std, synthetic.std)


def test_each_source_of_a_plain_strip_has_its_closed_form():
    """E = F / (w t ε). A thermal strain adds to ε, and Green's strain differs from it by the order of ε."""
    load = Load(force=FORCE, force_std=0.004 * FORCE, section=SECTION)
    fit = invert(strip("plain"), load, as_measured(measured("plain", STEEL)), unknowns=FIXED)
    expected = {"load": 0.004, "dimensions": 0.05 / 20, "temperature": 1e-5 / STRAIN, "finite strain": STRAIN}
    for source, share in expected.items():
        alone = replace(fit, covariance=fit.sources[source]).engineering_constants()[0]["E1"]
        assert alone.std / alone.value == pytest.approx(share, rel=0.05), source


def test_a_stated_thermal_strain_is_taken_out_of_one_field_and_of_a_series():
    def warm(share, seed):
        data = measured("plain", STEEL, seed=seed)
        return data.with_values(share * data.values + 1e-4 * data.points)

    told, steps = (
        replace(FIXED, thermal_strain=1e-4),
        [Step(warm(s, k), s * FORCE) for k, s in enumerate((0.5, 0.8, 1))],
    )
    assert worst_score(invert(strip("plain"), PULL, warm(1, 0), unknowns=FIXED), STEEL) > 20
    assert worst_score(invert(strip("plain"), PULL, warm(1, 0), unknowns=told), STEEL) < 3
    series = invert_series(strip("plain"), Load(section=SECTION), steps, unknowns=told, preload=0)
    assert worst_score(series.fit, STEEL) < 3


def test_with_the_stiffness_given_the_budget_is_that_of_k():
    domain = Domain(15, span_deg=(-180, 180))
    points = sensor_grid(domain, 2000)
    data = laboratory.smoothed_noise(Measurement(points, williams(points, 800, 200, -150)), 0, "box")
    fit = fit_field(domain, Material.from_phases([{"E": 7e4, "nu": 0.3}]), Load("measured"), data)
    tip = fit.fracture()
    assert fit.relative_bound == pytest.approx(2 * (tip.K_I_std + tip.K_II_std) / (tip.K_I + tip.K_II))
    assert {"noise", "camera", "finite strain"} <= set(lines_of(fit)) and fit.grade == "good"


@pytest.mark.parametrize(
    "keys", [{"thermal_strain": 3}, {"thermal_strain_std": -1e-5}, {"finite_strain": "no"}]
)
def test_settings_that_cannot_be_are_refused(keys):
    with pytest.raises(InputError, match=f"data.{next(iter(keys))}"):
        Unknowns(**keys)


def test_rounding_in_the_parts_of_a_held_value_adds_nothing():
    values = torch.tensor([1.0, 3.0], dtype=torch.float64)
    parts = {"noise": values.new_tensor([1e-22, 9e-4]), "camera": values.new_tensor([-1e-22, 16e-4])}
    lines = {line.source: line.relative_std for line in budget_lines(values, parts)}
    assert lines == pytest.approx({"noise": 0.03 / 4, "camera": 0.04 / 4})
