"""Imperfections of the test, which compete with the stiffness to explain the data."""

import math
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.budget import added
from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.estimator import Estimator, posterior
from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M, Model
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.statistics.jackknife import QuantitiesOfInterest
from torchdmol.inverse.statistics.thresholds import DECISION, OVERRULE, chi_squared

_CONFOUNDED = 5.0  # a factor on an error bar that always gets a warning
_COSTLY = 1.5  # the same, if the imperfection is unknown
_SEEN = 0.02  # the least share of a prior variance that the data must remove to overrule it
_UNKNOWN = 0.3  # of the prior deviation


class Holding(NamedTuple):
    """The ``blocks`` to hold, the ``change (Z,)`` that this makes to the answer, and what that adds to the
    covariance, by source.
    """

    blocks: list[Imperfection]
    change: Tensor
    sources: dict[str, Tensor]


def free_imperfections(model: Model) -> list[Imperfection]:
    """The imperfections that a model fits, the additive ones first."""
    blocks = [block for block in model.layout if isinstance(block, Imperfection)]
    return sorted(blocks, key=lambda block: not block.is_additive)


def overrule_priors(misfit: Misfit[M]) -> Revision[M] | None:
    """Where the data and a prior conflict, widen that prior until the data's own value is an ordinary one.

    A parameter with the prior variance s² and the posterior one g is fitted as the share 1 − g/s² of what
    the data alone says. If the prior holds, that fitted value has the variance s² − g, and more if the noise
    is correlated. Only the worst conflict is revised, since one flaw drags several parameters.
    """
    model = misfit.model
    if not (blocks := [block for block in free_imperfections(model) if block.can_be_overruled]):
        return None
    gain = posterior(model, misfit.information(misfit.fitting_variances)).diagonal()

    def worst(actual: Tensor) -> tuple[float, Imperfection, Tensor]:
        found = []
        for block in blocks:
            own, stds = model.layout[block.name], block.std * torch.ones_like(block.values)
            shares = 1 - gain[own] / stds**2
            spread = shares * stds**2 + (actual - gain)[own].clamp(min=0)
            is_tested = (
                shares.new_zeros(block.count).index_fill(
                    0, torch.tensor(list(chain(*block.groups)), device=shares.device), 1
                )
                > 0
            )
            score, k = torch.where(is_tested & (shares > _SEEN), block.values**2 / spread, 0).max(0)
            stds[k] = (block.values / shares)[k].abs()
            found.append((float(score), block, stds))
        return max(found, key=lambda each: each[0])

    if worst(gain)[0] < (limit := chi_squared(1, OVERRULE)):
        return None
    score, block, stds = worst(assess(misfit).diagonal())
    return Revision(model.with_blocks(replace(block, std=stds)), misfit.data) if score > limit else None


def insignificant(
    misfit: Misfit[M], covariance: Tensor, of_interest: QuantitiesOfInterest, most_rise: float
) -> Holding:
    """The optional imperfections that are not significant even together, each as in a perfect test.

    Correcting for them would only add noise. Wide error bars can hide one that plainly explains much of
    the residual, so the sum of squares may rise by no more than the share ``most_rise``.
    """
    layout, offsets = misfit.model.layout, covariance.new_zeros(0)
    held, rows = [], list[int]()
    estimator = Estimator(misfit, misfit.inflated(misfit.variances), of_interest.readouts)
    allowed = most_rise * sum(term.residual.numel() / term.data.inflation for term in misfit.terms)
    for block in free_imperfections(misfit.model):
        numbers: list[int] = []
        for group in block.groups if block.optional else ():
            more = rows + [layout[block.name].start + k for k in group]
            both = torch.cat([offsets, block.values[list(group)]])
            score, rise = (
                both @ pseudo_inverse(each[more][:, more], 1e-12) @ both
                for each in (covariance, estimator.gain)
            )
            if score <= chi_squared(len(more), DECISION) and rise <= allowed:
                numbers, rows, offsets = [*numbers, *group], more, both
        held += [block.holding(numbers)] if numbers else []
    gain = estimator.gain[:, rows]
    rates = -estimator.carry @ gain @ pseudo_inverse(gain[rows], 1e-12)
    change, watched = rates @ offsets, of_interest.watched
    effects = watched @ rates / (watched @ covariance * watched).sum(1, keepdim=True).clamp(min=1e-300).sqrt()
    along = effects @ offsets @ effects  # the change along itself, for a unit of each held parameter
    # The covariance already holds the scatter of the change by chance, so only its excess is added.
    excess = (
        (1 - along @ covariance[rows][:, rows] @ along / (along @ offsets) ** 2).nan_to_num().clamp(min=0)
    )
    owners = [each.source or each.name for each in layout for _ in range(each.size)]
    shares, sources = (along * offsets).clamp(min=0) + 1e-300, dict[str, Tensor]()
    for row, share in zip(rows, excess * shares / shares.sum(), strict=True):
        sources = added(sources, {owners[row]: share * torch.outer(change, change)})
    return Holding(held, change, sources)


def confounded(model: Model, covariance: Tensor, tangent: Tensor) -> list[str]:
    """A warning for each imperfection that is confounded with the stiffness.

    Args:
        covariance, tangent: Of the unknowns ``(Q, Q)``; and the change ``(6 P, Q)`` of the coordinates.
    """
    notes, spread = [], float((tangent @ covariance @ tangent.T).trace())
    for block in free_imperfections(model) if spread else ():
        own = model.layout[block.name]
        shared = tangent @ covariance[:, own]
        explained = float((shared @ pseudo_inverse(covariance[own, own], 1e-12) @ shared.T).trace())
        factor = math.sqrt(spread / max(spread - explained, 1e-12 * spread))
        shares = covariance.diagonal()[own].sqrt() / block.std
        is_unknown = shares[list(chain(*block.groups))].max() > _UNKNOWN
        if block.advice and factor > (_COSTLY if is_unknown else _CONFOUNDED):
            notes.append(
                f"The data can hardly tell {block.name} from a change of stiffness, so the error bars are "
                f"about {factor:.2g} times as wide as they would be without it. {block.advice}."
            )
    return notes
