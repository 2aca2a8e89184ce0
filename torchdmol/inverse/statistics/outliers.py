"""Outliers, judged against the fit: single points, and patches whose points are wrong together."""

from dataclasses import replace

import torch
from scipy.special import chdtri
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.screening import islands, nearest
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics import thresholds
from torchdmol.threads import LARGE_FIELD

_MUCH = 0.03  # of the points
_SECOND_CHANCES = 2  # a point that is rejected yet again stays out, or the choice could go in circles
_TRIED = 6  # the largest patches


def reject_outliers(misfit: Misfit[M]) -> Revision[M] | None:
    """Reject what lies beyond the largest residual that normal noise would give, and readmit the rest.

    Nothing is revised if only a few borderline points would change sides.
    """
    judged = [_judged(term) for term in misfit.terms]
    if not any(judged):
        return None
    return Revision(misfit.model, [new or old for new, old in zip(judged, misfit.data, strict=True)])


def _judged(term: Term) -> DataSet | None:
    data, (alone, together) = term.data, _excess(term, term.data.covered)
    rejected, before = (alone > 1) | (together > 1), data.rejected[data.covered]
    rejected |= before & (data.readmissions + 0 * data.covered >= _SECOND_CHANCES)[data.covered]
    changed, count = rejected != before, int(before.sum())
    clear = changed & ((alone > 2) | (together > 4) | (alone.maximum(together) < 0.5))
    # Where much is rejected the model is wrong, and the edge of what it rejects would creep on for ever.
    slack = 0.1 * count if count > _MUCH * len(before) and not (alone[~before] > 4).any() else 0
    if clear.sum() <= slack and changed.sum() <= slack + 0.05 * count + 0.002 * len(before):
        return None
    rejected = data.rejected.masked_scatter(data.covered, rejected)
    return replace(data, rejected=rejected, readmissions=data.readmissions + 1 * (data.rejected & ~rejected))


def readmitted(misfit: Misfit[M], data: DataSet | None = None) -> DataSet:
    """The one data set, or ``data``, with those rejected patches put back that the model can fit after all.

    Beside an unknown boundary, sound points that were once suspected would otherwise stay out: without them
    nothing tells the boundary there.
    """
    (term,) = misfit.terms
    data, usual = data or term.data, float(term.residual.square().sum(1).median())
    if not len(data.outliers):
        return data
    near = nearest(data.all_points[data.covered], data.rejected[data.covered]).cpu().numpy()
    found = islands(data.rejected[data.covered].nonzero()[:, 0].cpu().numpy(), near, int(data.covered.sum()))
    for island in sorted(found, key=len)[-_TRIED:]:
        if len(island) > near.shape[1]:
            own = torch.zeros_like(data.covered).index_fill(0, data.covered.nonzero()[island, 0], True)
            trial = Term.of(misfit.model, 0, replace(data, rejected=data.rejected & ~own))
            if (
                trial.residual[own[trial.data.used]].square().sum(1).median()
                < thresholds.UNEVEN_NOISE * usual
            ):
                data = trial.data
    return data


def has_patches(misfit: Misfit[M]) -> bool:
    """Whether some neighbours are, or ought to be, rejected together."""
    return any(
        len(in_patches(covering(term, term.data.covered))) or len(in_patches(term.data))
        for term in misfit.terms
    )


def covering(term: Term, covered: Tensor) -> DataSet:
    """The term's data on other points ``(M,)``. Those that come in are judged before they can pull."""
    rejected = torch.maximum(*_excess(term, covered)) > 1
    return replace(term.data, covered=covered, rejected=term.data.rejected.masked_scatter(covered, rejected))


def in_patches(data: DataSet) -> Tensor:
    """The rejected points ``(K, 2)`` whose neighbours are mostly rejected too."""
    points, rejected = data.all_points[data.covered], data.rejected[data.covered]
    return points[rejected][rejected[nearest(points, rejected)].double().mean(1) > 0.5]


def _predicted(term: Term, covered: Tensor) -> Tensor:
    """The prediction at the ``covered (M,)`` points. Of very many, those in use are not located again."""
    data = term.data
    if len(data.points) < LARGE_FIELD:
        return term.at(data.all_points[covered])
    values, others = torch.empty_like(data.all_values), covered & ~data.used
    values[data.used] = term.at(data.points)
    if others.any():
        values[others] = term.at(data.all_points[others])
    term.release_field()
    return values[covered]


def _excess(term: Term, covered: Tensor) -> tuple[Tensor, Tensor]:
    """Each point's squared residual over its limit; and the same for the sum over its neighbourhood."""
    data, (count, width) = term.data, term.residual.shape
    points = data.all_points[covered]
    residual = data.whitened(data.all_values[covered] - _predicted(term, covered), covered)
    fitted_away = count * width / max(count * width - term.linear.freedom, 1)

    def over_limit(values: Tensor, least: float) -> Tensor:
        squares = values.square().sum(1)
        variance = max(float(squares.median()) / chdtri(width, 0.5), least) * fitted_away
        return squares / (chdtri(width, thresholds.OUTLIER / len(squares)) * variance)

    alone = over_limit(residual, data.least_variance)
    kept, near = (alone <= 1).to(residual)[:, None], nearest(points).T
    own = torch.cat([residual * kept, kept], 1)
    sums, counts = sum((own.index_select(0, rows) for rows in near), own).split([width, 1], 1)
    # The errors that the least variance stands for are smooth, and add up.
    together = over_limit(sums / counts.clamp(min=1).sqrt(), (1 + len(near)) * data.least_variance)
    return alone, together / thresholds.UNEVEN_NOISE
