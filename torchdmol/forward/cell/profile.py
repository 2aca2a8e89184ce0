"""U(ρ) along the radius, from U′ = S U + Σₖ e^((2 + k) ρ) wₖ, with no eigenvectors.

The powers e^((2 + k) ρ) join the state, which makes the system homogeneous. A body force in resonance with an
exponent, and the logarithmic terms of a repeated one, then need no special case.

The solution is held to rounding error as Legendre series on panels of depth τ = −ρ: [0, h], [h, 2h],
[2h, 4h] and so on. The propagator T = exp(−S L) carries the series on [0, L] to the panel [L, 2L]; the two
are merged into one series on [0, 2L]; and T is squared. Modes too fast for the merged series are exactly
those that the next T removes.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.forward.cell.translation import join, split
from torchdmol.forward.polynomials import gauss, legendre
from torchdmol.numerics import identity, largest

_TERMS = (20, 32, 56, 96)
_TAIL = 1e-9
_TAYLOR_TERMS = 16
_MAX_DEPTH = 2.0**24


@dataclass(frozen=True)
class Profile:
    """The radial part of a field.

    Attributes:
        first: The depth h of the first panel, a power of two.
        states: ``(..., P, Q, n)``, Legendre coefficients of node 0's displacement, followed by the other
            nodes' relative to it.
        rates: ``(..., P, Q, n)``, the same coefficients of the derivative U′.
    """

    first: float
    states: Tensor
    rates: Tensor

    def values(self) -> Tensor:
        """The coefficients of U."""
        return join(self.states)

    def deformation(self) -> Tensor:
        """The coefficients of U less node 0's displacement, which carries no angular strain."""
        return torch.nn.functional.pad(self.states[..., 2:], (2, 0))

    def locate(self, depth: Tensor) -> tuple[Tensor, Tensor]:
        """The panel ``(N,)`` and the Legendre polynomials ``(N, Q)`` of each depth τ = −ln s."""
        panels, terms = self.states.shape[-3:-1]
        scaled = (depth / self.first).clamp(max=2.0 ** (panels - 1))
        panel = (scaled.clamp(min=0.5).log2().floor() + 1).clamp(max=panels - 1)
        local = 2 * scaled / torch.exp2(panel.clamp(min=1) - 1) - torch.where(panel > 0, 3, 1)
        return panel.long(), legendre(local, terms)

    def at(self, coefficients: Tensor, depth: Tensor) -> Tensor:
        """Evaluate a series ``(..., P, Q, n)`` of this profile at depths ``(K,)``, giving ``(..., K, n)``."""
        panel, polynomials = self.locate(depth)
        chosen = panel[:, None] == torch.arange(self.states.shape[-3], device=depth.device)
        return (chosen[:, :, None] * polynomials[:, None, :]).flatten(1) @ coefficients.flatten(-3, -2)

    def quadrature(self) -> tuple[Tensor, Tensor]:
        """Depths and weights ``(P Q,)`` of the Gauss rule that integrates products of two series exactly."""
        panels, terms = self.states.shape[-3:-1]
        rule = gauss(terms, self.states.device)
        ends = self.first * torch.exp2(torch.arange(panels, dtype=rule.nodes.dtype, device=rule.nodes.device))
        widths = ends.diff(prepend=ends.new_zeros(1))[:, None]
        return (ends[:, None] + widths * (rule.nodes - 1) / 2).flatten(), (
            widths * rule.weights / 2
        ).flatten()

    def at_quadrature(self, coefficients: Tensor) -> Tensor:
        """A series ``(..., P, Q, n)`` at the depths of ``quadrature``: ``(..., P Q, n)``."""
        terms = coefficients.shape[-2]
        return (legendre(gauss(terms, coefficients.device).nodes, terms) @ coefficients).flatten(-3, -2)


def propagate(operator: Tensor, drive: Tensor, boundary: Tensor) -> Profile:
    """The profile for S ``(B, n, n)``, w ``(B, n, D)`` and U(0) ``(B, n)``."""
    n, powers = drive.shape[-2:]
    growth = 2 + torch.arange(powers, dtype=drive.dtype, device=drive.device)
    system = torch.nn.functional.pad(split(torch.cat([operator[..., 2:], drive], -1)), (2, 0, 0, powers))
    system = system + torch.diag(torch.nn.functional.pad(growth, (n, 0)))
    start = torch.cat([split(boundary[..., None])[..., 0], drive.new_ones(len(drive), powers)], -1)
    first = 2.0 ** -math.ceil(math.log2(max(32.0, 1.1 * largest(operator.abs().sum(-1)))))
    for terms in _TERMS:
        series = _series(system.mT, start, first, terms, n)
        moving = series.detach()[..., 2:n].abs()
        if not largest(moving[..., -2:, :].amax((-1, -2, -3)) > _TAIL * moving.amax((-1, -2, -3))):
            rates = (series.flatten(-3, -2) @ system[..., :n, :].mT).unflatten(-2, (-1, terms))
            return Profile(first, series[..., :n], join(rates))
    raise SolverError("The field oscillates too fast in radius to resolve. Reduce the anisotropy.")


