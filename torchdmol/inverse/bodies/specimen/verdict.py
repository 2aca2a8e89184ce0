"""What a verdict needs to know of a specimen: where it fails, and what to try."""

import math

import shapely
import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.geometry import PLACEMENT, TIPS
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.prediction import SpecimenPrediction
from torchdmol.inverse.bodies.specimen.usable import specimen_grid
from torchdmol.inverse.result import Estimate
from torchdmol.inverse.statistics.verdict import NEAR

_PROBES = 4000
_FORCE_SIGMAS, _FORCE_GAP = 4.0, 0.03  # a force that is off by both is worth a warning
_ASKEW = math.radians(30)
_BESIDE = {
    "crack": ("a crack", "Check its path, and that its faces do not touch; raise data.exclude_faces"),
    "free": (
        "a free edge",
        "Look there for yielding or a contact, and check the drawing; raise data.exclude_faces",
    ),
    "interface": ("an interface", "Check where it runs, and that it is bonded"),
    "cut": ("a cut", "Keep clear of the grips and pins; try a smaller specimen.window"),
}


def place(model: SpecimenModel, point: Tensor) -> str:
    """Where a point lies, and what is likely to be wrong there."""
    geometry, core = model.geometry, model.core
    plan, near = geometry.specimen.plan, NEAR * core.reach
    distances = shapely.distance(plan.lines, shapely.Point(point.tolist()))
    if float(core.distance(point[None])) < min(core.inner, near) + near:
        where = "near a tip or corner"
        remedy = "Look there for yielding or a rounded tip; raise data.exclude_radius"
    elif distances.min() < geometry.exclude_faces + near:
        edge, remedy = _BESIDE[plan.edges[distances.argmin()].kind]
        where = f"beside {edge}"
    else:
        where, remedy = "inside a region", "Look there for a flaw, another material or bad data"
    held = {
        "specimen.refine_placement=true": PLACEMENT not in geometry.free,
        "specimen.refine_tips=true": TIPS not in geometry.free and geometry.given.tips,
        "data.camera=auto": not model.camera,
    }
    keys = " ".join(key for key, off in held.items() if off)
    x, y = point.tolist()
    return f"{where}, at ({x:.4g}, {y:.4g}). {remedy}." + (keys and f" Try also: {keys}")


def probes(model: SpecimenModel) -> tuple[Tensor, Tensor]:
    """Points ``(K, 2)`` all over where data is wanted, and the areas ``(K,)`` that they stand for."""
    points = specimen_grid(model.geometry.specimen, _PROBES)
    points = points[model.covers(points)]
    return points, torch.ones_like(points[:, 0])


def force_warnings(factor: Estimate, stated_std: float) -> list[str]:
    """Where a known modulus and the load cell disagree."""
    gap, std = abs(factor.value - 1), math.hypot(factor.std or 0, stated_std)
    warning = (
        f"With the known stiffness, the field carries {factor.value:.3g} times load.force. The result "
        "follows the stiffness. Check it, and the units of the force, the thickness and the data."
    )
    return [warning] if gap > max(_FORCE_SIGMAS * std, _FORCE_GAP) else []


def direction_warnings(prediction: SpecimenPrediction) -> list[str]:
    """Where the force across the section is far from the line of action that was given."""
    body = prediction.body
    along = torch.view_as_complex(body.space.weights.view(-1, 2))
    reactions = torch.view_as_complex(body.matrix.times(prediction.solution.nodal[:, None]).view(-1, 2))
    angle = math.remainder(float((reactions * along.conj()).sum().angle()), math.pi)
    warning = (
        f"The force across load.section lies {math.degrees(angle):.0f}° anticlockwise from the line of "
        "action that was taken for the load cell. If that is not so in the test, the scale is wrong: set "
        "load.direction_deg."
    )
    return [warning] if abs(angle) > _ASKEW else []
