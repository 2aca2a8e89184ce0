"""Error bars that allow for all that the checks found, and whether the fit is to be trusted."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.core import Core, Cored, core_shift
from torchdmol.inverse.statistics.covariance import assess, widened
from torchdmol.inverse.statistics.jackknife import LeaveOut, QuantitiesOfInterest, Spread
from torchdmol.inverse.statistics.noise import Noise
from torchdmol.inverse.statistics.outliers import in_patches
from torchdmol.inverse.statistics.pattern import Pattern, find_pattern

Place = Callable[[Tensor], str]  # says where a point (2,) lies, and what is likely to be wrong there

NEAR = 0.15  # of the reach
_MANY_OUTLIERS, _LARGE_PATCHES = 0.03, 0.05  # of the points
_GAP, _GAP_SPACINGS = 0.08, 2.5  # no point within this share of the reach, nor within so many spacings
_UNCOVERED = 0.1  # of the area
_FAILED_CORE = 0.25  # the share of its points that were rejected


class Assessment(NamedTuple):
    """The covariance ``(Z, Z)`` of a fit's answer, and the findings that went into it."""

    covariance: Tensor
    noises: list[Noise]
    pattern: Pattern | None
    spread: Spread | None

    @classmethod
    def of(
        cls, misfit: Misfit[M], of_interest: QuantitiesOfInterest, model_errors: Sequence[Tensor] = ()
    ) -> "Assessment":
        """``assess``, widened by any spread between blocks of data, and by the last widening of a core.

        Chance shows a spread in one of fifty fits, and the whole of it would double their error bars. So
        where the residual is noise, the spread only has its weight.
        """
        noises = [Noise.of(term) for term in misfit.terms]
        pattern = find_pattern(misfit, model_errors, noises)
        covariance = assess(misfit, noises, readouts=of_interest.readouts, model_errors=model_errors)
        if spread := LeaveOut(misfit, of_interest, noises).block_spread():
            covariance = widened(covariance, spread.covariance * (1 if pattern else spread.weight))
        if isinstance(misfit.model, Cored) and misfit.model.core.radius:
            shift = core_shift(cast(Misfit[Cored], misfit), of_interest)
            covariance = covariance + torch.outer(shift, shift)
        return cls(covariance, noises, pattern, spread)


def doubts(assessment: Assessment, data: DataSet, core: Core, place: Place) -> list[str]:
    """The reasons not to trust a fit to one data set."""
    reasons, pattern, spread = [], assessment.pattern, assessment.spread
    if pattern:
        worst = pattern.place
        for center in core.centers:  # one that fails badly is rejected, and shows only further out
            inner = data.covered & ((data.all_points - center).norm(dim=1) < NEAR * core.reach)
            worst = center if data.rejected[inner].double().mean() > _FAILED_CORE else worst
        reasons.append(
            "Not trusted: the residual has structure that noise does not explain, up to "
            f"{pattern.height:.0f} standard deviations. The model is wrong, and the error bars may be too "
            f"small. It fails most {place(worst)}"
        )
    if spread and spread.unsteady:
        reasons.append(
            f"Not trusted: as blocks of data are left out, the answer moves {spread.factor:.2g} times as far "
            "as noise explains. The error bars take that in. The block that matters most lies "
            f"{place(spread.place)}"
        )
    patches = in_patches(data)
    if len(patches) > _LARGE_PATCHES * len(data.points):
        middle = patches[(patches - patches.mean(0)).norm(dim=1).argmin()]
        reasons.append(
            f"Not trusted: the model fits only because {len(patches):,} neighbouring points were rejected. "
            f"They lie {place(middle)}"
        )
    return reasons


def data_warnings(data: DataSet, probes: Tensor, areas: Tensor, reach: float, name: str) -> list[str]:
    """Many outliers, and parts of the body with no data.

    Args:
        probes, areas: Points ``(K, 2)`` all over where data is wanted, and the area ``(K,)`` of each.
        name: What the user calls that part.
    """
    notes, rejected = [], len(data.outliers)
    if rejected > _MANY_OUTLIERS * len(data.points):
        notes.append(
            f"{rejected} points were rejected as outliers. If they form a patch, the model may fail there."
        )
    measured = data.all_points[data.covered].cpu().numpy()
    tree = KDTree(measured)
    spacings = torch.from_numpy(tree.query(measured[:: 1 + len(measured) // 5000], [4])[0])
    gap = max(_GAP * reach, _GAP_SPACINGS * float(spacings.quantile(0.95)))
    distance = probes.new_tensor(tree.query(probes.cpu().numpy())[0])
    if (holes := distance > gap).any():  # a hole reaches to the points that bound it
        share = float(areas[torch.cdist(probes, probes[holes]).amin(1) < gap].sum() / areas.sum())
        if share > _UNCOVERED:
            x, y = probes[distance.argmax()].tolist()
            notes.append(
                f"The data covers only {1 - share:.0%} of the {name}; none lies round ({x:.4g}, {y:.4g}). "
                f"The model is not checked there, and takes it for unbroken material. Check the {name} with "
                "task=inspect, and shrink it to the data."
            )
    return notes
