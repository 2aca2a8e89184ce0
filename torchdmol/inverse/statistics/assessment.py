"""Error bars that allow for all that the residual shows."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import torch
from torch import Tensor

from torchdmol.inverse.budget import MESH, MISMATCH, added, total
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.bias import bias_covariance
from torchdmol.inverse.statistics.core import Cored, core_shift
from torchdmol.inverse.statistics.covariance import by_source, widened
from torchdmol.inverse.statistics.jackknife import LeaveOut, QuantitiesOfInterest, Spread
from torchdmol.inverse.statistics.mismatch import held_error, mismatch_covariance
from torchdmol.inverse.statistics.noise import Noise
from torchdmol.inverse.statistics.pattern import Pattern, find_pattern

_INTERVAL = 2.0  # standard deviations: the reported bound


class Assessment(NamedTuple):
    """The covariance ``(Z, Z)`` of a fit's answer by source, and the findings that went into it.

    ``is_held_wrongly`` if an imperfection that the user holds explains the pattern, and moves the answer out
    of its interval.
    """

    sources: dict[str, Tensor]
    noises: list[Noise]
    pattern: Pattern | None
    spread: Spread | None
    is_held_wrongly: bool

    @classmethod
    def of(
        cls, misfit: Misfit[M], of_interest: QuantitiesOfInterest, mesh_errors: Sequence[Tensor] = ()
    ) -> "Assessment":
        """``by_source``, widened for a residual pattern, a jackknife spread and a widened core.

        Chance shows a spread in one of fifty fits, and the whole of it would double their error bars. So
        where the residual is noise, the spread only has its weight.

        Args:
            mesh_errors: For each data set, an estimate ``(N, C)`` of the prediction's own error.
        """
        noises, readouts = [Noise.of(term) for term in misfit.terms], of_interest.readouts
        pattern = find_pattern(misfit, mesh_errors, noises, faint=True)
        sources = by_source(misfit, noises, readouts)
        for index, error in enumerate(mesh_errors):
            sources = added(sources, {MESH: bias_covariance(misfit, readouts, index, error)})
        if pattern:
            sources[MISMATCH] = sources[MISMATCH] + mismatch_covariance(misfit, pattern, readouts)
            pattern = pattern if pattern.strength > 1 else None
        if spread := LeaveOut(misfit, of_interest, noises).block_spread():
            before, weight = total(sources), 1 if pattern else spread.weight
            sources[MISMATCH] = sources[MISMATCH] + widened(before, weight * spread.covariance) - before
        if isinstance(misfit.model, Cored) and misfit.model.core.radius:
            shift = core_shift(cast(Misfit[Cored], misfit), of_interest)
            sources[MISMATCH] = sources[MISMATCH] + torch.outer(shift, shift)
        is_held_wrongly = False
        if pattern and (bias := held_error(misfit, pattern, readouts)) is not None:
            watched = of_interest.watched
            variances = (watched @ total(sources) * watched).sum(1)
            is_held_wrongly = bool(((watched @ bias) ** 2 > _INTERVAL**2 * variances).any())
            sources[MISMATCH] = sources[MISMATCH] + torch.outer(bias, bias)
        return cls(sources, noises, pattern, spread, is_held_wrongly)

    @property
    def covariance(self) -> Tensor:
        """The covariance ``(Z, Z)`` of all sources together."""
        return total(self.sources)
