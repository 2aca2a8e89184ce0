"""Exponents against closed forms, transfer matrices and the paper, and orders of convergence."""

import numpy as np
import pytest
from pytest import approx

from experiments.specimens import crack_error
from tests.problems import crack, junction
from torchdmol import Domain, Load, Material, solve
from torchdmol.model.stiffness import isotropic

QUADRANTS = ([1, 10, 5], 0.3, [0, 180, 270, 360])
INTERFACE, JUNCTION, CRACKED = 0.5 + 0.0645317762j, 0.96673802 + 0.00445318j, 0.50720128 + 0.07067905j


@pytest.mark.parametrize("backend", ["eig", "doubling"])
@pytest.mark.parametrize(
    ("span", "phases", "expected", "digits"),
    [
        ((-135, 135), ([1], 0.3, [0, 360]), [0.5444837368, 0.9085291898], 10),
        ((0, 315), ([1], 0.3, [0, 360]), [0.5050096989, 0.6597016342], 10),
        ((-180, 180), ([9, 1], 1 / 3, [-180, 0, 180]), [INTERFACE, INTERFACE.conjugate()], 10),
        ((0, 180), ([9, 1], 1 / 3, [0, 90, 180]), [0.7916272546], 10),
        (None, QUADRANTS, [JUNCTION, JUNCTION.conjugate()], 8),
        ((0, 360), QUADRANTS, [CRACKED, CRACKED.conjugate(), 0.96994508], 8),
    ],
)
def test_reference_exponents(span, phases, expected, digits, backend):
    E, nu, edges = phases
    material = Material(isotropic(E, nu, plane="strain"), edges)
    solution = solve(Domain(1, span_deg=span), material, Load([0, 0]), order=12, elements=4, backend=backend)
    assert solution.backend == backend
    assert solution.exponents[: 2 + len(expected)].tolist() == approx([0, 0, *expected], abs=10.0**-digits)


@pytest.mark.parametrize(
    ("elements", "error"), [(16, 1.465e-1), (32, 2.216e-2), (64, 5.758e-3), (128, 1.455e-3)]
)
def test_the_papers_errors_for_the_junction(elements, error):
    exponent = solve(*junction(), order=1, elements=elements).exponents[2]
    assert float(f"{abs(exponent - 0.80480727808626):.3e}") == error


def test_the_junctions_limit():
    assert complex(solve(*junction(), order=10, elements=20).exponents[2]) == approx(0.80480744, abs=1e-8)


@pytest.mark.slow
def test_the_papers_reference_for_the_junction():
    exponent = solve(*junction(), order=2, elements=256).exponents[2]
    assert complex(exponent) == approx(0.80480727808626, abs=1e-10)


@pytest.mark.parametrize(("order", "counts"), [(1, [64, 96, 128]), (2, [48, 64, 96])])
def test_orders_of_convergence_on_the_crack(order, counts):
    solutions = [solve(*crack(), order=order, elements=count) for count in counts]
    errors = [[*(s.exponents[2:4] - 0.5).abs().tolist(), crack_error(s)] for s in solutions]
    rates = -np.polyfit(np.log(counts), np.log(errors), 1)[0]
    assert rates == approx([2 * order, 2 * order, order], rel=0.06)