def _series(system: Tensor, start: Tensor, first: float, terms: int, n: int) -> Tensor:
    """Legendre coefficients ``(B, P, Q, n + D)`` of y(τ) = start exp(−τ system), states being rows."""
    taylor, merge = (torch.as_tensor(array, device=start.device) for array in _tables(terms))
    merge, step = merge.expand(len(start), -1, -1), -first * system
    derivatives = [start[..., None, :]]
    for _ in range(1, _TAYLOR_TERMS):
        derivatives.append(torch.bmm(derivatives[-1], step))
    whole = taylor @ torch.cat(derivatives, -2)
    # The propagator is kept as T − I, so that slow modes lose no digits however small the first panel is.
    change, eye = _expm1(step), identity(step.shape[-1], step)
    panels, depth = [whole], first
    while depth < 1:
        panels.append(torch.baddbmm(whole, whole, change))
        whole = torch.bmm(merge, torch.cat([whole, panels[-1]], 1))
        change, depth = torch.baddbmm(change, change, change, beta=2), 2 * depth
    propagator = eye + change
    while depth < _MAX_DEPTH:
        panels.append(torch.bmm(whole, propagator))
        if depth >= 16 and largest(propagator[..., 2:n, 2:n].abs()) < 1e-8:
            return torch.stack(panels, -3)
        whole = torch.bmm(merge, torch.cat([whole, panels[-1]], 1))
        propagator, depth = torch.bmm(propagator, propagator), 2 * depth
    raise SolverError("The field does not decay towards the centre. Reduce the stiffness contrast.")


@cache
def _tables(terms: int) -> tuple[np.ndarray, np.ndarray]:
    """Matrices that give a panel's Legendre coefficients: from its initial derivatives, and its halves."""
    nodes = np.polynomial.legendre.leggauss(terms)[0]
    vander = partial(np.polynomial.legendre.legvander, deg=terms - 1)
    analysis, norms = np.linalg.inv(vander(nodes)), 2 * np.arange(terms) + 1
    taylor = np.stack([((nodes + 1) / 2) ** k / math.factorial(k) for k in range(_TAYLOR_TERMS)], 1)
    halves = [norms[:, None] * (analysis @ vander((nodes + side) / 2)).T / (2 * norms) for side in (-1, 1)]
    return analysis @ taylor, np.hstack(halves)


def _expm1(matrix: Tensor) -> Tensor:
    """exp(M) − I for ‖M‖ ≤ 1, by Taylor's series to degree 16 in six products."""
    square = matrix @ matrix
    powers = torch.stack([matrix, square, square @ matrix, square @ square], -3)
    weights = matrix.new_tensor([1 / math.factorial(k) for k in range(1, 17)]).view(4, 4)
    groups = (weights @ powers.flatten(-2)).view(powers.shape).unbind(-3)
    total = groups[3]
    for group in groups[2::-1]:
        total = torch.baddbmm(group, total, powers[..., 3, :, :])
    return total


def concatenate(profiles: Sequence[Profile]) -> Profile:
    """Join profiles ``(B, ...)`` along the batch, on panels that are fine and deep enough for all."""
    if len(profiles) == 1:
        return profiles[0]
    first = min(profile.first for profile in profiles)
    panels = max(p.states.shape[-3] + round(math.log2(p.first / first)) for p in profiles)
    terms = max(profile.states.shape[-2] for profile in profiles)
    blank = profiles[0].states.new_zeros(panels, terms, 0)
    depth, _ = Profile(first, blank, blank).quadrature()
    analysis = gauss(terms, depth.device).analysis
    states = torch.cat([profile.at(profile.states, depth) for profile in profiles])
    rates = torch.cat([profile.at(profile.rates, depth) for profile in profiles])
    return Profile(first, *(analysis @ table.unflatten(-2, (panels, terms)) for table in (states, rates)))
