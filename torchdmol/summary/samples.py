"""Positive definite samples of a stiffness, from its covariance.

A change δ of the Voigt matrix A = L Lᵀ is drawn from the normal distribution, and applied as

    L exp(L⁻¹ δ L⁻ᵀ) Lᵀ = A + δ + O(δ²).

That is positive definite for every δ, and has the given mean and covariance to first order. It keeps a phase
isotropic, or orthotropic in fixed axes, so the axes are turned apart from it. It does not keep a known
constant such as E, which would drift in second order. Newton's method brings those back.
"""

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.model.stiffness import (
    ISOTROPIC_KEYS,
    NAMES,
    engineering_constants,
    from_matrix,
    principal_angle,
    rotate,
    to_matrix,
)
from torchdmol.numerics import identity
from torchdmol.threads import single_threaded

_MOST_LOG_STD = 1.5  # the largest deviation of the logarithm, in any direction: a factor of 4.5
_LEAST_EIGENVALUE = 1e-10  # over the largest
_NEWTON_STEPS, _HALVINGS, _TOLERANCE = 20, 60, 1e-11
_ISOTROPIC_BASIS = [[1, 1, 0, 1, 0, 0], [1, 1, 1, -1, 0, 0]]


class Constraint(NamedTuple):
    """The symmetry class that a phase was fitted in, and its constants from ``material.known``."""

    symmetry: str = "anisotropic"
    known: Mapping[str, float] = {}


@single_threaded
def sample_stiffness(
    stiffness: Tensor,
    covariance: Tensor,
    constraints: Sequence[Constraint],
    plane: str,
    count: int,
    seed: int,
) -> Tensor:
    """Samples ``(count, P, 6)`` about ``stiffness (P, 6)``, whose coefficients lead the ``covariance``."""
    if not (isinstance(count, Integral) and isinstance(seed, Integral) and count > 0 and 0 <= seed < 2**63):
        raise InputError(f"Give a whole count above 0, and a whole seed from 0; got {count!r} and {seed!r}.")
    rows, size = stiffness.detach().cpu(), stiffness.numel()
    constraints = constraints or [Constraint()] * len(rows)
    charts = [_Chart(row, each, plane) for row, each in zip(rows, constraints, strict=True)]
    covariance = covariance.detach().cpu()[:size, :size]
    unbounded = covariance.diagonal().isinf() * (_MOST_LOG_STD * rows.amax(1).repeat_interleave(6)) ** 2
    covariance = covariance.nan_to_num(0, 0, 0) + unbounded.diag()
    inverse = torch.block_diag(*(chart.inverse for chart in charts))
    variances, axes = torch.linalg.eigh(inverse @ covariance @ inverse.T)
    generator = torch.Generator().manual_seed(int(seed))
    normal = torch.randn(int(count), len(axes), generator=generator, dtype=rows.dtype, device=rows.device)
    steps = normal @ (axes * variances.clamp(0, _MOST_LOG_STD**2).sqrt() @ axes.T)
    own_steps = steps.split([len(chart.inverse) for chart in charts], 1)
    is_free = covariance.diagonal().view(-1, 6).any(1)
    samples = [
        chart.sample(own) if free else row.expand(len(own), 6)
        for chart, own, row, free in zip(charts, own_steps, rows, is_free, strict=True)
    ]
    return torch.stack(samples, 1).to(stiffness.device)


