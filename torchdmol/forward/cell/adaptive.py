"""A mesh for a tolerance: solve, estimate the error, and plan the smallest mesh that will do."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from numbers import Real
from typing import NamedTuple

import torch

from torchdmol.errors import InputError, SolverError
from torchdmol.forward.cell.edges import GRADING, singular_angles, spaced_edges
from torchdmol.forward.cell.estimate import LEAST_ORDER, ErrorEstimate, estimate_error
from torchdmol.forward.cell.mesh import SAME_ANGLE, Mesh
from torchdmol.forward.cell.solution import Solution
from torchdmol.model.domain import Domain
from torchdmol.model.outline import TURN

MAX_ADAPTED_UNKNOWNS = 1600
_MAX_ADAPTED_ORDER = 12
_AIM = 0.6  # of the tolerance: falling just short would cost a whole further solve
_ROUGH = 0.62  # a gain per order above this marks a singular point
_BOUNDARY_EXPONENT = 0.8  # typical of the singularity at a corner, or where an interface ends
_MAX_PLANNED_GAIN = 20  # the greatest gain that is planned from one estimate
_NARROWEST = 1e-6


def solve_to_tolerance(
    solve: Callable[[Mesh], Solution],
    domain: Domain,
    breaks: Sequence[float],
    tolerance: float,
    device: torch.device,
) -> Solution:
    """Refine until the estimated relative L² error of the strain is within ``tolerance``, batch-wide."""
    if not (isinstance(tolerance, Real) and 1e-10 <= tolerance < 1):
        raise InputError(f"solver.tolerance must lie between 1e-10 and 1; got {tolerance}.")
    edges, singular = spaced_edges(domain, breaks, math.pi / 2), singular_angles(domain, breaks)
    order = min(max(6, 4 + round(-math.log10(tolerance))), 10)
    order = min(order, max(LEAST_ORDER, MAX_ADAPTED_UNKNOWNS // (8 * len(edges))))
    while True:
        solution = solve(Mesh(domain, edges, order, device))
        estimate = estimate_error(solution, solve, tolerance)
        if estimate.total <= tolerance:
            return replace(solution, error_estimate=estimate.total)
        aim = max(_AIM * tolerance, estimate.total / _MAX_PLANNED_GAIN)
        plans = (
            _plan(edges, order, higher, estimate, aim, singular)
            for higher in range(order, _MAX_ADAPTED_ORDER + 1)
        )
        _, _, order, edges = min(plans)
        if (
            not solution.mesh.size
            < 2 * ((len(edges) - 1) * order + (not domain.closed))
            <= MAX_ADAPTED_UNKNOWNS
        ):
            raise SolverError(
                f"The estimated strain error stays at {estimate.total:.1e} with {solution.mesh.size} "
                f"unknowns, above the tolerance of {tolerance:.1e}. Raise solver.tolerance, or set "
                "solver.order and solver.elements. A jump in the boundary displacement has infinite energy "
                "and never converges."
            )


class _Plan(NamedTuple):
    """A next mesh. The least plan is the smallest of those that come nearest to the aim."""

    expected: float
    cost: int
    order: int
    edges: list[float]


def _plan(
    edges: Sequence[float],
    order: int,
    higher: int,
    estimate: ErrorEstimate,
    aim: float,
    singular: Sequence[float],
) -> _Plan:
    """Go to a ``higher`` order, then cut the worst element until the expected error reaches the aim."""
    spans, cuts = list(pairwise(edges)), [0] * len(estimate.errors)
    ends = [
        [gain > _ROUGH and _is_among(end, singular) for end in span]
        for span, gain in zip(spans, estimate.gains, strict=True)
    ]
    errors = [  # a singular point gains by a power of the order, a smooth field exponentially
        error * gain ** (order * math.log(higher / order) if gain > _ROUGH else higher - order)
        for error, gain in zip(*estimate, strict=True)
    ]
    while math.hypot(*errors) > aim:
        worst = errors.index(max(errors))
        left, right = spans[worst]
        if (right - left) * GRADING ** cuts[worst] < _NARROWEST:
            break
        cuts[worst] += 1
        if any(ends[worst]):
            errors[worst] *= GRADING**_BOUNDARY_EXPONENT
        else:
            errors[worst] *= (cuts[worst] / (cuts[worst] + 1)) ** (0.7 * higher)
    refined = list(edges)
    for (left, right), (at_left, at_right), count in zip(spans, ends, cuts, strict=True):
        if at_left and at_right:
            fractions = [0.5] if count else []  # the next estimate tells which end is to blame
        elif at_left or at_right:
            fractions = [abs(at_right - GRADING**k) for k in range(1, count + 1)]
        else:
            fractions = [k / (count + 1) for k in range(1, count + 1)]
        refined += [left + fraction * (right - left) for fraction in fractions]
    return _Plan(max(aim, math.hypot(*errors)), higher * (len(spans) + sum(cuts)), higher, sorted(refined))


def _is_among(angle: float, others: Sequence[float]) -> bool:
    return any(abs(math.remainder(angle - other, TURN)) < SAME_ANGLE for other in others)
