"""Whether the field carries the force as it was given, so that the force can fix the scale."""

import math
from typing import NamedTuple

import torch

from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.solve.misfit import Term
from torchdmol.inverse.statistics.thresholds import ALARM_SIGMAS
from torchdmol.inverse.stiffness.coordinates import SCALING

_ASKEW, _ACROSS = math.radians(30), math.radians(65)
_LONGEST_LEVER = 25.0  # times the size of the modelled part, which is at least the depth of a beam


class Resultant(NamedTuple):
    """What the fitted field carries across the first section.

    Attributes:
        angle: From the line of action that was given, anticlockwise and within ±π/2.
        lever: The moment about the middle of the section over the force, in sizes of the modelled part.
    """

    angle: float
    lever: float

    @classmethod
    def of(cls, term: Term) -> "Resultant":
        """The resultant in a fitted term that has a load. Only a force that stands alone is examined."""
        field = field_of(term)
        if [each.reading.is_moment for each in field.geometry.meshed.sections] != [False]:
            return cls(0.0, 0.0)
        body, line = field.body, field.geometry.meshed.sections[0].line
        along = torch.view_as_complex(body.space.weights[:, 0].contiguous().view(-1, 2))
        reactions = torch.view_as_complex(body.matrix.times(field.solution.nodal[:, None]).view(-1, 2))
        (turn, shift), force = field.geometry.motion(), (reactions * along.conj()).sum()
        arms = torch.from_numpy(body.mesh.node_places) - (turn * line.at(0.5) + shift)
        moment = (along.abs() * (arms.conj() * reactions).imag).sum()
        lever = float(moment.abs() / force.abs()) / field.geometry.given.size
        return cls(math.remainder(float(force.angle()), math.pi), lever)

    @property
    def direction(self) -> str:
        """The ``angle`` in words."""
        return (
            f"force across load.section lies {math.degrees(self.angle):.0f}° anticlockwise from the line of "
            "action that was taken for the load cell"
        )


def scale_doubts(term: Term, tangent: torch.Tensor, variance: float) -> list[str]:
    """The reason, if there is one, why the force does not fix the scale.

    Args:
        tangent, variance: The model's ``tangent (6 P, Q)``; and the noise variance, as a fit weighs it.
    """
    resultant, scaling = Resultant.of(term), tangent.new_tensor(SCALING).repeat(len(tangent) // 6)
    step = torch.linalg.pinv(tangent) @ scaling
    is_seen = step @ term.normal @ step > ALARM_SIGMAS**2 * variance
    start = "Not trusted: the force does not fix the scale. "
    if resultant.lever > _LONGEST_LEVER:
        return [
            f"{start}load.section carries a bending moment and next to no force, as between the inner "
            "rollers of four-point bending. Give that moment in load.sections, or use test=bend."
        ]
    if abs(resultant.angle) > _ACROSS:
        return [f"{start}The {resultant.direction}. Check load.direction_deg and load.section."]
    if not is_seen:
        return [f"{start}The field shows no significant force across load.section. Check that line."]
    return []


def direction_warnings(term: Term) -> list[str]:
    """A warning if the force is far from the line of action that was given."""
    resultant = Resultant.of(term)
    warning = (
        f"The {resultant.direction}. If that is not so in the test, the scale is wrong: set "
        "load.direction_deg."
    )
    return [warning] if abs(resultant.angle) > _ASKEW else []
