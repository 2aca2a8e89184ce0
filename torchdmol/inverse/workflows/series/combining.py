"""The weighted sum of the steps, on the points of one of them.

The problem is linear, so a sum of elastic fields is one too, with the same sum of their boundaries, forces
and camera motions. Each step is its fitted field, which is known everywhere, plus its residual, which is
gathered at the nearest points. Nothing is interpolated, and the memory is that of one step.
"""

from typing import Any

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.observation.data import MIN_POINTS
from torchdmol.inverse.observation.rotation import without_rigid_motion
from torchdmol.inverse.solve.misfit import Term
from torchdmol.model.measurement import Measurement, Surface

_LEAST_SHARE = 0.4  # of the signal: a point is dropped if the steps that have it hold less
_GATHER_SPACINGS = 2.0  # how far a residual may be carried


class Gatherer:
    """Gathers each step's field and residual onto the N points of the ``pilot``, for the weighted sum."""

    def __init__(self, pilot: Measurement) -> None:
        self._pilot, points = pilot, pilot.points.detach()
        self.points, self._tree = points, KDTree(points.cpu().numpy())
        sample = points[:: 1 + len(points) // 2000].cpu().numpy()
        self._reach = _GATHER_SPACINGS * float(torch.from_numpy(self._tree.query(sample, [5])[0]).median())

    def residual(self, term: Term) -> Tensor:
        """The mean ``(N, 2)`` of the residuals that are nearest to each point; NaN where there is none."""
        found = self._tree.query(term.data.points.cpu().numpy(), distance_upper_bound=self._reach)[1]
        rows, count = torch.from_numpy(found).to(self.points.device), len(self.points)
        sums = self.points.new_zeros(count + 1, 2).index_add(0, rows, term.unweighted_residual)
        return (sums / torch.bincount(rows, minlength=count + 1)[:, None])[:count]

    def share(self, term: Term, weight: float | Tensor, response: float) -> dict[str, Any]:
        """What one step adds to each of the sums that ``combined`` takes. Weights ``(k,)`` make k fields."""
        residual, signal = self.residual(term), weight * response
        if isinstance(weight, Tensor):
            weight, signal = weight[:, None, None], abs(weight * response)[:, None, None]
        return {
            "field": weight * term.at(self.points),
            "residual": weight * residual.nan_to_num(),
            "present": signal * residual[:, :1].isfinite().to(residual),
            "whole": signal,
        }

    def combined(self, total: dict[str, Any]) -> dict[str, Any]:
        """The combined field, as plain values for ``as_measurement``.

        A point that some steps lack takes the others' residual, scaled up.
        """
        share = total["present"] / total["whole"]
        keep = share.view(-1, len(self.points)).amin(0) > _LEAST_SHARE
        if keep.sum() < MIN_POINTS:
            raise InputError(
                "The steps in use have too few points in common. Check that they share one frame."
            )
        points, values = self.points[keep], (total["field"] + total["residual"] / share)[..., keep, :]
        kept = self._pilot.select(keep)
        known = {"std": kept.std, "unit": kept.unit, "synthetic": kept.synthetic}
        surface = kept.surface and list(kept.surface)
        fields = [without_rigid_motion(points, each) for each in values.view(-1, len(points), 2)]
        return {"points": points, "values": torch.stack(fields).view_as(values), "surface": surface, **known}


def as_measurement(combined: dict[str, Any]) -> Measurement:
    """The field that ``Gatherer.combined`` gave. An earlier release saved only its points and values."""
    known = {name: combined[name] for name in ("std", "unit", "synthetic") if name in combined}
    surface = combined.get("surface") and Surface(*combined["surface"])
    return Measurement(combined["points"], combined["values"], **known).revised(surface=surface)
