"""The error of a solution, from how fast its expansion falls off within each element.

Interpolating the field at order p − 2 and at order p − 4 loses two amounts of strain. Their ratio q is the
gain from two orders: small where the field is smooth, near 1 at a singular point of the boundary. What order
p itself misses is the rest of that series, q/√(1 − q²) times the first amount.

One solution cannot show locking, or boundary data that its nodes miss. A second solve at order p − 2 does.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward import polynomials
from torchdmol.forward.cell.assembly import Samples
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.cell.translation import relative
from torchdmol.numerics import batch_max, identity

LEAST_ORDER = 3
_SAFETY = 2.5
_FASTEST, _SLOWEST = 0.3, 0.85  # limits on q: a fast fall may hide a weak singularity's slow tail


class ErrorEstimate(NamedTuple):
    """Each element's part of the relative L² error of the strain, and the factor gained per order."""

    errors: list[float]
    gains: list[float]

    @property
    def total(self) -> float:
        """The relative L² error of the strain."""
        return math.hypot(*self.errors)


def estimate_error(solution: Solution, solve: Callable[[Mesh], Solution], tolerance: float) -> ErrorEstimate:
    """The estimate for a mesh of order 3 or more, taking each element's worst case over the batch.

    Args:
        solve: Solves the same problem on another mesh, to check an estimate that meets the ``tolerance``.
    """
    mesh = solution.mesh
    step = 2 if mesh.order > 4 else 1  # two orders at a time, because a symmetric field lacks every other one
    with torch.no_grad():
        samples = solution.samples()
        size = _squared_strain(solution, samples).sum(-1, keepdim=True) + _floor(solution)

        def share(part: Samples) -> Tensor:
            return (_squared_strain(solution, part) / size).sqrt()

        last, earlier = (share(_lost(mesh, mesh.order - k * step, samples)) for k in (1, 2))
        if (estimate := _extrapolated(last, earlier, step)).total > tolerance:
            return estimate
        coarse = solve(Mesh(mesh.domain, mesh.edges, mesh.order - step, mesh.device))
        return _extrapolated(last.maximum(share(_difference(solution, samples, coarse))), earlier, step)


def _extrapolated(last: Tensor, earlier: Tensor, step: int) -> ErrorEstimate:
    """From the shares ``(..., E)`` of the strain that one ``step`` down in order loses, and two."""
    ratio = (last / earlier.clamp(min=1e-300)).clamp(_FASTEST, _SLOWEST)
    errors = _SAFETY * last * ratio / (1 - ratio**2).sqrt()
    errors, weighted = batch_max(torch.stack([errors, errors * ratio]).reshape(2, -1, last.shape[-1]).amax(1))
    gains = (weighted / errors.clamp(min=1e-300)) ** (1 / step)
    return ErrorEstimate([float(value) for value in errors], [float(value) for value in gains])


def _lost(mesh: Mesh, order: int, samples: Samples) -> Samples:
    """The error of interpolating ``samples`` at a lower ``order``."""
    low, nodes = polynomials.element(order, mesh.device), mesh.element.nodes
    kept = polynomials.legendre(nodes, order + 1) @ low.shapes @ mesh.shapes(low.nodes)
    loss = torch.kron(identity(len(nodes), nodes) - kept, identity(2, nodes))
    return Samples(*(loss @ part for part in samples))


def _difference(fine: Solution, samples: Samples, coarse: Solution) -> Samples:
    """The samples of ``fine`` less the field of ``coarse``, which has the same edges and a lower order."""
    depth, weights = fine.profile.quadrature()
    lift = torch.kron(coarse.mesh.shapes(fine.mesh.element.nodes).contiguous(), identity(2, depth))
    tables = (coarse.profile.deformation(), coarse.profile.rates)
    lifted = (lift @ coarse.profile.at(table, depth).mT[..., coarse.mesh.dofs, :] for table in tables)
    return Samples(*(a - b * weights.sqrt() for a, b in zip(samples, lifted, strict=True)))


def _squared_strain(solution: Solution, samples: Samples) -> Tensor:
    """∫ ε:ε on each element, ``(..., E)``."""
    moments = solution.assembly.moments(samples, samples)
    return (moments[..., 0] + moments[..., 1] + moments[..., 2] / 2).clamp(min=0)


def _floor(solution: Solution) -> Tensor:
    """A rigid motion has no strain to compare with, so a small share of the motion stands in."""
    boundary = solution.boundary_displacement[..., None]
    turning, shifting = (part.square().amax(-2) for part in (relative(boundary), boundary))
    return (1e-8 * turning + 1e-14 * shifting).clamp(min=1e-300)
