"""Choosing interfaces among the edges of sectors, on the linearised misfit."""

from collections.abc import Iterable, Sequence
from itertools import combinations

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.parameters.stiffness import PRIOR_STD, STIFFNESS
from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.numerics import identity

Rays = tuple[int, ...]


class RaySearch:
    """χ² for any grouping of S sectors into phases, from one linearisation. Ray c lies before sector c.

    Args:
        model: The model that was linearised; every sector has the same k unknowns.
        normal, gradient: JᵀJ and Jᵀr over the noise variance. The imperfections are left free.

    Attributes:
        current_cost: The ``cost`` of the model's own values.
    """

    def __init__(self, model: SectorModel, normal: Tensor, gradient: Tensor) -> None:
        sectors, size = model.candidate, model.layout.count(STIFFNESS)
        self.count, self._closed = len(sectors.phases), sectors.domain.closed
        own = model.layout.embed(STIFFNESS, gradient.new_ones(size)) > 0
        prior = model.prior
        normal, gradient = (
            normal + prior.hessian * ~own * ~own[:, None],
            gradient + prior.negative_gradient * ~own,
        )
        share = normal[own][:, ~own] @ pseudo_inverse(normal[~own][:, ~own], 1e-10)
        gradient = gradient[own] - share @ gradient[~own]
        normal = normal[own][:, own] - share @ normal[~own][:, own]
        x = sectors.x[:, : size // self.count]
        self._mean = x.mean(0)
        right = (gradient + normal @ (x - self._mean).flatten()).view(self.count, -1)
        normal = normal + (1 / (PRIOR_STD**2 * self.count) + 1e-12 * normal.diagonal().max()) * identity(
            size, x
        )
        offset = (x - self._mean).flatten()
        self.current_cost = float(offset @ (normal @ offset - 2 * right.flatten()))
        blocks = normal.view(*x.shape, *x.shape).transpose(1, 2)
        self._blocks = torch.nn.functional.pad(blocks.cumsum(0).cumsum(1), (0, 0, 0, 0, 1, 0, 1, 0))
        self._right = torch.nn.functional.pad(right.cumsum(0), (0, 0, 1, 0))

    def places(self) -> range:
        """The numbers of the sector edges at which a ray can lie."""
        return range(0 if self._closed else 1, self.count)

    def cost(self, choices: Sequence[Rays]) -> Tensor:
        """χ², up to a constant, for sets of rays that are equal in number."""
        batches = (choices[first : first + 1024] for first in range(0, len(choices), 1024))
        return torch.cat([-(right * values).sum(1) for right, values in map(self._solve, batches)])

    def values(self, rays: Rays) -> Tensor:
        """The best coordinates ``(P, 6)`` of the phases, in the order that ``edges_of`` gives them."""
        values = self._solve([rays])[1].view(-1, len(self._mean))
        base, others = values[:1], values[1:] + values[:1]
        x = self._mean + torch.cat([others, base] if self._closed else [base, others])
        return torch.nn.functional.pad(x, (0, 6 - x.shape[1]))

    def best(self, choices: Iterable[Iterable[int]]) -> tuple[Rays, float]:
        """The choice of least cost, and that cost; infinite if none is possible."""
        possible = [
            rays for rays in (tuple(sorted(c)) for c in choices) if len(rays) != 1 or not self._closed
        ]
        if not possible:
            return (), torch.inf
        cost, index = self.cost(possible).min(0)
        return possible[int(index)], float(cost)

    def additions(self, rays: Rays, most: int) -> list[tuple[Rays, float]]:
        """The best set with one ray more, and the best with two, as far as ``most`` rays allow."""
        free = [place for place in self.places() if place not in rays]
        counts = [count for count in (1, 2) if len(rays) + count <= most]
        return [self.best(rays + new for new in combinations(free, count)) for count in counts]

    def choose(self, penalty: float, most: int) -> Rays:
        """Add, drop and move rays while χ² plus ``penalty`` for each ray falls."""
        rays, cost = self.best([()])
        while True:
            free = [place for place in self.places() if place not in rays]
            fewer = list(combinations(rays, len(rays) - 1)) if rays else []
            options = [self.best(fewer), self.best(rest + (place,) for rest in fewer for place in free)]
            if (
                min(cost_ + penalty * (len(rays_) - len(rays)) for rays_, cost_ in options)
                > cost - 1e-3 * penalty
            ):
                options = self.additions(rays, most)
            other, lower = min(options, key=lambda o: o[1] + penalty * len(o[0]), default=(rays, cost))
            if lower + penalty * (len(other) - len(rays)) > cost - 1e-3 * penalty:
                return rays
            rays, cost = other, lower

    def _solve(self, choices: Sequence[Rays]) -> tuple[Tensor, Tensor]:
        """One value over all sectors, plus one over each stretch between rays, from cumulative sums."""
        bounds = [rays if self._closed else (*rays, self.count) for rays in choices]
        low = torch.tensor([(0, *ends[:-1]) for ends in bounds], device=self._right.device)
        high = torch.tensor([(self.count, *ends[1:]) for ends in bounds], device=self._right.device)

        def block(rows: Tensor, columns: Tensor) -> Tensor:
            return self._blocks[rows[:, :, None], columns[:, None, :]]

        right = (self._right[high] - self._right[low]).flatten(1)
        matrix = block(high, high) - block(low, high) - block(high, low) + block(low, low)
        factor = torch.linalg.cholesky_ex(matrix.transpose(2, 3).reshape(*right.shape, -1)).L
        return right, torch.cholesky_solve(right[..., None], factor)[..., 0].nan_to_num()
