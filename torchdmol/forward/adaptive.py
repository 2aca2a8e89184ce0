"""A mesh for a tolerance: compare two orders, and cut the elements where they differ most."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.forward.assembly import Samples
from torchdmol.forward.mesh import GRADING, SAME_ANGLE, Mesh, singular_angles, spaced_edges
from torchdmol.forward.solution import Solution
from torchdmol.model.domain import Domain
from torchdmol.model.outline import TURN
from torchdmol.numerics import batch_max

MAX_ADAPTED_UNKNOWNS = 1600
_SAFETY = 1.5  # at the ½ singularity of a mixed condition, the richer order keeps 1.1 times the difference
_NARROWEST = 1e-6


def solve_to_tolerance(
    solve: Callable[[Mesh], Solution],
    domain: Domain,
    breaks: Sequence[float],
    tolerance: float,
    device: torch.device,
) -> Solution:
    """Refine until the estimated relative L² error of the strain is within ``tolerance``, for the whole batch."""
    if not 1e-10 <= tolerance < 1:
        raise InputError(f"solver.tolerance must lie between 1e-10 and 1; got {tolerance}.")
    edges = spaced_edges(domain, breaks, math.pi / 3)
    order = min(
        max(3, 1 + round(-math.log10(tolerance))), 8, max(2, MAX_ADAPTED_UNKNOWNS // (4 * len(edges)) - 2)
    )
    singular = singular_angles(domain, breaks)
    while True:
        coarse, fine = (solve(Mesh(domain, edges, degree, device)) for degree in (order, order + 2))
        shares = squared_difference(coarse, fine)
        estimate = _SAFETY * math.sqrt(float(shares.sum()))
        if estimate <= tolerance:
            return replace(fine, error_estimate=estimate)
        edges = _refined(edges, [float(share) for share in shares], (tolerance / _SAFETY) ** 2, singular)
        if len(edges) == len(fine.mesh.edges) or 2 * len(edges) * (order + 2) > MAX_ADAPTED_UNKNOWNS:
            raise SolverError(
                f"The estimated strain error stays at {estimate:.1e} with {fine.mesh.size} unknowns, above the "
                f"tolerance of {tolerance:.1e}. Raise solver.tolerance, or set solver.order and "
                "solver.elements. A jump in the boundary displacement has infinite energy and never converges."
            )


def squared_difference(coarse: Solution, fine: Solution) -> Tensor:
    """Each element's share ``(E,)`` of ‖ε_fine − ε_coarse‖²/‖ε_fine‖², the worst over the batch.

    The two meshes have the same edges.
    """
    with torch.no_grad():
        depth, weights = fine.profile.quadrature()
        lift = torch.kron(coarse.mesh.shapes(fine.mesh.element.nodes).contiguous(), torch.eye(2).to(depth))
        tables = (coarse.profile.deformation(), coarse.profile.rates)
        lifted = (lift @ coarse.profile.at(table, depth).mT[..., coarse.mesh.dofs, :] for table in tables)
        exact = fine.samples()
        gap = Samples(*(a - b * weights.sqrt() for a, b in zip(exact, lifted, strict=True)))
        norm = depth.new_tensor([1, 1, 0.5, 0, 0, 0])
        size = (fine.assembly.moments(exact, exact) @ norm).sum(-1, keepdim=True)
        rigid = 1e-8 * fine.boundary_displacement.square().amax(-1, keepdim=True)  # a field with no strain
        shares = (fine.assembly.moments(gap, gap) @ norm) / (size + rigid).clamp(min=1e-300)
        return batch_max(shares.reshape(-1, len(fine.mesh)).amax(0).clamp(min=0))


def _refined(
    edges: Sequence[float], shares: Sequence[float], budget: float, singular: Sequence[float]
) -> list[float]:
    """Cut each element that is among the worst and over its share of the budget."""
    refined = list(edges)
    for left, right, share in zip(edges, edges[1:], shares, strict=False):
        if share < max(0.05 * max(shares), budget / len(shares)) or right - left < _NARROWEST:
            continue
        at_left, at_right = (
            any(abs(math.remainder(end - angle, TURN)) < SAME_ANGLE for angle in singular)
            for end in (left, right)
        )
        fraction = 0.5 if at_left == at_right else GRADING if at_left else 1 - GRADING
        refined.append(left + fraction * (right - left))
    return sorted(refined)
