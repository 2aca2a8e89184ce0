"""Legendre polynomials, Gauss rules and Lagrange shape functions on [−1, 1]."""

from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from numpy.polynomial import legendre as series
from torch import Tensor

from torchdmol.numerics import REAL


class Rule(NamedTuple):
    """A Gauss rule ``(Q,)``, and the matrix ``(Q, Q)`` from values at its nodes to Legendre coefficients."""

    nodes: Tensor
    weights: Tensor
    analysis: Tensor


class Element(NamedTuple):
    """A Lagrange element on Gauss-Lobatto ``nodes (p + 1,)``.

    ``shapes`` and ``slopes`` ``(p + 1, p + 1)`` hold the Legendre coefficients of each shape function and
    of its derivative, one function to a column.
    """

    nodes: Tensor
    shapes: Tensor
    slopes: Tensor


def legendre(x: Tensor, count: int) -> Tensor:
    """P₀(x) … P_(count−1)(x), with shape ``(..., count)``."""
    if x.numel() < 1000:
        return torch.special.legendre_polynomial_p(x[..., None], torch.arange(count, device=x.device))
    terms = [torch.ones_like(x), x]
    for k in range(1, count - 1):
        terms.append(torch.addcmul(terms[-2] * (-k / (k + 1)), x, terms[-1], value=(2 * k + 1) / (k + 1)))
    return torch.stack(terms[:count]).movedim(0, -1)


@cache
def _gauss(count: int) -> tuple[np.ndarray, ...]:
    nodes, weights = series.leggauss(count)
    return nodes, weights, np.linalg.inv(series.legvander(nodes, count - 1))


@cache
def _element(order: int) -> tuple[np.ndarray, ...]:
    nodes = np.r_[-1.0, np.sort(series.Legendre.basis(order).deriv().roots().real), 1.0]
    shapes = np.linalg.inv(series.legvander(nodes, order))
    return nodes, shapes, np.vstack([series.legder(shapes), np.zeros(order + 1)])


def gauss(count: int, device: torch.device) -> Rule:
    """The Gauss rule with ``count`` nodes."""
    return Rule(*(torch.as_tensor(array, dtype=REAL, device=device) for array in _gauss(count)))


def element(order: int, device: torch.device) -> Element:
    """The Lagrange element of that order."""
    return Element(*(torch.as_tensor(array, dtype=REAL, device=device) for array in _element(order)))
