"""Error bars, and what the data leaves undetermined."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchdmol.inverse.budget import MISMATCH, NOISE, added, total
from torchdmol.inverse.solve.estimator import Estimator, posterior
from torchdmol.inverse.solve.jacobian import Jacobian, pseudo_inverse
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M, Model
from torchdmol.inverse.statistics import thresholds
from torchdmol.inverse.statistics.noise import Noise

_PROBES, _PROBE_MARGIN = 6, 1.5
_NEGLIGIBLE_SHARE = 0.02  # of the information, summed over all directions: below this, one probe is enough


def assess(misfit: Misfit[M], *, readouts: Sequence[Tensor] = ()) -> Tensor:
    """The covariance ``(Z, Z)`` of an ``Estimator``'s answer, widened for correlated noise."""
    return total(by_source(misfit, [Noise.of(term) for term in misfit.terms], readouts, split=False))


def by_source(
    misfit: Misfit[M], noises: Sequence[Noise], readouts: Sequence[Tensor], *, split: bool = True
) -> dict[str, Tensor]:
    """The covariance ``(Z, Z)`` of the answer by source. Each block's prior is one; see ``prior_sources``.

    Args:
        split: Count correlations that are too long for DIC noise as mismatch, and not as noise.
    """
    model, variances = misfit.model, misfit.inflated(misfit.variances)
    estimator, information = Estimator(misfit, variances, readouts), misfit.information(variances)
    probed = list(zip(noises, variances, strict=True))
    if (sample := misfit.sample()) is not misfit:  # more points see the same noise better, but also lessen it
        pairs = zip(map(Noise.of, sample.terms), misfit.variances, strict=True)
        probed = [(noise, variance * noise.inflation) for noise, variance in pairs]
    false = sum(_false_information(noise) / variance for noise, variance in probed)
    gain = posterior(model, _true_part(information, false))
    white = short = correlated = estimator.covariance(gain)
    for index, (noise, plain) in enumerate(zip(noises, misfit.variances, strict=True)):
        if noise.correlated or variances[index] > plain:
            weights = estimator.weights(index)
            gram, whole = weights.gram, noise.sandwich(weights)
            is_split = split and not torch.equal(noise.variances, noise.short_variances)
            white = white + (plain - variances[index]) * gram
            correlated = correlated + whole - variances[index] * gram
            short = (
                short + (noise.sandwich(weights, short=True) if is_split else whole) - variances[index] * gram
            )
    priors = prior_sources(model, estimator.carry @ gain)
    short = widened(white, short)
    noise_part = short - sum(priors.values(), 0 * short)
    return {NOISE: noise_part, MISMATCH: widened(short, correlated) - short, **priors}


def prior_sources(model: Model, gain: Tensor) -> dict[str, Tensor]:
    """G P Gᵀ by source, for the Hessian P of each block's prior and the ``gain`` G ``(Z, Q)``."""
    sources: dict[str, Tensor] = {}
    for block in model.layout:
        rates = gain[:, model.layout[block.name]]
        sources = added(sources, {block.source or block.name: rates @ block.prior().hessian @ rates.T})
    return sources


def widened(covariance: Tensor, other: Tensor) -> Tensor:
    """A covariance that is, in every direction, at least as wide as both."""
    scale = covariance.diagonal().sqrt()
    values, vectors = torch.linalg.eigh((other - covariance) / scale / scale[:, None])
    vectors = scale[:, None] * vectors
    return covariance + vectors * values.clamp(min=0) @ vectors.T


def undetermined(covariance: Tensor) -> Tensor:
    """The unit directions ``(G, F)`` that a covariance ``(G, G)`` of relative changes leaves free."""
    variances, directions = torch.linalg.eigh(covariance)
    return directions[:, variances > thresholds.FREE_STD**2]


def _true_part(information: Tensor, false: Tensor | float) -> Tensor:
    """The information less its spurious part. Where a share w of it is spurious, (1 − w)² is left."""
    if not isinstance(false, Tensor):
        return information
    scale = information.diagonal().clamp(min=1e-300).sqrt()
    values, vectors = torch.linalg.eigh(information / scale / scale[:, None])
    vectors, roots = vectors[:, values > 1e-13], values[values > 1e-13].sqrt()
    whiten, restore = vectors / roots / scale[:, None], vectors * roots * scale[:, None]
    shares, directions = torch.linalg.eigh(whiten.T @ false @ whiten)
    factor = restore @ directions * (1 - _PROBE_MARGIN * shares).clamp(0, 1)
    return factor @ factor.T


def _false_information(noise: Noise) -> Tensor | float:
    """The normal matrix that the noise in the linear unknowns gives by itself.

    The noise in a fitted boundary is a field too, and would seem to determine what the real one leaves free.
    """
    term, linear = noise.term, noise.term.linear
    if not (len(term.coefficients) and term.model.layout.changes_field):
        return 0.0
    draws = linear.solve(linear.columns.adjoint(noise.draws(_PROBES)))
    fields = map(term.field.with_linear, (torch.zeros_like(term.coefficients), *draws.T))
    about = (term.sensitivities(field, with_additive=False) for field in fields)
    none = next(about)
    normals = (Jacobian(each - none, linear).normal for each in about)
    first = next(normals)
    if (pseudo_inverse(term.jacobian.normal, 1e-14) @ first).trace() < _NEGLIGIBLE_SHARE:
        return first
    return torch.stack([first, *normals]).mean(0)
