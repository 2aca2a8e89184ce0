"""Load series: the combined fit, the elastic range, and what the steps share."""

import io
import math

import numpy as np
import pytest
import torch

from tests.inverse.strips import FORCE, SECTION, STEEL, clean, noise, perfect, strip, worst_score
from torchdmol import (
    AdamSettings,
    Domain,
    InputError,
    Load,
    Material,
    Materials,
    Measurement,
    RefineSettings,
    Step,
    Unknowns,
    fracture_parameters,
    invert_series,
    solve,
    synthesize,
)
from torchdmol.inverse.workflows.series.elastic_range import reasons_against
from torchdmol.inverse.workflows.series.response import Combination, StepRecord
from torchdmol.inverse.workflows.series.run import SeriesRun
from torchdmol.inverse.workflows.stages import Method

CELL, ISOTROPIC = Load(section=SECTION), perfect(symmetry="isotropic")


def steps_of(field, forces, *, preload=0.0, shared=0.0):
    common = shared * noise(field.values, 99)
    return [
        Step(
            field.with_values((force - preload) / FORCE * field.values + noise(field.values, k) + common),
            force,
        )
        for k, force in enumerate(forces)
    ]


def unreadable():
    raise InputError("step_3.csv does not exist.")


def test_a_preload_is_fitted_and_bad_steps_cost_only_their_rows():
    field = clean("plain", STEEL)
    steps = steps_of(field, [300, 900, 1500, 2100, 2700, 3300], preload=300)
    steps[2:2] = [Step(unreadable, 1200.0), Step(steps[3].data), Step(steps[3].data, 1300.0)]
    steps.append(Step(field.with_values(1.3 * field.values + noise(field.values, 50)), 3600.0))
    series = invert_series(strip("plain"), CELL, steps, unknowns=ISOTROPIC)
    kinds = [step.reason and step.reason.partition(":")[0] for step in series.steps]
    assert kinds == ["noise", None, "unreadable", "no force", "slipped", None, None, None, None, "yielded"]
    assert [step.used for step in series.steps] == [kind is None for kind in kinds]
    assert abs(series.preload.value - 300) < 3.5 * series.preload.std < 20
    assert worst_score(series.fit, STEEL) < 3.5 and series.fit.std[0, 2] < 0.002 * STEEL[2]
    assert series.steps[-1].modulus_ratio.value == pytest.approx(3300 / 3900, rel=0.01)


def test_the_user_can_choose_the_steps_and_the_preload():
    steps = steps_of(clean("plain", STEEL), [1000, 2000, 3000], preload=500)
    series = invert_series(strip("plain"), CELL, steps, unknowns=ISOTROPIC, use=[2], preload=500)
    assert [step.used for step in series.steps] == [False, False, True] and series.preload == (500, 0)
    assert worst_score(series.fit, STEEL) < 3.5


@pytest.mark.slow
def test_noise_in_the_reference_image_is_not_averaged_away():
    field = clean("plain", STEEL)
    own, shared = (
        invert_series(strip("plain"), CELL, steps_of(field, [FORCE] * 9, shared=size), unknowns=ISOTROPIC)
        for size in (0, 1)
    )
    assert own.shared_noise < 0.05 and shared.shared_noise == pytest.approx(0.5, abs=0.05)
    assert (shared.fit.std / own.fit.std)[0, 2] == pytest.approx(math.sqrt(10), rel=0.15)
    assert "taken as zero" in own.fit.warnings[-1]


def test_steps_may_have_other_points():
    specimen, truth = strip("plain"), Materials({"base": STEEL})
    generator, steps = torch.Generator().manual_seed(0), []
    for force in (1000, 2000, 3000):
        points = (2 * torch.rand(1500, 2, generator=generator).double() - 1) * torch.tensor([10, 12])
        values = force / 40 / 7e4 * points * torch.tensor([-0.3, 1])
        steps.append(Step(Measurement(points, values + noise(values, force)), force))
    fit = invert_series(specimen, CELL, steps, unknowns=ISOTROPIC).fit
    assert fit.trusted and worst_score(fit, STEEL) < 3.5 and fit.material.l1_error(truth, specimen) < 0.01


