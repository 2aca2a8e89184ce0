"""Dividing a span by rays: the one place that knows how a closed domain differs from an open one.

P phases have P + 1 edges. On an open domain the two faces are edges, and the P − 1 others are rays. On a
closed one every edge is a ray, and the last repeats the first: P rays, or none for a single phase.
"""

from collections.abc import Sequence

from torch import Tensor

from torchdmol.model.domain import Domain
from torchdmol.model.outline import TURN
from torchdmol.numerics import identity


def edges_of(domain: Domain, rays: Sequence[float]) -> tuple[float, ...]:
    """The edges of rising rays, in radians."""
    if domain.closed and rays:
        return (*rays, rays[0] + TURN)
    return (domain.start, *rays, domain.stop)


def rays_of(domain: Domain, edges: Sequence[float]) -> tuple[float, ...]:
    """The edges that are rays."""
    return tuple(edges[edge_of(domain, 0) : -1])


def edge_of(domain: Domain, ray: int) -> int:
    """The number of a ray among the edges. The phase of that number begins there."""
    return ray if domain.closed else ray + 1


def rays_for(domain: Domain, phases: int) -> int:
    """How many rays two or more phases need."""
    return phases if domain.closed else phases - 1


def divides(domain: Domain, rays: int) -> bool:
    """Whether so many rays make more than one phase."""
    return rays >= rays_for(domain, 2)


def jumps(domain: Domain, count: int, like: Tensor) -> Tensor:
    """The matrix ``(J, S)`` from a value in each of S = ``count`` parts to the jump at the end of each."""
    eye = identity(count, like)
    return (eye.roll(1, 1) - eye)[: rays_for(domain, count)]


def covering(edges: Sequence[float], angle: float) -> int:
    """The index of the interval between ``edges`` that holds an angle, all in radians."""
    offset = (angle - edges[0] + 1e-9) % TURN
    return sum(edge - edges[0] <= offset for edge in edges[1:-1])
