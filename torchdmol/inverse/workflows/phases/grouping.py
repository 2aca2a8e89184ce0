"""Where to put rays, and what the phases between them start from."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.partition import edge_of, edges_of, rays_of
from torchdmol.inverse.stiffness.phase import Known
from torchdmol.model.domain import Domain


def averages(source: Candidate, rays: tuple[float, ...]) -> Tensor:
    """The mean coordinates ``(P, 6)`` of a candidate between other rays."""
    edges = source.x.new_tensor(edges_of(source.domain, rays))
    phi = edges[:-1, None] + edges.diff()[:, None] * (torch.arange(128).to(edges) + 0.5) / 128
    return source.x[source.material.phase_at(phi)].mean(1)


def with_grid(candidate: Candidate, count: int) -> tuple[float, ...]:
    """The rays, with each phase divided into trial sectors of about 1/count of the span."""
    domain, edges, rays = candidate.domain, candidate.edges, []
    for left, right in pairwise(edges):
        parts = max(1, round(count * (right - left) / (domain.stop - domain.start)))
        rays += [left + (right - left) * k / parts for k in range(parts)]
    return rays_of(domain, [*rays, edges[-1]])


def without_blends(domain: Domain, rays: list[float], x: Tensor, width: float) -> list[float]:
    """An interface inside a sector shows as one sector between its neighbours' values. Put one ray there."""
    edges, offset = edges_of(domain, rays), edge_of(domain, 0)
    kept: dict[int, float] = dict(enumerate(rays))
    for phase in range(offset, len(x) - offset if len(x) > 2 else 0):
        first, second = phase - offset, (phase + 1 - offset) % len(rays)
        before, after = (float((x[phase] - x[(phase + side) % len(x)]).norm()) for side in (-1, 1))
        across = float((x[phase - 1] - x[(phase + 1) % len(x)]).norm())
        untouched = kept.get(first) == rays[first] and kept.get(second) == rays[second]
        if edges[phase + 1] - edges[phase] < 1.5 * width and max(before, after) < 1.5 * across and untouched:
            kept[first] = edges[phase] + width * after / (before + after)
            del kept[second]
    return list(kept.values())


def separating(domain: Domain, rays: Sequence[float], known: Sequence[Known]) -> list[float]:
    """The rays in order, with one more halfway between known angles that differ but would share a phase."""

    def place(angle: float) -> float:
        return domain.start + (angle - domain.start) % math.tau

    entries = sorted(((place(entry.angle), entry.constants) for entry in known), key=lambda entry: entry[0])
    if domain.closed and entries:
        entries.append((entries[0][0] + math.tau, entries[0][1]))
    halfway = [
        (low + high) / 2
        for (low, one), (high, other) in pairwise(entries)
        if one != other and high > low and not any(0 < (ray - low) % math.tau <= high - low for ray in rays)
    ]
    return sorted(map(place, [*rays, *halfway]))