@pytest.mark.slow
def test_a_run_that_is_stopped_after_any_unit_goes_on_to_the_same_answer():
    given = strip("plain"), CELL, steps_of(clean("plain", STEEL), [1500, 3000])
    run = SeriesRun(*given, Method(ISOTROPIC))
    while not run.done:
        run.advance()
        torch.save(run.state_dict(), saved := io.BytesIO())
        run = SeriesRun(*given, Method(ISOTROPIC))
        run.load_state_dict(torch.load(io.BytesIO(saved.getvalue()), weights_only=True))
    resumed, whole = run.result(), invert_series(*given, unknowns=ISOTROPIC)
    assert (
        torch.equal(resumed.fit.material.stiffness, whole.fit.material.stiffness)
        and resumed.steps == whole.steps
    )


@pytest.mark.slow
def test_each_step_of_a_domain_has_its_own_k():
    domain, material = Domain(10, span_deg=(-180, 180)), Material(STEEL)
    load = Load(["0.004*cos(phi/2)", "0.02*sin(phi/2)"])
    field, exact = (
        synthesize(domain, material, load, points=1500),
        fracture_parameters(solve(domain, material, load)),
    )
    steps = [Step(step.data) for step in steps_of(field, [FORCE / 2, FORCE])]
    unknowns = Unknowns(sectors=2, known=[{"at_deg": 0, "E": 7e4}], refine_center=False, refine_faces=False)
    quick = {"adam": AdamSettings(iterations=2), "refine": RefineSettings(max_phases=1)}
    series = invert_series(domain, Load("measured"), steps, unknowns=unknowns, **quick)
    assert series.preload is None and worst_score(series.fit, STEEL) < 3.5
    for step, share in zip(series.steps, (0.5, 1), strict=True):
        (tip,) = step.tips
        assert abs(tip.K_I - share * exact.K_I) < 3.5 * tip.K_I_std < 0.1 * exact.K_I


def readings(forces, responses, std=1e-3):
    return [
        StepRecord(f, a, std, std, abs(a), 1.0, 1000, 0, 0.0) for f, a in zip(forces, responses, strict=True)
    ]


@pytest.mark.parametrize("sign", [1, -1])
def test_a_long_test_that_yields_gradually_and_unloads(sign):
    random, up, down = np.random.default_rng(0), np.linspace(0.01, 1, 900), np.linspace(1, 0.01, 300)
    responses = np.r_[up + 4 * (up - 0.4).clip(0) ** 2, down + 4 * 0.6**2] + 1e-3 * random.normal(size=1200)
    forces = np.r_[up, down] + 2e-3 * random.normal(size=1200)
    steps = readings(sign * forces, responses)
    used = np.array([reason is None for reason in reasons_against(steps)])
    assert used[20:330].mean() > 0.98 and not used[450:].any()
    joined = Combination.of([step for step, keep in zip(steps, used, strict=True) if keep], None)
    assert sign * joined.slope == pytest.approx(1, rel=0.01)


def test_an_elastic_test_with_a_noisy_load_cell_keeps_its_steps():
    random, forces = np.random.default_rng(1), np.linspace(0.1, 1, 200)
    steps = readings(forces + 0.003 * random.normal(size=200), forces - 0.05, 1e-5)
    assert sum(reason is None for reason in reasons_against(steps)) > 195
    joined = Combination.of(steps, None)
    assert abs(joined.preload - 0.05) < 3.5 * joined.preload_std < 0.003


@pytest.mark.parametrize(
    ("load", "forces", "options", "words"),
    [
        (Load(force=1, section=SECTION), [1], {}, "load.force cannot be given"),
        (CELL, [0, 0], {}, "Every force of the series is zero"),
        (CELL, [1, None], {"use": [1]}, "Step 2 is chosen, but has no force"),
        (CELL, [1], {"use": [3]}, "some of the 1"),
        (CELL, [None], {"preload": 5}, "needs the steps' forces"),
        (CELL, [1, 2], {}, "No step can be read. step_3.csv"),
    ],
)
def test_bad_input_names_its_cause(load, forces, options, words):
    with pytest.raises(InputError, match=words):
        invert_series(strip("plain"), load, [Step(unreadable, force) for force in forces], **options)
