"""Error bars of the fracture parameters, from their change over fields that are close together."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import accumulate, pairwise
from typing import Any, TypeVar

from torch import Tensor

from torchdmol.forward.cell.modes import Spectrum
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.fracture import Fracture, Intensity, read_parameters, reference_ray

Part = TypeVar("Part", bound=Fracture | Intensity)
Found = TypeVar("Found", bound=Fracture)

_FACTORS, _INTENSITIES = ("K_I", "K_II", "T", "T_upper", "T_lower"), ("normal", "shear", "amplitude")


def with_errors(
    found: Found, fields: Iterable[Solution], weights: Tensor, reference_deg: float | None
) -> Found:
    """Add the standard deviations. Every field is read as the same kind, with the same terms.

    Args:
        fields: One, and then k others, each a small step from it.
        weights: The covariance ``(k, k)`` in units of those steps.
    """
    if not found.intensities:
        return found
    terms = list(pairwise(accumulate((len(term.exponents) for term in found.intensities), initial=0)))
    others = [
        read_parameters(
            field,
            Spectrum(field),
            found.kind,
            terms,
            found.reference_length,
            reference_ray(field, reference_deg),
        )
        for field in fields
    ]
    intensities = tuple(
        _with_stds(term, [other.intensities[index] for other in others], _INTENSITIES, weights)
        for index, term in enumerate(found.intensities)
    )
    return replace(_with_stds(found, others, _FACTORS, weights), intensities=intensities)


def _with_stds(found: Part, others: list[Any], names: tuple[str, ...], weights: Tensor) -> Part:
    for name in names:
        if getattr(found, name) is not None:
            values = weights.new_tensor([getattr(other, name) for other in others])
            changes = values[1:] - values[0]
            std: Any = float((changes @ weights @ changes).clamp(min=0).sqrt())
            found = replace(found, **{f"{name}_std": std})
    return found
