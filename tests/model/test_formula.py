"""Formulas compute what Python would, and nothing else."""

import builtins
import math
import pickle

import pytest
from pytest import approx

from tests.problems import tensor
from torchdmol import InputError
from torchdmol.model.formula import Formula


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("sqrt(2 + cos(3*phi))", lambda p: math.sqrt(2 + math.cos(3 * p))),
        ("-phi^2 + 2*phi**4 - phi**3", lambda p: -(p**2) + 2 * p**4 - p**3),
        ("2^-1 + 1/2 + +e", lambda p: 1 + math.e),
        (
            "where(phi < 1, min(phi, 0.25), max(pi, phi))",
            lambda p: min(p, 0.25) if p < 1 else max(math.pi, p),
        ),
        ("(phi >= 2) - (2 >= phi) + (phi - 1)/(1 - phi)", lambda p: (p >= 2) - (p <= 2) - 1),
        (" atan2(phi, -1) * sign(phi) + abs(phi)", lambda p: abs(math.atan2(p, -1)) + abs(p)),
        ("phi", lambda p: p),
    ],
)
def test_values(text, expected):
    angles = [-0.7, 0.5, 4.0]
    formula = pickle.loads(pickle.dumps(Formula(text, ["phi"])))
    assert formula({"phi": tensor(angles)}).tolist() == approx([expected(p) for p in angles])


def test_nothing_reaches_eval(monkeypatch):
    phi = tensor([0.0])
    with monkeypatch.context() as patch:
        for name in ("eval", "exec"):
            patch.delattr(builtins, name)
        value = Formula("1 + cos(phi)", ["phi"])({"phi": phi})
    assert value.tolist() == [2]


@pytest.mark.parametrize(
    "text",
    [
        "theta",
        "math.cos(phi)",
        "phi.real",
        "print(1)",
        "phi[0]",
        "lambda: 1",
        "'a'",
        "1j",
        "",
        "1 +",
        "sin",
        "sin(1, 2)",
        "sin(x=1)",
        "1 < phi < 2",
        "phi % 2",
        "True",
        "1" * 400,
        "1+" * 600 + "1",
    ],
    ids=lambda text: text[:15],
)
def test_anything_else_is_refused(text):
    with pytest.raises(InputError, match="formula"):
        Formula(text, ["phi"])


def test_a_huge_power_overflows_at_once():
    assert Formula("9**9**9**9", ["phi"])({"phi": tensor([0])}).tolist() == [math.inf]
