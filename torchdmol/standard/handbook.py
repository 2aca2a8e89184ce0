"""The standards' own formulas: K from the force and the sizes, and a modulus from a gauge on the field."""

import math

import numpy as np

from torchdmol.standard.definition import Handbook

_LEAST_POINTS = 12


def compact_k(width: float, crack: float, thickness: float) -> Handbook:
    """ASTM E399's K for the compact specimen, to 0.5% for a/W from 0.2."""
    a = crack / width
    shape = (2 + a) * (0.886 + 4.64 * a - 13.32 * a**2 + 14.72 * a**3 - 5.6 * a**4) / (1 - a) ** 1.5
    return _k("ASTM E399, compact specimen", shape / (thickness * math.sqrt(width)))


def bend_k(depth: float, span: float, inner_span: float, crack: float, thickness: float) -> Handbook:
    """ASTM E399's K for three points on a span of four depths. Otherwise that of Guinea and others (1998)."""
    a, stress = crack / depth, 1.5 * (span - inner_span) / (thickness * depth**2)
    if not inner_span and math.isclose(span, 4 * depth, rel_tol=0.01):
        source = "ASTM E399, bend specimen"
        shape = (1.99 - a * (1 - a) * (2.15 - 3.93 * a + 2.7 * a**2)) / (1 + 2 * a)
    else:
        source = f"Guinea, Pastor, Planas and Elices, {'pure' if inner_span else 'three-point'} bending"
        pure, four = 1.99 + 0.83 * a - 0.31 * a**2 + 0.14 * a**3, 1.9 + 0.41 * a + 0.51 * a**2 - 0.17 * a**3
        shape = (pure if inner_span else pure + 4 * depth / span * (four - pure)) / (1 + 3 * a)
    return _k(source, stress * math.sqrt(crack) * shape / (1 - a) ** 1.5)


def edge_crack_k(width: float, crack: float, thickness: float) -> Handbook:
    """Tada's K for an edge crack in a strip whose ends are free to turn, to 0.5%."""
    angle = math.pi * crack / (2 * width)
    shape = 0.752 + 2.02 * crack / width + 0.37 * (1 - math.sin(angle)) ** 3
    shape *= math.sqrt(math.pi * crack * math.tan(angle) / angle) / math.cos(angle)
    return _k("Tada, edge crack in a strip with pinned ends", shape / (width * thickness))


def extensometer(width: float, thickness: float) -> Handbook:
    """Stress over the strain between two lines across the strip, near the ends of the view."""

    def modulus(force: float, z: np.ndarray, u: np.ndarray) -> float | None:
        low, high = np.quantile(z.imag, [0.1, 0.9])
        ends = np.minimum(abs(z.imag - low), abs(z.imag - high)) < 0.1 * (high - low)
        strain = _gauge(u.imag[ends], z.imag[ends], z.real[ends])
        return strain and force / (width * thickness * strain)

    return Handbook("E_y", "Stress over an extensometer's strain, as in ASTM E111", modulus)


def beam_theory(depth: float, span: float, inner_span: float, thickness: float) -> Handbook:
    """E from the turning of plane sections: u = −y ∫M dx / EI."""

    def modulus(force: float, z: np.ndarray, u: np.ndarray) -> float | None:
        x, y = z.real, z.imag
        outer = np.maximum(abs(x) - inner_span / 2, 0)
        integral = force * (x * (span - inner_span) - np.sign(x) * outer**2) / 4
        compliance = _gauge(u.real, y * integral, x, y, y**3)
        return compliance and 12 / (thickness * depth**3 * compliance)

    return Handbook("E_x", "Beam theory, from the curvature", modulus)


def shear_gauge(ligament: float, thickness: float) -> Handbook:
    """The mean stress on the ligament over the shear strain in a square at its middle."""

    def modulus(force: float, z: np.ndarray, u: np.ndarray) -> float | None:
        near = np.maximum(abs(z.real), abs(z.imag)) < ligament / 8
        x, y, u = z.real[near], z.imag[near], u[near]
        zero, one = np.zeros_like(x), np.ones_like(x)
        others = np.r_[y, -x], np.r_[x, zero], np.r_[zero, y], np.r_[one, zero]
        strain = _gauge(np.r_[u.real, u.imag], np.r_[y, x] / 2, *others)
        return strain and force / (ligament * thickness * strain)

    return Handbook("G_xy", "Mean stress over a central gauge's strain, as in ASTM D5379", modulus)


def _k(source: str, per_force: float) -> Handbook:
    return Handbook("K_I", source, lambda force, *_: force * per_force)


def _gauge(values: np.ndarray, term: np.ndarray, *others: np.ndarray) -> float | None:
    """The size of the coefficient of ``term`` in a linear fit of ``values (N,)``, without its outliers."""
    if len(values) < _LEAST_POINTS:
        return None
    terms, kept = np.stack([term, *others, np.ones_like(term)], 1), np.ones(len(values), bool)
    for _ in range(4):
        coefficients = np.linalg.lstsq(terms[kept], values[kept], rcond=None)[0]
        misfit = abs(values - terms @ coefficients)
        kept = misfit <= 8 * np.median(misfit)
    return abs(float(coefficients[0])) or None
