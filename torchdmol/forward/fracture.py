"""Stress intensity factors, T-stress and their generalisations, from the lowest modes of a solution."""

import math
import warnings
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, overload

import torch
from torch import Tensor

from torchdmol.errors import AccuracyWarning, InputError
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.cell.mesh import SAME_ANGLE
from torchdmol.forward.cell.modes import ModeGroup, Spectrum, frame
from torchdmol.forward.cell.solution import Solution
from torchdmol.model.outline import TURN
from torchdmol.numerics import as_number, identity, lu_solve
from torchdmol.threads import single_threaded

SAME_EXPONENT = 5e-3  # closer real parts count as one exponent, and one this close to 1 is not singular
HALF_MARGIN = 0.025  # how far from ½ the exponents of a fitted crack may stray
SCATTER = 0.1  # how far, on average, its stiffness may stray from the mean of each side
_LEAST_JUMP = 0.02
_CLASSICAL = ("crack", "interface_crack")


@dataclass(frozen=True)
class Intensity:
    """The strength of one singular term: a real exponent, a repeated one, or a complex pair.

    Each factor is √(2π) ℓ^(1 − Re γ) times a stress of that term at the reference length ℓ.

    Attributes:
        normal, shear: From σφφ and σrφ on the reference ray.
        amplitude: From the root mean square of √(σ:σ) over the span. It is never negative, and does not
            depend on the ray.
        normal_std, shear_std, amplitude_std: Standard deviations, where the field was fitted.
    """

    exponents: tuple[complex, ...]
    normal: float
    shear: float
    amplitude: float
    normal_std: float | None = None
    shear_std: float | None = None
    amplitude_std: float | None = None

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values, with each exponent as ``[real, imaginary]``."""
        return {**vars(self), "exponents": [[value.real, value.imag] for value in self.exponents]}


@dataclass(frozen=True)
class Fracture:
    """The fracture parameters at the centre, in the input's units; ``None`` where one does not apply.

    Attributes:
        kind: ``crack``, ``interface_crack``, ``multi_material_crack``, ``notch`` or ``junction``.
        exponents: The singular exponents, 0 < Re γ < 1, lowest first.
        intensities: The generalised intensity factors, one entry for each singular term.
        reference_length, reference_deg: Where the intensities are taken.
        K_I, K_II: In the crack's frame: x ahead of the tip, y a quarter turn anticlockwise from it. For an
            interface crack they hold at the reference length.
        T: The T-stress: the constant stress along a crack in one material.
        T_upper, T_lower: The T-stress on the sides y > 0 and y < 0 of an interface crack.
        oscillation_index: ε of an interface crack, with material 1 on the side y > 0.
        K_I_std, K_II_std, T_std, T_upper_std, T_lower_std: Standard deviations, from ``Fit.fracture``.
    """

    kind: str
    exponents: tuple[complex, ...]
    intensities: tuple[Intensity, ...]
    reference_length: float
    reference_deg: float
    K_I: float | None = None
    K_II: float | None = None
    T: float | None = None
    T_upper: float | None = None
    T_lower: float | None = None
    oscillation_index: float | None = None
    K_I_std: float | None = None
    K_II_std: float | None = None
    T_std: float | None = None
    T_upper_std: float | None = None
    T_lower_std: float | None = None

    @property
    def K(self) -> complex | None:
        """K_I + i K_II. For isotropic materials this is K ℓ^(iε) of σyy + iσxy = K r^(iε)/√(2πr)."""
        return None if self.K_I is None or self.K_II is None else complex(self.K_I, self.K_II)

    @property
    def phase_deg(self) -> float | None:
        """The mode mixity, atan2(K_II, K_I)."""
        return None if self.K is None else math.degrees(math.atan2(self.K.imag, self.K.real))

    def to_dict(self) -> dict[str, Any]:
        """Strict JSON values, with each complex number as ``[real, imaginary]``."""
        return {
            **vars(self),
            "exponents": [[value.real, value.imag] for value in self.exponents],
            "intensities": [intensity.to_dict() for intensity in self.intensities],
            "K": None if self.K is None else [self.K.real, self.K.imag],
            "phase_deg": self.phase_deg,
        }


@dataclass(frozen=True, kw_only=True)
class SingularPoint(Fracture):
    """Fracture parameters at a specimen's tip, sharp notch or junction. A fitted tip has ``at_std``."""

    at: tuple[float, float]
    is_tip: bool
    at_std: tuple[float, float] | None = None


