"""What the residual and the points say against a fit, in words."""

from collections.abc import Callable

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.inverse.statistics.assessment import Assessment
from torchdmol.inverse.statistics.core import Core
from torchdmol.inverse.statistics.outliers import in_patches
from torchdmol.inverse.statistics.thresholds import HIGHEST_PRICE, LARGEST_MISMATCH

Place = Callable[[Tensor], str]  # says where a point (2,) lies, and what is likely to be wrong there

NEAR = 0.15  # of the reach
_MANY_OUTLIERS, _LARGE_PATCHES = 0.03, 0.05  # of the points
_GAP, _GAP_SPACINGS = 0.08, 2.5  # no point within this share of the reach, nor within so many spacings
_UNCOVERED = 0.1  # of the area
_FAILED_CORE = 0.25  # the share of its points that were rejected


def pattern_finding(
    assessment: Assessment, price: float, data: DataSet, core: Core, place: Place
) -> tuple[bool, str]:
    """Whether a pattern is so slight that ``price``, its line in the budget, holds; and its warning."""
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
    """A "Not trusted" warning for a fit that left out large patches."""
    patches = in_patches(data)
    if len(patches) <= _LARGE_PATCHES * len(data.points):
        return []
    middle = patches[(patches - patches.mean(0)).norm(dim=1).argmin()]
    return [
        f"Not trusted: the model fits only because {len(patches):,} neighbouring points were rejected. "
        f"They lie {place(middle)}"
    ]


def data_warnings(data: DataSet, probes: Tensor, areas: Tensor, reach: float, name: str) -> list[str]:
    """Warnings of many outliers, and of parts of the body with no data.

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