class _Chart:
    """Local coordinates on one phase's symmetry class, near its stiffness ``(6,)``. Steps are ``(N, k)``.

    A step holds coordinates of L⁻¹ δ L⁻ᵀ in the material's axes, and last the turn of those axes in radians.

    Attributes:
        inverse: ``(k, 6)``, the step for a small change of the coefficients.
    """

    def __init__(self, stiffness: Tensor, constraint: Constraint, plane: str) -> None:
        symmetry, known = constraint
        self._plane, self._size = plane, stiffness.max()
        if not set(known) <= set(NAMES):
            symmetry = "isotropic" if set(known) <= set(ISOTROPIC_KEYS) else "orthotropic"
        known = {name: float(value) for name, value in known.items() if name != "nu23"}
        stiffer = float(principal_angle(stiffness)) if symmetry == "orthotropic" else 0.0
        # Axis 1 of the known constants need not be the stiffer one.
        candidates = [stiffer, stiffer + 90, known.get("angle_deg", stiffer)]
        values = {angle: self._constants(rotate(stiffness, -angle), angle) for angle in candidates}
        held = {
            angle: {
                name: own[name] for name, value in known.items() if self._gap(name, own, value).abs() < 1e-7
            }
            for angle, own in values.items()
        }
        self._angle = max(candidates, key=lambda angle: len(held[angle]))
        self._held = held[self._angle]
        basis = identity(6, stiffness)[: 4 if symmetry == "orthotropic" else 6]
        basis = stiffness.new_tensor(_ISOTROPIC_BASIS) if symmetry == "isotropic" else basis
        self._root = torch.linalg.cholesky(to_matrix(rotate(stiffness, -self._angle)))
        whitening = torch.linalg.solve_triangular(self._root, identity(3, stiffness), upper=False)
        self._basis = torch.linalg.qr((whitening @ to_matrix(basis) @ whitening.T).flatten(1).T)[0].T
        self._may_turn = symmetry == "orthotropic"
        origin = stiffness.new_zeros(len(basis) + 1)
        tangent = torch.autograd.functional.jacobian(lambda step: rotate(*self._aligned(step)), origin)
        self.inverse = torch.linalg.pinv(tangent, rtol=1e-10)

    def sample(self, steps: Tensor) -> Tensor:
        """The stiffness ``(N, 6)`` after each step. A step that breaks a known constant is halved."""
        samples, waiting = steps.new_empty(len(steps), 6), torch.arange(len(steps))
        for halvings in range(_HALVINGS):
            corrected, is_met = self._corrected(steps[waiting] / 2**halvings)
            samples[waiting] = rotate(*self._aligned(corrected))
            eigenvalues = torch.linalg.eigvalsh(to_matrix(samples[waiting]))
            waiting = waiting[~(is_met & (eigenvalues[:, 0] > _LEAST_EIGENVALUE * eigenvalues[:, 2]))]
            if not len(waiting):
                break
        return samples

    def _aligned(self, steps: Tensor) -> tuple[Tensor, Tensor]:
        """The stiffness ``(..., 6)`` in the material's axes, and their angle in degrees."""
        factor = torch.linalg.matrix_exp((steps[..., :-1] @ self._basis).unflatten(-1, (3, 3)))
        angle = self._angle + self._may_turn * torch.rad2deg(steps[..., -1])
        return from_matrix(self._root @ factor @ self._root.T), angle

    def _constants(self, aligned: Tensor, angle: Tensor | float) -> dict[str, Tensor]:
        """Every constant that may be known, by name."""
        own = engineering_constants(aligned, plane=self._plane, angle_deg=aligned.new_zeros(()))
        own |= {"E": own["E1"], "nu": own["nu12"], "angle_deg": torch.as_tensor(angle, dtype=aligned.dtype)}
        return own | dict(zip(NAMES, rotate(aligned, angle).unbind(-1), strict=True))

    def _gap(self, name: str, constants: Mapping[str, Tensor], value: Tensor | float) -> Tensor:
        unit = 1.0 if name.startswith("nu") else math.degrees(1) if name == "angle_deg" else self._size
        return (constants[name] - value) / unit

    @torch.enable_grad()
    def _corrected(self, steps: Tensor) -> tuple[Tensor, Tensor]:
        """The nearest steps ``(N, k)`` that keep what is known, and the mask of those that were found."""
        is_met = torch.ones(len(steps), dtype=torch.bool)
        for _ in range(_NEWTON_STEPS if self._held else 0):
            constants = self._constants(*self._aligned(steps.requires_grad_()))
            gaps = torch.stack([self._gap(name, constants, value) for name, value in self._held.items()], 1)
            if (is_met := gaps.abs().amax(1) < _TOLERANCE).all():
                break
            gradients = [torch.autograd.grad(gap.sum(), steps, retain_graph=True)[0] for gap in gaps.T]
            inverse = torch.linalg.pinv(torch.stack(gradients, 1).nan_to_num(0, 0, 0), rtol=1e-9)
            change = (inverse @ gaps.nan_to_num(0, 0, 0)[..., None])[..., 0] * ~is_met[:, None]
            steps = (steps - change / change.norm(dim=1, keepdim=True).clamp(min=1)).detach()
        return steps.detach(), is_met
