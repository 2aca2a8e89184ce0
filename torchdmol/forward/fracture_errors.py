"""Error bars of the fracture parameters, from their change over fields that are close together."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, NamedTuple, TypeVar

import torch
from torch import Tensor

from torchdmol.errors import SolverError
from torchdmol.forward.cell.modes import Spectrum
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.fracture import SAME_EXPONENT, Fracture, Intensity, read_parameters, reference_ray

Part = TypeVar("Part", bound=Fracture | Intensity)
Found = TypeVar("Found", bound=Fracture)

_FACTORS, _INTENSITIES = ("K_I", "K_II", "T", "T_upper", "T_lower"), ("normal", "shear", "amplitude")
_T_EXPONENT = 1.1  # a fitted crack's terms of exponent 1 lie below this


class LowModes(NamedTuple):
    """The modes that K, T and the intensities are read from.

    Attributes:
        shapes, readout: V ``(n, k)`` and L ``(k, n)``; see ``Spectrum``.
        singular: How many of them, from the first, are singular.
        found: Whether these modes could be separated from the others. If not, none is kept.
    """

    shapes: Tensor
    readout: Tensor
    singular: int
    found: bool = True

    @classmethod
    def of(cls, solution: Solution) -> "LowModes":
        """Extract the singular and T-stress modes of one solution."""
        spectrum = Spectrum(solution)
        singular, count = (
            sum(value < limit for value in spectrum.real_parts) for limit in (1 - SAME_EXPONENT, _T_EXPONENT)
        )
        try:
            parts = spectrum.projection(0, singular), spectrum.projection(singular, count)
        except SolverError:  # the stiffness does not need them, and must not be lost
            none = solution.stiffness.new_zeros(solution.mesh.size, 0)
            return cls(none, none.T, 0, found=False)
        rights, lefts = zip(*parts, strict=True)
        return cls(torch.cat(rights, 1), torch.cat(lefts), singular)


def with_errors(
    found: Found, fields: Iterable[Spectrum], weights: Tensor, reference_deg: float | None
) -> Found:
    """Add the standard deviations. Every field is read as the same kind, with the same terms.

    Args:
        fields: One, and then k others, each a small step from it.
        weights: The covariance ``(k, k)`` in units of those steps.
    """
    if not found.intensities:
        return found
    others = read_alike(found, fields, reference_deg)
    intensities = tuple(
        _with_stds(term, [other.intensities[index] for other in others], _INTENSITIES, weights)
        for index, term in enumerate(found.intensities)
    )
    return replace(_with_stds(found, others, _FACTORS, weights), intensities=intensities)


def read_alike(found: Fracture, fields: Iterable[Spectrum], reference_deg: float | None) -> list[Fracture]:
    """The parameters of other fields, each read as the same kind and with the same terms."""
    terms = list(pairwise(accumulate((len(term.exponents) for term in found.intensities), initial=0)))
    rays = ((field, reference_ray(field.solution, reference_deg)) for field in fields)
    return [
        read_parameters(field.solution, field, found.kind, terms, found.reference_length, ray)
        for field, ray in rays
    ]


def _with_stds(found: Part, others: list[Any], names: tuple[str, ...], weights: Tensor) -> Part:
    for name in names:
        if getattr(found, name) is not None:
            values = weights.new_tensor([getattr(other, name) for other in others])
            changes = values[1:] - values[0]
            std: Any = float((changes @ weights @ changes).clamp(min=0).sqrt())
            found = replace(found, **{f"{name}_std": std})
    return found