@overload
def fracture_parameters(
    solution: Solution, *, reference_length: float = ..., reference_deg: float | None = ...
) -> Fracture: ...
@overload
def fracture_parameters(solution: BodySolution, *, reference_length: float = ...) -> list[SingularPoint]: ...
@single_threaded
def fracture_parameters(
    solution: Solution | BodySolution, *, reference_length: float = 1.0, reference_deg: float | None = None
) -> Fracture | list[SingularPoint]:
    """The singular exponents of an unbatched solution, and the strength of each.

    A specimen has one entry for each singular point: the tips in the order of the cracks, and then the
    others.

    Args:
        reference_length: The distance ℓ from the centre at which oscillating terms are taken.
        reference_deg: The ray of the generalised intensity factors. By default it bisects the span, or is 0°
            in a closed domain. K_I and K_II are always taken straight ahead of the crack.
    """
    if isinstance(solution, BodySolution):
        if reference_deg is not None:
            raise InputError("fracture.reference_deg is for a domain. A specimen's rays bisect each wedge.")
        return [
            SingularPoint(
                **vars(fracture_parameters(cell, reference_length=reference_length)),
                at=cell.domain.center,
                is_tip=wedge.is_tip,
            )
            for cell, wedge in zip(
                map(solution.stressed_cell, range(len(solution.cells))),
                solution.mesh.layout.cells,
                strict=True,
            )
        ]
    if solution.boundary_displacement.ndim != 1:
        raise InputError(
            f"Fracture parameters need one field, and this solution is a batch of shape "
            f"{tuple(solution.boundary_displacement.shape[:-1])}. Solve each case by itself."
        )
    length = as_number(reference_length, "The reference length")
    if length <= 0:
        raise InputError(f"The reference length must be positive; got {reference_length}.")
    ray = reference_ray(solution, reference_deg)
    spectrum = Spectrum(solution)
    rotation_error = min(abs(value - 1) for value in spectrum.real_parts)
    if rotation_error > SAME_EXPONENT:
        warnings.warn(
            f"The mesh misses the exponent 1 of a rigid rotation by {rotation_error:.2g}, so the fracture "
            "parameters are rough. Raise solver.order or solver.elements.",
            AccuracyWarning,
            stacklevel=2,
        )
    kind = _classify(solution, spectrum.real_parts)
    terms = [(0, 2)] if kind in _CLASSICAL else _terms(spectrum.real_parts)
    return read_parameters(solution, spectrum, kind, terms, length, ray)


def read_parameters(
    solution: Solution, spectrum: Spectrum, kind: str, terms: list[tuple[int, int]], length: float, ray: float
) -> Fracture:
    """The fracture parameters for a given ``kind``, and given index ranges of the singular ``terms``."""
    domain, groups = solution.domain, [spectrum.group(*span, ray) for span in terms]
    result = Fracture(
        kind=kind,
        exponents=tuple(value for group in groups for value in group.exponents),
        intensities=(),
        reference_length=length,
        reference_deg=math.degrees(ray),
    )
    if kind not in _CLASSICAL:
        return replace(result, intensities=tuple(_intensity(group, length) for group in groups))
    ahead = (domain.start + domain.stop) / 2
    near = float(domain.radius(solution.mesh.middles.new_tensor(ahead))) / 2
    pair, regular = spectrum.group(0, 2, ahead), spectrum.group(2, 4, ahead)
    index = _oscillation_index(pair, near) if kind == "interface_crack" else None
    turn = math.log(length / near) if index else 0.0
    factors, (upper, lower) = _half_intensity(pair, near, turn), _parallel_stress(regular, near)
    result = replace(
        result, intensities=(_half_intensity(groups[0], near, turn),), K_I=factors.normal, K_II=factors.shear
    )
    if kind == "crack":
        return replace(result, T=(upper + lower) / 2)
    return replace(result, T_upper=upper, T_lower=lower, oscillation_index=index)


