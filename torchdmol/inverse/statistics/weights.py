"""Uneven noise: a weight for each point and each component, from the residual.

The variance is a product of factors: one for the component, one for the distance from the free edges, one for
the uncertainty that the file states, and one for the part of the view. A kind of factor is used only if the
residual shows it beyond chance, so a misleading column of uncertainties does no harm.

A model's error is smooth, and must not pass for noise. So a factor for a place has to show both in the
residual and in its differences between neighbours.
"""

import math
from collections.abc import Callable
from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.screening import nearest
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.thresholds import DECISION, WORTH_A_WEIGHT, chi_squared

EdgeDistance = Callable[[Tensor, float], Tensor]  # of points (M, 2), up to a limit

_EDGE_BANDS = (1.5, 2.5, 3.5, 5.0, 8.0)  # in spacings of the points
_PARTS = 5  # of the view, each way
_FEWEST_POINTS, _MOST_WEIGHINGS = 200, 3
_MOST_FITTED = 0.1  # of the values. A boundary with more unknowns makes the residual uneven by itself
_SMALLEST_GROUP = 12  # points; the logarithm of fewer squares is far from normal
_ABOVE_FLOOR = 10.0  # below this, the residual is the error of a solver's mesh
_WIDEST = 25.0  # the ratio of a variance to the usual one
_SETTLED = 0.15  # the root mean square change of the log weights that is not worth another fit
_LARGEST_PATCH = 40.0  # points that count as one


def weigh_points(misfit: Misfit[M], edge_distance: EdgeDistance) -> Revision[M] | None:
    """The check that renews the weights of one data set."""
    (term,), (variance,) = misfit.terms, misfit.variances
    data = term.data
    is_sparse = (
        len(data.points) < _FEWEST_POINTS or term.linear.freedom > _MOST_FITTED * term.residual.numel()
    )
    if is_sparse or data.weighings == _MOST_WEIGHINGS or variance < _ABOVE_FLOOR * data.least_variance:
        return None
    by_point, by_component = _variance_factors(term, edge_distance)
    new = replace(
        data,
        weights=1 / by_point if by_point.std() > 0 else None,
        component_weights=1 / by_component if by_component.std() > 0 else None,
        weighings=data.weighings + 1,
    )
    ones = torch.ones_like(term.residual)
    change = 2 * (new.whitened(ones) / data.whitened(ones)).log()
    return Revision(misfit.model, [new]) if change.square().mean() > _SETTLED**2 else None


def _variance_factors(term: Term, edge_distance: EdgeDistance) -> tuple[Tensor, Tensor]:
    """The variance factors of all points ``(M,)`` and components ``(C,)``, with a mean of 1 where used."""
    data, residual = term.data, term.unweighted_residual
    near = nearest(data.points)[:, :4]
    squares = torch.stack([residual.square(), (residual[:, None] - residual[near]).square().mean(1) / 2])
    correlation = float(1 - squares[1].mean() / squares[0].mean())
    patch = min(max(-1.2 / math.log(min(max(correlation, 1e-3), 0.999)), 1.5), _LARGEST_PATCH)
    count, width = residual.shape
    components = torch.arange(width, device=near.device).repeat(count)
    by_component = _group_factors(squares.flatten(1), components, width, patch)
    squares, by_point = (squares / by_component).mean(2), torch.ones_like(data.all_points[:, 0])
    spacing = float((data.points - data.points[near[:, 0]]).norm(dim=1).median())
    if data.stated_std is not None:  # it may differ between neighbours, whose differences would blur it
        labels = (3 * (data.stated_std / data.stated_std.median()).log2()).round().clamp(-7, 7).long() + 7
        by_point = _group_factors(squares[:1].expand(2, -1), labels[data.used], 15, patch / width)[labels]
    from_edges = edge_distance(data.all_points, (_EDGE_BANDS[-1] + 1) * spacing) / max(spacing, 1e-300)
    for labels in _groupings(data, from_edges):
        left, groups = squares / by_point[data.used], int(labels.max()) + 1
        by_point = by_point * _group_factors(left, labels[data.used], groups, patch / width)[labels]
    by_point = (by_point / by_point[data.used].median()).clamp(1 / _WIDEST, _WIDEST)
    return by_point / by_point[data.used].mean(), by_component / by_component.mean()


def _groupings(data: DataSet, from_edges: Tensor) -> list[Tensor]:
    """Labels ``(M,)`` by the distance from the edges, and by the part of the view."""
    low, high = data.points.amin(0), data.points.amax(0)
    cells = ((data.all_points - low) / (high - low).clamp(min=1e-300) * _PARTS).long().clamp(0, _PARTS - 1)
    return [
        torch.bucketize(from_edges, from_edges.new_tensor(_EDGE_BANDS)),
        cells[:, 0] * _PARTS + cells[:, 1],
    ]


def _group_factors(squares: Tensor, labels: Tensor, groups: int, patch: float) -> Tensor:
    """The variance ``(groups,)`` of each group over the usual one, shrunk by how little is known of it.

    Args:
        squares: ``(2, N)``, of the residual and of its differences.
        patch: How many of those are worth one independent value.
    """
    counts = torch.bincount(labels, minlength=groups).to(squares)
    sums = squares.new_zeros(2, groups).index_add(1, labels, squares)
    logs = (sums / counts.clamp(min=1)).clamp(min=1e-300).log()
    counts = counts * (counts >= _SMALLEST_GROUP)
    logs = logs - (logs @ counts / counts.sum().clamp(min=1))[:, None]
    agreed = torch.where(logs.prod(0) > 0, logs[0].sign() * logs.abs().amin(0), 0) * (counts > 0)
    precisions, freedom = counts / (2 * patch), int((counts > 0).sum()) - 1
    score = float(agreed.square() @ precisions)
    if freedom < 1 or score < chi_squared(freedom, DECISION) or agreed.max() - agreed.min() < WORTH_A_WEIGHT:
        return torch.ones_like(counts)
    scatter = agreed.square().clamp(min=(score - freedom) / float(precisions.sum()))
    return (agreed * scatter * precisions / (1 + scatter * precisions)).exp()
