"""Inputs that contradict the field, and answers that suggest a slip in the units."""

import math
from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from torchdmol.forward.fracture_errors import LowModes
from torchdmol.inverse.bodies.model import SingularCell
from torchdmol.inverse.result import BaseFit
from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS, OVERLAP, STEEPEST_SURFACE
from torchdmol.model.drawing.strokes import spot
from torchdmol.model.measurement import Measurement

F = TypeVar("F", bound=BaseFit)

_OVERLAP = "Not trusted: the faces of the crack overlap"
_SOFTEST_MPA, _STIFFEST_MPA = 300.0, 1.3e6  # a thousandth of a hard ceramic's modulus; and beyond diamond's
_RUBBERY, _FAINT = 0.05, 2e-5  # strains


def surface_doubts(data: Measurement) -> list[str]:
    """A "Not trusted" warning for a stereo field whose surface is not flat."""
    if data.surface is None or data.surface.slope < STEEPEST_SURFACE:
        return []
    return [
        f"Not trusted: the surface is not flat. It slopes by {math.degrees(data.surface.slope):.2g}° (rms) "
        "against its best plane, and the model is of a flat specimen. Check that the window holds only the "
        "flat part."
    ]


def overlap_doubts(cell: SingularCell, rim: Tensor, covariance: Tensor) -> list[str]:
    """A "Not trusted" warning for a crack whose singular terms press its faces through each other.

    Args:
        rim, covariance: See ``Neighbours``.
    """
    domain, modes = cell.solution.domain, LowModes.of(cell.solution)
    if not (cell.is_tip and domain.is_crack):
        return []
    shapes, ahead = modes.shapes[:, : modes.singular], (domain.start + domain.stop) / 2
    frame = rim.new_tensor([[math.cos(ahead), math.sin(ahead)], [-math.sin(ahead), math.cos(ahead)]])
    sliding, opening = frame @ (shapes[-2:] - shapes[:2]) @ modes.readout[: modes.singular] @ rim
    std = torch.sqrt(opening[1:] @ covariance @ opening[1:])
    if -opening[0] <= max(ALARM_SIGMAS * std, OVERLAP * sliding[0].abs()):
        return []
    return [
        f"{_OVERLAP} behind its tip at {spot(complex(*domain.center))}, so K_I is negative. Real faces would "
        "touch, which the model leaves out. Check the sign of the displacements. Only if the reference image "
        "was taken under a higher load are the values right, as changes since then; in a series, give "
        "load.preload."
    ]


def since_preload(fit: F, change: float | None, preload: float | None) -> F:
    """The fit without its warning of overlap, if the ``change`` of force only took back some ``preload``."""
    others = [each for each in fit.warnings if not each.startswith(_OVERLAP)]
    if len(others) == len(fit.warnings) or not (change and preload and -1.05 <= change / preload < 0):
        return fit
    note = "The load is below that of the reference image, so K_I is negative: it is the change since then."
    return replace(
        fit, trusted=not any(each.startswith("Not trusted") for each in others), warnings=(*others, note)
    )


def unit_warnings(modulus: float, strain: float, data: Measurement) -> list[str]:
    """Warnings of a slip in the units, from the mean ``modulus`` and the field's typical ``strain``."""
    if data.synthetic and strain < _FAINT:
        return [f"The strain is only about {strain:.1g}. Check that the force is in N, and not in kN."]
    if data.synthetic or data.millimetre is None:
        return []
    found = f"With the force in N, the mean modulus is {modulus * data.millimetre**2:.3g} MPa"
    if modulus * data.millimetre**2 < _SOFTEST_MPA and strain < _RUBBERY:
        return [f"{found}, as for a foam. Check that the force was not typed in kN."]
    if modulus * data.millimetre**2 > _STIFFEST_MPA:
        return [f"{found}, which is beyond diamond's. Check the units of the force and the thickness."]
    return []
