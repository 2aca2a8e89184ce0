"""The changes of the coefficients that the data does not limit, in words."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchdmol.inverse.statistics.covariance import undetermined
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.stiffness import NAMES

_DRAWS, _WIDEST = 256, 1.5  # and the largest deviation of a coordinate that they follow


def free_combinations(x: Tensor, covariance: Tensor, names: Sequence[str] = ()) -> tuple[str, ...]:
    """The unidentifiable combinations in words, for coordinates ``x (P, 6)`` and their covariance."""
    names = names or [f"phase {number + 1}" for number in range(len(x))]
    moduli = coordinates.log_scale(x).exp()[:, None]
    changes = (torch.block_diag(*coordinates.exp_jacobian(x)) @ undetermined(covariance)).T
    shares = _echelon(changes / moduli.repeat_interleave(6)).view(-1, len(x), 6)
    return tuple(_describe(share * moduli, share, names) for share in shares)


def curvature_std(x: Tensor, covariance: Tensor) -> Tensor:
    """``(P, 6)``: the scatter of the coefficients that a linear error bar leaves out.

    It is slight unless a combination is nearly free. A coefficient may then seem sure only because the fit
    happened to stop where its slope is small. One that is known, or fixed by the symmetry, gets none.
    """
    values, vectors = torch.linalg.eigh(covariance)
    normal = torch.randn(_DRAWS, len(values), generator=torch.Generator().manual_seed(0)).to(x)
    steps = (normal * values.clamp(0, _WIDEST**2).sqrt() @ vectors.T).view(_DRAWS, *x.shape)
    values, linear = coordinates.exp(x), (coordinates.exp_jacobian(x) @ steps[..., None])[..., 0]
    is_unknown = linear.abs().amax(0) > 1e-6 * values.abs().amax(1, keepdim=True)
    return (coordinates.exp(x + steps) - values - linear).square().mean(0).sqrt() * is_unknown


def identifiability(x: Tensor, covariance: Tensor, names: Sequence[str]) -> dict[str, Any]:
    """A result's ``free_combinations``, ``curvature`` and ``warnings``; see ``free_combinations``."""
    free = free_combinations(x, covariance, names)
    warning = (
        f"The data does not determine {len(free)} combination(s) of the coefficients, so the values that "
        f"they touch are not measurements. Free to change: {' | '.join(free)}. A material.symmetry, a "
        "material.known phase or a richer load would fix them."
    )
    curvature = curvature_std(x, covariance) if free else None
    return {"free_combinations": free, "curvature": curvature, "warnings": (warning,) if free else ()}


def _echelon(rows: Tensor) -> Tensor:
    """The reduced row echelon form: each row holds one coefficient that no other row has."""
    rows = rows.clone()
    for index in range(len(rows)):
        column = int(rows[index].abs().argmax())
        pivot = rows[index] / rows[index, column]
        rows -= torch.outer(rows[:, column], pivot)
        rows[index] = pivot
    return rows


def _describe(change: Tensor, share: Tensor, names: Sequence[str]) -> str:
    shown = share.abs() > 0.1 * share.abs().max()
    change = change / change[shown].abs().max()
    phases = [
        ", ".join(
            f"{name} {float(value):+.2g}" for name, value, show in zip(NAMES, row, mask, strict=True) if show
        )
        for row, mask in zip(change, shown, strict=True)
    ]
    return "; ".join(f"{name}: {terms}" for name, terms in zip(names, phases, strict=True) if terms)