def reference_ray(solution: Solution, reference_deg: float | None) -> float:
    """The ray of the generalised intensity factors, in radians."""
    domain = solution.domain
    if reference_deg is None:
        return 0.0 if domain.closed else (domain.start + domain.stop) / 2
    angle = math.radians(as_number(reference_deg, "The reference angle"))
    if domain.closed:
        return angle
    first, last = domain.given_span  # a ray that was given on a face stays with that face
    if not min(first, domain.start) <= angle <= max(last, domain.stop):
        raise InputError(f"The reference angle must lie within domain.span_deg; got {reference_deg}.")
    return min(max(angle, domain.start), domain.stop)


def _classify(solution: Solution, real_parts: list[float]) -> str:
    """Tell a crack in one or two materials, as a fit returns it, from everything else."""
    domain, mesh, stiffness = solution.domain, solution.mesh, solution.stiffness.detach()
    if domain.closed:
        return "junction"
    if domain.stop - domain.start < TURN - SAME_ANGLE:
        return "notch"
    above = (mesh.middles + mesh.halves - (domain.start + math.pi)).clamp(min=0).minimum(2 * mesh.halves)
    shares = torch.stack([above, 2 * mesh.halves - above]) / math.pi
    means = shares @ stiffness
    sizes = means.abs().sum(-1)
    scatter = float(((shares * (stiffness - means[:, None]).abs().sum(-1)).sum(-1) / sizes).max())
    strays = max(abs(value - 0.5) for value in real_parts[:2]) > HALF_MARGIN
    if scatter > SCATTER or (strays and scatter > 1e-9):
        return "multi_material_crack"
    jump = float(means.diff(dim=0).abs().sum() / sizes.mean())
    return "interface_crack" if jump > max(_LEAST_JUMP, 2 * scatter) else "crack"


def _terms(real_parts: list[float]) -> list[tuple[int, int]]:
    """The index range of each singular term."""
    singular = [value for value in real_parts if value < 1 - SAME_EXPONENT]
    gaps = [k for k, (low, high) in enumerate(pairwise(singular), 1) if high - low > SAME_EXPONENT]
    return list(pairwise([0, *gaps, len(singular)])) if singular else []


def _intensity(group: ModeGroup, r: float, exponent: float | None = None) -> Intensity:
    if exponent is None:
        exponent = float(group.generator.diagonal().mean())
    scale = math.sqrt(TURN) * r ** (1 - exponent)
    normal, shear = (scale * group.traction(r) @ group.coefficients).tolist()
    square = (group.stress(r) @ group.coefficients).square().sum((1, 2))
    amplitude = scale * math.sqrt(float(square @ group.weights / group.weights.sum()))
    return Intensity(group.exponents, normal, shear, amplitude)


def _half_intensity(pair: ModeGroup, near: float, turn: float) -> Intensity:
    """The term r^(−½), read at a distance ``near`` within the body and turned on by ``turn`` = ln(ℓ/near).

    Only the oscillation is carried to ℓ. A small error in the real part ½, from the mesh or from a fit, would
    otherwise grow with ln ℓ and make K depend on the unit of length.
    """
    rotated = torch.linalg.matrix_exp(turn * _oscillation(pair)) @ pair.coefficients
    return _intensity(replace(pair, coefficients=rotated), near, 0.5)


def _oscillation(pair: ModeGroup) -> Tensor:
    return pair.generator - pair.generator.diagonal().mean() * identity(2, pair.generator)


def _oscillation_index(pair: ModeGroup, near: float) -> float:
    """|Im γ|, positive where (σyy, σxy) turns anticlockwise as r grows."""
    traction = pair.traction(near)
    spin = lu_solve(traction.T, (traction @ _oscillation(pair)).T).T
    return math.copysign(pair.exponents[0].imag, float(spin[1, 0] - spin[0, 1])) + 0.0


def _parallel_stress(regular: ModeGroup, near: float) -> tuple[float, float]:
    """The mean σxx, in the crack's frame, of the modes of exponent 1 above and below the crack."""
    along = frame(regular.angles.new_tensor(regular.ray))[1]
    values = (regular.stress(near) @ regular.coefficients) @ along @ along * regular.weights / math.pi
    above = regular.angles > regular.ray
    return float(values[above].sum()), float(values[~above].sum())
