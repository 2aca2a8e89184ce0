"""Error bars that allow for all that the checks found, and whether the fit is to be trusted."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, cast

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.budget import MESH, MISMATCH, added, total
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.statistics.bias import bias_covariance
from torchdmol.inverse.statistics.core import Core, Cored, core_shift
from torchdmol.inverse.statistics.covariance import by_source, widened
from torchdmol.inverse.statistics.jackknife import LeaveOut, QuantitiesOfInterest, Spread
from torchdmol.inverse.statistics.mismatch import held_error, mismatch_covariance
from torchdmol.inverse.statistics.noise import Noise
from torchdmol.inverse.statistics.outliers import in_patches
from torchdmol.inverse.statistics.pattern import Pattern, find_pattern
from torchdmol.inverse.statistics.thresholds import HIGHEST_PRICE, LARGEST_MISMATCH

Place = Callable[[Tensor], str]  # says where a point (2,) lies, and what is likely to be wrong there

_INTERVAL = 2.0  # standard deviations: the reported bound
NEAR = 0.15  # of the reach
_MANY_OUTLIERS, _LARGE_PATCHES = 0.03, 0.05  # of the points
_GAP, _GAP_SPACINGS = 0.08, 2.5  # no point within this share of the reach, nor within so many spacings
_UNCOVERED = 0.1  # of the area
_FAILED_CORE = 0.25  # the share of its points that were rejected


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
        """``by_source``, with the price of a pattern, of a spread between blocks, and of a widened core.

        Chance shows a spread in one of fifty fits, and the whole of it would double their error bars. So
        where the residual is noise, the spread only has its weight.

        Args:
            mesh_errors: For each data set, an estimate ``(N, C)`` of the prediction's own error.
        """
        noises, readouts = [Noise.of(term) for term in misfit.terms], of_interest.readouts
        pattern, sources = (
            find_pattern(misfit, mesh_errors, noises, faint=True),
            by_source(misfit, noises, readouts),
        )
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
        """That of all sources together."""
        return total(self.sources)


def pattern_finding(
    assessment: Assessment, price: float, data: DataSet, core: Core, place: Place
) -> tuple[bool, str]:
    """Whether a pattern is so slight that its ``price`` in the budget holds; and its warning."""
    pattern = assessment.pattern
    assert pattern
    worst = pattern.place
    for center in core.centers:  # one that fails badly is rejected, and shows only further out
        inner = data.covered & ((data.all_points - center).norm(dim=1) < NEAR * core.reach)
        worst = center if data.rejected[inner].double().mean() > _FAILED_CORE else worst
    share = pattern.excess**0.5 / deformation_size(data.points, data.values)
    found = f"the residual has structure that noise does not explain, of {share:.2%} of the deformation"
    if assessment.is_held_wrongly:
        return False, (
            f"Not trusted: {found}. Something that is held fixed explains it, and would change the answer. "
            f"The model fails most {place(worst)}"
        )
    if share <= LARGEST_MISMATCH and price <= HIGHEST_PRICE:
        return True, f"The error bars are widened, because {found}. The model fails most {place(worst)}"
    return False, (
        f"Not trusted: {found}. The model is too wrong for the error bars to allow for that. It fails most "
        f"{place(worst)}"
    )


def spread_warnings(assessment: Assessment, place: Place) -> list[str]:
    """A note on an answer that depends on one part of the data, where no pattern explains that."""
    if assessment.pattern or not (spread := assessment.spread) or not spread.unsteady:
        return []
    return [
        f"The error bars are widened, because the answer moves {spread.factor:.2g} times as far as noise "
        f"explains when blocks of data are left out. The block that matters most lies {place(spread.place)}"
    ]


def patch_doubts(data: DataSet, place: Place) -> list[str]:
    """A doubt about a fit that left out large patches."""
    patches = in_patches(data)
    if len(patches) <= _LARGE_PATCHES * len(data.points):
        return []
    middle = patches[(patches - patches.mean(0)).norm(dim=1).argmin()]
    return [
        f"Not trusted: the model fits only because {len(patches):,} neighbouring points were rejected. "
        f"They lie {place(middle)}"
    ]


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
