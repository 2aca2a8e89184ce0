"""The simplest symmetry class that a fitted stiffness does not contradict, by Wald's test."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor

from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.inverse.statistics.thresholds import DECISION, chi_squared
from torchdmol.inverse.stiffness.phase import Phase

_ANGLES = 9000  # over 90°


def simplest_classes(
    names: Sequence[str], phases: Sequence[Phase], covariance: Tensor
) -> tuple[list[str], list[str]]:
    """Each phase's simplest class, from their coordinates' covariance ``(6 P, 6 P)``; and a note of it."""
    blocks = (covariance[k : k + 6, k : k + 6] for k in range(0, len(covariance), 6))
    classes = [
        phase.symmetry if phase.known else simplest_class(phase.x, block)
        for phase, block in zip(phases, blocks, strict=True)
    ]
    rows = zip(names, classes, phases, strict=True)
    chosen = ", ".join(f"{name} as {symmetry}" for name, symmetry, phase in rows if not phase.known)
    note = (
        f"material.symmetry=auto took {chosen}: the simplest class that fits the data. The error bars assume "
        "that choice, which may hide an anisotropy that the test cannot show."
    )
    return classes, [note] if chosen else []


def simplest_class(x: Tensor, covariance: Tensor) -> str:
    """The simplest class that fits coordinates ``(6,)`` with the covariance ``(6, 6)``.

    An isotropic stiffness has v = w = 0. An orthotropic one has no sine term in either, at some angle.
    """
    harmonics, spread = x[2:], covariance[2:, 2:]
    if harmonics @ pseudo_inverse(spread, 1e-14) @ harmonics <= chi_squared(4, DECISION):
        return "isotropic"
    angles = torch.arange(_ANGLES).to(x) * math.pi / 2 / _ANGLES
    for _ in range(2):  # the second time, between the best angle's neighbours
        rows = x.new_zeros(len(angles), 2, 4)
        for row, k in enumerate((2, 4)):
            rows[:, row, k - 2], rows[:, row, k - 1] = -(k * angles).sin(), (k * angles).cos()
        sines = rows @ harmonics[:, None]
        scores = (sines * torch.cholesky_solve(sines, torch.linalg.cholesky(rows @ spread @ rows.mT))).sum(
            (1, 2)
        )
        angles = angles[scores.argmin()] + torch.linspace(-1, 1, 1001).to(x) * math.pi / 2 / _ANGLES
    return "orthotropic" if scores.min() <= chi_squared(1, DECISION) else "anisotropic"
