"""The Lagrange triangle on the corners (0, 0), (1, 0) and (0, 1).

Its m = (p + 1)(p + 2)/2 nodes are the corners, then those of each side in turn, then the inner ones. Side s
runs from corner s to the next, through the Gauss-Lobatto points, as an element of a cell's rim does.
"""

from functools import cache
from itertools import product

import numpy as np
import torch
from numpy.polynomial import legendre as series
from scipy.special import roots_jacobi

from torchdmol.forward.polynomials import element
from torchdmol.model.drawing.arrays import as_array

MAX_ORDER = 10  # beyond it the basis below loses too many digits
_CORNERS = np.array([[0.0, 0.0], [1.0, 0.0], [0.0, 1.0]])


class Triangle:
    """The reference Lagrange triangle of order p, with m nodes. Get one from ``triangle``.

    Attributes:
        nodes: ``(m, 2)``, in reference coordinates.
        sides: ``(3, p + 1)``, the nodes along each side, both corners included.
        points, weights: A rule ``(Q, 2)`` and ``(Q,)`` of degree 2p + 1.
        rule_shapes, rule_slopes: ``shapes`` and ``slopes`` there.
    """

    def __init__(self, order: int) -> None:
        self.order, stops = order, (as_array(element(order, torch.device("cpu")).nodes) + 1) / 2
        edges = [
            a + stops[1:-1, None] * (b - a) for a, b in zip(_CORNERS, np.roll(_CORNERS, -1, 0), strict=True)
        ]
        triples = [(i, j, order - i - j) for i, j in product(range(1, order), repeat=2) if i + j < order]
        inner = stops[np.array(triples, dtype=int).reshape(-1, 3)]
        self.nodes = np.vstack([_CORNERS, *edges, (inner + (1 - inner.sum(1, keepdims=True)) / 3)[:, :2]])
        between = 3 + np.arange(3 * (order - 1)).reshape(3, -1)
        self.sides = np.column_stack([[0, 1, 2], between, [1, 2, 0]]).astype(int)
        self._degrees = np.array([(i, j) for i, j in product(range(order + 1), repeat=2) if i + j <= order]).T
        self._to_nodal = np.linalg.inv(self._basis(self.nodes))
        rate = 2 * np.vstack([series.legder(np.eye(order + 1)), np.zeros(order + 1)])
        (i, j), same = self._degrees, [np.equal.outer(each, each) for each in self._degrees]
        self._to_slopes = np.hstack(
            [(rate[np.ix_(i, i)] * same[1]) @ self._to_nodal, (rate[np.ix_(j, j)] * same[0]) @ self._to_nodal]
        )
        (x, across), (y, up) = series.leggauss(order + 1), roots_jacobi(order + 1, 1, 0)
        self.points = np.column_stack([np.outer(1 - y, 1 + x).ravel() / 4, np.repeat(1 + y, len(x)) / 2])
        self.weights = np.outer(up, across).ravel() / 8
        self.rule_shapes, self.rule_slopes = self.shapes(self.points), self.slopes(self.points)

    def __len__(self) -> int:
        return len(self.nodes)

    def shapes(self, points: np.ndarray) -> np.ndarray:
        """The shape functions ``(N, m)`` at ``points (N, 2)``."""
        return self._basis(points) @ self._to_nodal

    def slopes(self, points: np.ndarray) -> np.ndarray:
        """The shape functions' derivatives ``(N, 2, m)`` by the two local coordinates."""
        return (self._basis(points) @ self._to_slopes).reshape(len(points), 2, len(self))

    def _basis(self, points: np.ndarray) -> np.ndarray:
        """Products ``(N, m)`` of Legendre polynomials in the two coordinates."""
        first, second = series.legvander(2 * points.T - 1, self.order).swapaxes(1, 2)
        return (first[self._degrees[0]] * second[self._degrees[1]]).T


@cache
def triangle(order: int) -> Triangle:
    """The reference triangle of the given ``order``."""
    return Triangle(order)


def lattice(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Even points ``(N, 2)`` with ``count`` steps to a side, and the triangles ``(M, 3)`` between."""
    index = {
        pair: k for k, pair in enumerate(p for p in product(range(count + 1), repeat=2) if sum(p) <= count)
    }
    ups = [((i, j), (i + 1, j), (i, j + 1)) for i, j in index if i + j < count]
    downs = [((i + 1, j), (i + 1, j + 1), (i, j + 1)) for i, j in index if i + j < count - 1]
    return np.array(list(index)) / count, np.array([[index[pair] for pair in cell] for cell in ups + downs])


def barycentric(points: np.ndarray) -> np.ndarray:
    """The barycentric coordinates ``(N, 3)`` of local ``points (N, 2)``."""
    x, y = points.T
    return np.array([1 - x - y, x, y]).T
