"""The imperfections that a fit to a specimen allowed for, with their error bars."""

import math
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.geometry import PLACEMENT, PRIOR_STDS, TIPS
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.prediction import FORCE
from torchdmol.inverse.parameters.camera import CAMERA, MOTION_NAMES
from torchdmol.inverse.result import Estimate, estimates
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.statistics.nuisance import Cause
from torchdmol.model.drawing.strokes import as_pairs

_ADVICE = {
    PLACEMENT: (
        "a shift or turn of the outline",
        "If you know its place well, set specimen.refine_placement=false",
    ),
    TIPS: ("a shift of the tips", "If you know them well, set specimen.refine_tips=false"),
}


def imperfections(model: SpecimenModel, covariance: Tensor) -> dict[str, Estimate]:
    """By the names of docs/results.md, from the covariance ``(Q, Q)`` of the unknowns."""
    geometry, blocks = model.geometry, model.blocks
    found: dict[str, Estimate] = {}
    stds = blocks.split(covariance.diagonal().sqrt())
    if blocks.count(PLACEMENT):
        units = covariance.new_tensor([1, 1, math.degrees(1 / geometry.arm)])
        names = ["placement_shift_x", "placement_shift_y", "placement_turn_deg"]
        found |= estimates(
            names, units * torch.from_numpy(geometry.values[PLACEMENT]), units * stds[PLACEMENT]
        )
    if blocks.count(TIPS):
        for number, row in enumerate(
            geometry.motion()[0] * geometry.tips.directions[: len(geometry.given.tips)], 1
        ):
            slopes = torch.from_numpy(as_pairs(row).T)
            variances = (slopes @ covariance[blocks[TIPS], blocks[TIPS]] * slopes).sum(1)
            shift = slopes @ torch.from_numpy(geometry.values[TIPS])
            found |= estimates([f"tip_{number}_shift_{axis}" for axis in "xy"], shift, variances.sqrt())
    if model.camera:
        found |= estimates(MOTION_NAMES, model.camera.values, model.camera.scales * stds[CAMERA])
    if geometry.core_radius:
        found["core_radius"] = Estimate(geometry.core_radius, 0.0)
    return found


def force_factor(model: SpecimenModel, covariance: Tensor) -> Estimate:
    """The force that the fitted field carries, over the load cell's reading."""
    assert model.force is not None
    factor, own = math.exp(model.force.log_factor), model.blocks[FORCE]
    return Estimate(factor, factor * float(covariance[own, own].sum().sqrt()))


def causes(model: SpecimenModel) -> list[Cause]:
    """Those that are free, the camera first."""
    geometry, found = model.geometry, [Cause.of_camera(model.camera)] if model.camera else []
    return found + [
        Cause(name, torch.from_numpy(geometry.values[name]), PRIOR_STDS[name] * geometry.reach, *words)
        for name, words in _ADVICE.items()
        if model.blocks.count(name)
    ]


def optional_causes(model: SpecimenModel, unknowns: Unknowns) -> list[Cause]:
    """Those to hold if the data does not show them: the dilation, the tilt, and what is set to ``auto``."""
    wishes = {PLACEMENT: unknowns.refine_placement, TIPS: unknowns.refine_tips}
    motions = Cause.of_camera(model.camera).split(1) if model.camera else []
    return motions + [cause for cause in causes(model) if wishes.get(cause.block) == "auto"]


def holding(model: SpecimenModel, held: list[Cause]) -> SpecimenModel:
    """With those causes as in a perfect test."""
    motions = [each.first + k for each in held if each.block == CAMERA for k in range(len(each.offsets))]
    geometry = model.geometry.holding([each.block for each in held])
    return replace(model, geometry=geometry, camera=model.camera and model.camera.without(motions))


def place_slopes(model: SpecimenModel) -> Tensor:
    """The derivative ``(2 S, Q)`` of the position of every singular point."""
    (step, others), blocks = model.geometry.nudged, model.blocks
    own, *moved = (
        [cell.mesh.domain.center for cell in each.mesh.cells] for each in (model.geometry.space, *others)
    )
    slopes = model.x.new_zeros(2 * len(own), blocks.size)
    if own and moved:
        rates = (np.array(moved) - own).reshape(len(moved), -1).T / step
        slopes[:, blocks[PLACEMENT].start : blocks[TIPS].stop] = torch.from_numpy(rates)
    return slopes
