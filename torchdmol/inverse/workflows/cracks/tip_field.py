"""The field round a crack's tip in any material, as a sum of a few functions.

In the tip's frame, with z = r e^(iθ) and the faces at θ = ±π, each component is P + H. P is a polynomial,
and H a sum of r^(k/2) e^(imθ/2) with odd k and m. H changes sign on a turn round the tip, so the two faces
carry P ± H, and 2H is the jump. A shift of the tip adds terms in r^(−½) that neither has, which places it.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from torchdmol.inverse.workflows.cracks.cloud import Cloud

_MOST_POINTS, _POINTS_PER_TERM = 900, 3
_CORE, _BAND = 0.12, 0.12  # of the radius: what is left out round the tip, and beside each face
_DEGREE = 3
_HALF_POWERS = ((1, 1), (1, 3), (3, 1), (3, 3))  # k and m of Williams' isotropic expansion
_ANISOTROPIC_HALF_POWERS = ((1, 5), (3, 5))
_ROBUST_SCALE = 3.0  # medians of the residual: a point this far off has a quarter of the weight


@dataclass(frozen=True)
class Disc:
    """The neighbourhood of a candidate tip, and the basis that is fitted in it.

    Attributes:
        ahead: The crack's direction at the tip, as a complex number of modulus 1.
        band: The distance from the faces within which no point is used, at the least.
        isotropic: Whether the fewer functions of an isotropic body will do.
    """

    tip: complex
    ahead: complex
    radius: float
    band: float = 0.0
    isotropic: bool = False

    def local(self, places: np.ndarray) -> np.ndarray:
        """Complex ``places`` in the tip's frame, in units of the radius."""
        return (places - self.tip) / (self.ahead * self.radius)

    def rows(self, cloud: Cloud) -> np.ndarray:
        """The indices of the points to fit."""
        rows = cloud.within(self.tip, self.radius)
        z = self.local(cloud.places[rows])
        clear = np.where(z.real < 0, np.abs(z.imag), np.abs(z)) > max(_BAND, self.band / self.radius)
        rows = rows[clear & (np.abs(z) > _CORE) & cloud.inliers[rows]]
        return rows[np.argsort(rows * 0.6180339887 % 1)[:_MOST_POINTS]]

    def functions(self, z: np.ndarray) -> np.ndarray:
        """The design matrix ``(N, K)``: the basis of the polynomial P, and then of the half-power part H."""
        return np.c_[polynomials(z, _DEGREE), self.half_powers(z)]

    def half_powers(self, z: np.ndarray) -> np.ndarray:
        """The basis ``(N, K)`` of H. Two phases that meet ahead of the tip add a kink along that line."""
        root, half = np.sqrt(np.abs(z)), np.exp(0.5j * np.angle(z))
        terms = np.stack(
            [
                root**k * half**m
                for k, m in _HALF_POWERS + (() if self.isotropic else _ANISOTROPIC_HALF_POWERS)
            ],
            -1,
        )
        if self.isotropic:
            return np.c_[terms.real, terms.imag]
        return np.c_[terms.real, terms.imag, np.abs(z.imag), np.abs(terms[:, 0].imag)]


