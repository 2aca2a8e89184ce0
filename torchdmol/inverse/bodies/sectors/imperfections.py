"""The imperfections that a fit allowed for, with their error bars."""

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.candidate import CENTER, FACES
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.parameters.camera import CAMERA, MOTION_NAMES
from torchdmol.inverse.result import Estimate, estimates
from torchdmol.inverse.statistics.nuisance import Cause

_ADVICE = {
    CENTER: ("a shift of the centre", "If you know the centre well, set domain.refine_center=false"),
    FACES: ("a turn of the faces", "If you know their angles well, set domain.refine_faces=false"),
}


def imperfections(model: SectorModel, covariance: Tensor) -> dict[str, Estimate]:
    """By the names of docs/results.md, from the covariance ``(Q, Q)`` of the unknowns."""
    play, domain = model.play, model.candidate.domain
    stds = model.blocks.split(covariance.diagonal().sqrt())
    offsets = play.offsets(domain, play.given, covariance)
    faces = ["crack_turn_deg"] if domain.is_crack else ["first_face_turn_deg", "last_face_turn_deg"]
    found = estimates(["center_shift_x", "center_shift_y"], offsets[CENTER], stds[CENTER])
    found |= estimates(faces, torch.rad2deg(offsets[FACES]), torch.rad2deg(stds[FACES]))
    if model.camera:
        found |= estimates(MOTION_NAMES, model.camera.values, model.camera.scales * stds[CAMERA])
    if play.core:
        found["core_radius"] = Estimate(play.core, 0.0)
    return found


def causes(model: SectorModel) -> list[Cause]:
    """Those that are free, the camera first."""
    play, found = model.play, [Cause.of_camera(model.camera)] if model.camera else []
    offsets = play.offsets(model.candidate.domain, play.given, model.candidate.x)
    return found + [
        Cause(name, offsets[name], play.prior_stds[name], *words)
        for name, words in _ADVICE.items()
        if len(offsets[name])
    ]
