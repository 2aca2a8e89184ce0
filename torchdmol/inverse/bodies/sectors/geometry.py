"""The centre and the faces of a domain as parameter blocks, and the points that stay inside as they move."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.geometry import FIRST_MARGIN, Geometry, GeometryBlock
from torchdmol.inverse.statistics.core import Core
from torchdmol.model.domain import Domain
from torchdmol.model.measurement import usable
from torchdmol.model.outline import TURN

CENTER, FACES = "a shift of the centre", "a turn of the faces"
ANGLE_UNIT = 0.3  # radians that count as much as a unit of the stiffness's coordinates
# Prior standard deviations: how well a picture shows each. They only hold what the data leaves free.
_CENTER_STD = 0.05  # of the mean radius
_FACE_STD = math.radians(2)
_LEAST_TURN = 0.025  # radians; the data often places the faces no better
_NARROWEST_NOTCH = 1e-4  # radians; a notch never closes into a crack


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorGeometry(Geometry):
    """The domain that was ``given``, with offsets of its centre and faces. The margin is also an angle."""

    search_margin = 0.012
    given: Domain
    reach: float

    @classmethod
    def of(cls, domain: Domain, like: Tensor, center: bool = False, faces: bool = False) -> "SectorGeometry":
        """A domain as it is given, with its ``center`` and its ``faces`` free or not."""
        reach = domain.mean_radius()
        labels = ("crack_turn_deg",) if domain.is_crack else ("first_face_turn_deg", "last_face_turn_deg")
        shift, turn = like.new_zeros(2), like.new_zeros(0 if domain.closed else len(labels))
        center_block = GeometryBlock(
            name=CENTER,
            source="tips",
            free=center,
            unit=0.2 * reach,
            values=shift,
            anchor=shift,
            std=_CENTER_STD * reach,
            labels=("center_shift_x", "center_shift_y"),
            advice="If you know the centre well, set domain.refine_center=false",
            freeing_key="domain.refine_center=true",
        )
        faces_block = GeometryBlock(
            name=FACES,
            source="crack direction",
            free=faces,
            unit=ANGLE_UNIT,
            values=turn,
            anchor=turn,
            std=_FACE_STD,
            labels=labels,
            label_unit=math.degrees(1),
            advice="If you know their angles well, set domain.refine_faces=false",
            freeing_key="domain.refine_faces=true",
        )
        return cls(blocks=(center_block, faces_block), given=domain, reach=reach)

    @property
    def center(self) -> GeometryBlock:
        """The shift ``(2,)`` of the centre."""
        return self.blocks[0]

    @property
    def faces(self) -> GeometryBlock:
        """The turn of each face in radians. A crack has one for both."""
        return self.blocks[1]

    @cached_property
    def domain(self) -> Domain:
        """The domain where it is now."""
        return self._domain(self.center.values, self.faces.values)

    def at(self, domain: Domain) -> "SectorGeometry":
        """The geometry moved to another place of the same domain. The anchor stays."""
        if domain is self.domain:
            return self
        given, like = self.given, self.center.values
        turns = like.new_tensor([domain.start - given.start, domain.stop - given.stop])[: self.faces.count]
        shift = like.new_tensor(domain.center) - like.new_tensor(given.center)
        return self.with_blocks(replace(self.center, values=shift), replace(self.faces, values=turns))

    @cached_property
    def core(self) -> Core:
        """What is left out round the centre."""
        inner = max(self.exclude_radius, self.core_radius, 2 * self._shift)
        return Core(self.center.values.new_tensor([self._anchor.center]), self.reach, inner, self.core_radius)

    def edge_distance(self, points: Tensor, limit: float) -> Tensor:
        """From each of ``points (M, 2)`` to the nearer face, ``(M,)``, but at most ``limit``."""
        return self.domain.face_distance(points).clamp(max=limit)

    def covers(self, points: Tensor) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""
        domain, shift = self._anchor, self._shift
        keep = usable(domain, points, exclude_radius=self.core.inner, exclude_faces=self.exclude_faces)
        distance = (points - points.new_tensor(domain.center)).norm(dim=1)
        keep &= domain.face_distance(points) >= shift + self._turn * distance
        for k in range(8 if shift else 0):
            direction = points.new_tensor([math.cos(k * TURN / 8), math.sin(k * TURN / 8)])
            keep &= domain.contains(points + 1.1 * shift * direction)
        return keep

    def limits(self, room: Tensor) -> dict[str, Tensor]:
        """The bounds of the next step. ``room (2,)`` is how far each face may turn and keep its phase."""
        domain, center, faces, sides = self.domain, self.center, self.faces, room.new_tensor([[-1], [1]])
        if domain.is_crack:
            limits = torch.stack([-room[1:], room[:1]])
        else:
            out = room.clamp(max=max(TURN - _NARROWEST_NOTCH - (domain.stop - domain.start), 0) / 2)
            limits = torch.stack([-out[0], -room[1], room[0], out[1]]).view(2, 2)
        return {
            CENTER: center.anchor - center.values + self._shift / math.sqrt(2) * sides,
            FACES: (faces.anchor - faces.values + self._turn * sides).clamp(*limits[:, : faces.count]),
        }

    def next_margin(self, reduction: Callable[[], float]) -> float | None:
        """A wider margin while the centre travels, and the same one while only the faces do."""
        if (self.center.values - self.center.anchor).norm() > 0.6 * self.margin * self.reach:
            return min(2 * self.margin, FIRST_MARGIN)
        return (
            self.margin if ((self.faces.values - self.faces.anchor).abs() > 0.8 * self._turn).any() else None
        )

    @property
    def _shift(self) -> float:
        return self.margin * self.reach * self.center.free

    @property
    def _turn(self) -> float:
        return max(self.margin, _LEAST_TURN) * self.faces.free

    @cached_property
    def _anchor(self) -> Domain:
        return self._domain(self.center.anchor, self.faces.anchor)

    def _domain(self, shift: Tensor, turn: Tensor) -> Domain:
        domain = self.given
        if shift.any():
            domain = domain.moved((shift + shift.new_tensor(domain.center)).tolist())
        if turn.any():
            domain = domain.turned(domain.start + float(turn[0]), domain.stop + float(turn[-1]))
        return domain
