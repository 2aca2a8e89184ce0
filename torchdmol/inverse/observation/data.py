"""One measured data set, and what has been decided about its points."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

MIN_POINTS = 30
SEARCH_POINTS = 30_000  # a search needs no more; the final fit uses all
_FIRST_VARIANCE = 1e-4  # of the spread, until a residual has been seen
_LEAST_ROUGHNESS = 1e-6  # with less, parts of a boundary that are hardly seen spoil the sensitivities


@dataclass(frozen=True)
class DataSet:
    """M measured points with C values each, of which N are in use.

    Attributes:
        all_points, all_values: ``(M, 2)`` and ``(M, C)``.
        covered: ``(M,)``, where the model applies.
        rejected: ``(M,)``, the outliers.
        readmissions: ``(M,)``, how often each point has been an outlier and then been put back.
        weights: ``(M,)``, positive: a point's noise variance is the data set's own over its weight.
        component_weights: ``(C,)``, the same for each component.
        stated_std: ``(M,)``, the uncertainty that the file gives for each point.
        weighings: How often the weights have been renewed.
        resultants: ``(c,)``, the readings of a specimen's load across its c sections, per thickness.
        spread: The variance of the values.
        assumed_variance: The noise variance that the priors of linear unknowns are weighed against.
        least_variance: The noise floor. A smaller residual does not lead to richer models.
        inflation: The variance inflation factor that allows for correlated noise.
        thin: Use at most ``SEARCH_POINTS`` points.
        other_values: ``all_values`` with the rotation not linearised, until that has been tried.
    """

    all_points: Tensor
    all_values: Tensor
    covered: Tensor
    rejected: Tensor
    spread: float
    assumed_variance: float
    least_variance: float = 0.0
    inflation: float = 1.0
    thin: bool = False
    other_values: Tensor | None = None
    readmissions: Tensor | int = 0
    weights: Tensor | None = None
    component_weights: Tensor | None = None
    stated_std: Tensor | None = None
    weighings: int = 0
    resultants: Tensor | None = None

    @classmethod
    def of(
        cls,
        points: Tensor,
        values: Tensor,
        *,
        covered: Tensor | None = None,
        rejected: Tensor | None = None,
        thin: bool = False,
    ) -> "DataSet":
        """By default every point is covered, and none is rejected."""
        every = torch.ones(len(points), dtype=torch.bool, device=points.device)
        masks = every if covered is None else covered, ~every if rejected is None else rejected
        data = cls(points, values, *masks, spread=0.0, assumed_variance=0.0, thin=thin)
        spread = float(data.values.var(0).mean())
        return replace(data, spread=spread, assumed_variance=_FIRST_VARIANCE * spread)

    @cached_property
    def sampled(self) -> Tensor:
        """The mask ``(M,)`` of the points to locate on the model: those covered, thinned if ``thin``."""
        return thinned(self.covered) if self.thin else self.covered

    @cached_property
    def used(self) -> Tensor:
        """The mask ``(M,)`` of the points in use."""
        return self.sampled & ~self.rejected

    @cached_property
    def root_weights(self) -> Tensor | None:
        """The square roots ``(N,)`` of the weights of the points in use; ``None`` if all are 1."""
        return None if self.weights is None else self.weights[self.used].sqrt()

    def whitened(self, values: Tensor, among: Tensor | None = None) -> Tensor:
        """``values (N, C, ...)`` at the points in use, or ``among (M,)``, times their root weights."""
        more = [1] * (values.ndim - 2)
        if self.weights is not None:
            values = values * self.weights[self.used if among is None else among].sqrt().view(-1, 1, *more)
        if self.component_weights is not None:
            values = values * self.component_weights.sqrt().view(-1, *more)
        return values

    @cached_property
    def points(self) -> Tensor:
        """The points in use, ``(N, 2)``."""
        return self.all_points[self.used]

    @cached_property
    def values(self) -> Tensor:
        """The values in use, ``(N, C)``."""
        return self.all_values[self.used]

    @property
    def roughness(self) -> float:
        """The penalty on a squared step between neighbouring values of an unknown boundary."""
        return max(self.assumed_variance / self.spread, _LEAST_ROUGHNESS)

    @property
    def outliers(self) -> Tensor:
        """The rejected points ``(K, 2)`` among those covered."""
        return self.all_points[self.covered & self.rejected]


def thinned(keep: Tensor) -> Tensor:
    """A mask with at most ``SEARCH_POINTS`` of its points left, the same ones on every run."""
    rows = keep.nonzero()[:, 0]
    if len(rows) <= SEARCH_POINTS:
        return keep
    chosen = torch.randperm(len(rows), generator=torch.Generator().manual_seed(0))[:SEARCH_POINTS]
    return torch.zeros_like(keep).index_fill(0, rows[chosen.to(rows.device)], True)
