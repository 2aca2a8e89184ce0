"""No argument is ignored in silence, and every keyword of a public function is named and typed."""

import inspect
import warnings
from typing import get_overloads

import pytest

import torchdmol as td
from tests.inverse.strips import PERFECT, PULL, STEEL, measured, strip
from torchdmol.forward.api import SolveOptions
from torchdmol.inverse.api import FieldOptions, InvertOptions
from torchdmol.inverse.workflows.stages import Method, Stages

VERBS = [name for name in td.__all__ if inspect.isfunction(getattr(td, name))]
DOMAIN, LOAD = td.Domain(1.0), td.Load([1, 1], body_force=[1, 1])


@pytest.mark.parametrize("name", VERBS)
def test_each_keyword_is_named_and_typed(name):
    parameters = inspect.signature(getattr(td, name)).parameters.values()
    assert all(each.kind != each.VAR_KEYWORD and each.annotation is not each.empty for each in parameters)


@pytest.mark.parametrize(
    ("verb", "options"),
    [
        (td.solve, SolveOptions),
        (td.invert, InvertOptions),
        (td.invert_batch, InvertOptions),
        (td.fit_field, FieldOptions),
    ],
)
def test_the_overloads_take_the_keywords_of_their_function(verb, options):
    parameters = inspect.signature(verb).parameters.values()
    assert len(get_overloads(verb)) == 2
    assert options.__annotations__ == {p.name: p.annotation for p in parameters if p.kind == p.KEYWORD_ONLY}


@pytest.mark.parametrize(
    ("name", "method"),
    [
        ("adam", Method(adam=td.AdamSettings())),
        ("refine", Method(refine=td.RefineSettings(enabled=False))),
        ("solver", Method(solver=td.SolverSettings(order=3))),
        ("sectors", Method(td.Unknowns(sectors=8))),
        ("initial", Method(td.Unknowns(initial=STEEL))),
        ("refine_center", Method(td.Unknowns(refine_center=True))),
        ("refine_faces", Method(td.Unknowns(refine_faces=False))),
    ],
)
def test_a_specimen_warns_of_what_is_for_a_domain(name, method):
    with pytest.warns(td.AccuracyWarning, match=f"Not used: {name} cannot apply to a specimen"):
        Stages.of(strip("plain"), PULL, measured("plain", STEEL), method)


def test_the_verbs_pass_the_warning_on():
    given = strip("plain"), PULL, measured("plain", STEEL)
    with pytest.warns(td.AccuracyWarning, match="Not used: adam, solver cannot"):
        td.invert(*given, unknowns=td.Unknowns(**PERFECT), adam=td.AdamSettings(), solver=td.SolverSettings())
    with pytest.warns(td.AccuracyWarning, match="Not used: free_angles"):
        td.error_floor(given[0], td.Material(STEEL), PULL, given[2].points, 1e-4, free_angles=False)
    steel = td.Material(STEEL)
    data = td.add_noise(td.synthesize(DOMAIN, steel, LOAD, points=300), 1e-6)
    with pytest.warns(td.AccuracyWarning, match="Not used: refine_tips cannot apply to a domain"):
        td.fit_field(DOMAIN, steel, LOAD, data, refine_tips=False)


def test_the_defaults_give_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", td.AccuracyWarning)
        fit = td.fit_field(strip("plain"), td.Material(STEEL), PULL, measured("plain", STEEL))
    assert isinstance(fit, td.SpecimenFit) and isinstance(fit.solution, td.BodySolution)


def test_a_new_keyword_is_refused():
    with pytest.raises(TypeError, match="exclude_face"):
        td.invert_series(strip("plain"), td.Load(), [], exclude_face=1)