@dataclass(frozen=True)
class TipField:
    """A robust fit to a disc's ``z, values (N,)``, with ``coefficients (K,)`` and ``weights (N,)``."""

    disc: Disc
    z: np.ndarray
    values: np.ndarray
    coefficients: np.ndarray
    weights: np.ndarray
    scatter: float

    @classmethod
    def of(cls, cloud: Cloud, disc: Disc) -> "TipField | None":
        """Fit the points of a disc. ``None`` if it has too few."""
        rows = disc.rows(cloud)
        z, values = disc.local(cloud.places[rows]), cloud.values[rows]
        functions = disc.functions(z)
        if len(rows) < _POINTS_PER_TERM * functions.shape[1]:
            return None
        return cls(disc, z, values, *robust_fit(functions, values, cloud.floor))

    def at(self, z: np.ndarray) -> np.ndarray:
        """The fitted displacement ``(N,)`` at complex ``z (N,)`` in the tip's frame."""
        return self.disc.functions(z) @ self.coefficients

    def faces(self, behind: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The displacement of the faces at θ = π and θ = −π, at distances over the radius."""
        return self.at(-behind + 1e-12j), self.at(-behind - 1e-12j)

    @cached_property
    def jump(self) -> float:
        """The size of the jump half way to the rim."""
        return float(np.abs(np.subtract(*self.faces(np.array([0.5]))))[0])

    def shift(self) -> complex:
        """The Gauss-Newton step of the tip, over the radius and in its frame."""
        functions = self.disc.functions(self.z)
        fitted = self.at(self.z)
        roots = np.sqrt(self.weights)[:, None]
        slopes = [(self.at(self.z - 1e-6 * way) - fitted) / 1e-6 for way in (1, 1j)]
        columns, design = np.stack([*slopes, self.values - fitted], 1) * roots, functions * roots
        columns -= design @ _solve(design.T @ design, design.T @ columns)
        products = (columns.conj().T @ columns).real
        return complex(*_solve(products[:2, :2], products[:2, 2]))

    def jump_ahead(self) -> float:
        """The size of a step across the line ahead of the tip, if the fit is allowed one."""
        step = np.sign(self.z.imag) * (self.z.real > 0) / 2
        functions = np.c_[self.disc.functions(self.z), np.abs(self.z.imag), step]
        return float(np.abs(robust_fit(functions, self.values, 0.0)[0][-1]))

    def strain(self, cloud: Cloud) -> float:
        """The median over the points of the largest principal strain, whatever its sign."""
        disc, fitted = self.disc, self.at(self.z)
        along_x, along_y = (
            (self.at(self.z + 1e-6 * way / disc.ahead) - fitted) / (1e-6 * disc.radius) + uniform
            for way, uniform in zip((1, 1j), cloud.gradient, strict=True)
        )
        return float(np.median(np.abs(along_x.real + along_y.imag) + np.abs(along_x + 1j * along_y)) / 2)

    def gain(self, floor: float) -> float:
        """How many times larger the residual is with no crack, for a polynomial of as many terms or more."""
        degree = int(np.ceil(np.sqrt(2 * len(self.coefficients) + 0.25) - 1.5))
        smooth = polynomials(self.z, degree)
        kept = self.weights > 0.1
        residual = self.values[kept] - smooth[kept] @ np.linalg.lstsq(smooth[kept], self.values[kept])[0]
        own = (self.values - self.at(self.z))[kept]
        return float(np.linalg.norm(residual) / max(np.linalg.norm(own), floor * np.sqrt(len(own)), 1e-300))


def polynomials(z: np.ndarray, degree: int) -> np.ndarray:
    """The monomials ``(..., K)`` in x and y up to ``degree``, at complex ``z``."""
    x, y = ([np.ones(z.shape), part] for part in (z.real, z.imag))
    for _ in range(degree - 1):
        x, y = [*x, x[-1] * z.real], [*y, y[-1] * z.imag]
    return np.stack([x[n - k] * y[k] for n in range(degree + 1) for k in range(n + 1)], -1)


def robust_fit(
    functions: np.ndarray, values: np.ndarray, floor: float
) -> tuple[np.ndarray, np.ndarray, float]:
    """The coefficients ``(K,)``, weights ``(N,)`` and median residual, by reweighted least squares."""
    weights = np.ones(len(values))
    for _ in range(6):
        weighted = functions.T * weights
        coefficients = _solve(weighted @ functions, weighted @ values)
        sizes = np.abs(values - functions @ coefficients)
        scatter = max(float(np.median(sizes)), floor, 1e-300)
        weights = (1 + (sizes / (_ROBUST_SCALE * scatter)) ** 2) ** -2
    return coefficients, weights, scatter


def moved(field: TipField, longest: float) -> Disc:
    """The disc after a step of its tip, of at most that share of the radius."""
    disc, shift = field.disc, field.shift()
    shift *= longest / max(abs(shift), longest)
    return replace(disc, tip=disc.tip + shift * disc.ahead * disc.radius)


def _solve(normal: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.linalg.solve(normal + (1e-12 * np.trace(normal) + 1e-300) * np.eye(len(normal)), right)
