"""The room that the centre and the faces have to move in, and the points that stay inside while they do."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.candidate import CENTER, FACES
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.model import Prior
from torchdmol.model.domain import Domain
from torchdmol.model.measurement import usable
from torchdmol.model.outline import TURN
from torchdmol.numerics import identity

FIRST_MARGIN, SEARCH_MARGIN, LAST_MARGIN = 0.04, 0.012, 0.004
# How well a picture shows them, as standard deviations. They only hold what the data leaves free.
_CENTER_STD = 0.05  # of the mean radius
_FACE_STD = math.radians(2)
_LEAST_TURN = 0.025  # radians; the data often tells the faces no better
_NARROWEST_NOTCH = 1e-4  # radians; a notch never closes into a crack


@dataclass(frozen=True)
class Play:
    """The points were chosen about the domain ``chosen``, and must be chosen again if it moves too far.

    Attributes:
        given: The domain as the user gave it.
        center, faces: Whether each is free.
        margin: How far they may move: a share of the mean radius, and an angle in radians.
        tightened: The least margin that it has had.
        exclude_radius, exclude_faces: The lengths that the user left out.
        core: The radius that is left out because the answer depended on it.
    """

    given: Domain
    chosen: Domain
    center: bool = False
    faces: bool = False
    margin: float = FIRST_MARGIN
    tightened: float = FIRST_MARGIN
    exclude_radius: float = 0.0
    exclude_faces: float = 0.0
    core: float = 0.0

    @cached_property
    def radius(self) -> float:
        """The domain's mean radius."""
        return self.given.mean_radius()

    @property
    def turn(self) -> float:
        """How far a face may turn."""
        return max(self.margin, _LEAST_TURN) * self.faces

    @property
    def inner_radius(self) -> float:
        """No point is used within this distance of the centre."""
        return max(self.exclude_radius, self.core, 2 * self.margin * self.radius * self.center)

    def covers(self, points: Tensor) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""
        domain, shift = self.chosen, self.margin * self.radius * self.center
        keep = usable(domain, points, exclude_radius=self.inner_radius, exclude_faces=self.exclude_faces)
        distance = (points - points.new_tensor(domain.center)).norm(dim=1)
        keep &= domain.face_distance(points) >= shift + self.turn * distance
        for k in range(8 if shift else 0):
            direction = points.new_tensor([math.cos(k * TURN / 8), math.sin(k * TURN / 8)])
            keep &= domain.contains(points + 1.1 * shift * direction)
        return keep

    def offsets(self, domain: Domain, origin: Domain, like: Tensor) -> dict[str, Tensor]:
        """The unknowns of ``domain`` less those of ``origin``, by block."""
        shift = like.new_tensor(domain.center) - like.new_tensor(origin.center)
        turn = like.new_tensor([domain.start - origin.start, domain.stop - origin.stop])
        return {CENTER: shift[: 2 * self.center], FACES: turn[: (1 if domain.is_crack else 2) * self.faces]}

    def blocks(self, domain: Domain, room: Tensor) -> list[Block]:
        """The centre and the faces. ``room (2,)`` is how far each face may turn without losing its phase."""
        home, sides = self.offsets(self.chosen, domain, room), room.new_tensor([[-1], [1]])
        center = home[CENTER] + self.margin * self.radius / math.sqrt(2) * sides
        if domain.is_crack:
            limits = torch.stack([-room[1:], room[:1]])
        else:
            outward = max(TURN - _NARROWEST_NOTCH - (domain.stop - domain.start), 0) / 2
            out = room.clamp(max=outward)
            limits = torch.stack([-out[0], -room[1], room[0], out[1]]).view(2, 2)
        faces = (home[FACES] + self.turn * sides).clamp(*limits[:, : len(home[FACES])])
        return [
            Block(CENTER, center.shape[1], 0.2 * self.radius, center),
            Block(FACES, faces.shape[1], 0.3, faces),
        ]

    def prior(self, domain: Domain, blocks: Blocks, like: Tensor) -> Prior:
        """It draws the geometry towards the user's."""
        offsets, stds = self.offsets(domain, self.given, like), self.prior_stds
        slopes = [blocks.embed(name, identity(len(offsets[name]), like)) / stds[name] for name in offsets]
        return Prior.normal(torch.cat([offsets[name] / stds[name] for name in offsets]), torch.cat(slopes))

    @property
    def prior_stds(self) -> dict[str, float]:
        """By block."""
        return {CENTER: _CENTER_STD * self.radius, FACES: _FACE_STD}

    def following(self, domain: Domain, least: float) -> "Play | None":
        """The play about where the domain is now, or ``None`` if this one will do.

        The margin grows while the domain travels. Once it has come to rest, it falls to ``least``, once.
        """
        turn = max(abs(domain.start - self.chosen.start), abs(domain.stop - self.chosen.stop))
        if math.dist(domain.center, self.chosen.center) > 0.6 * self.margin * self.radius:
            return replace(self, chosen=domain, margin=min(2 * self.margin, FIRST_MARGIN))
        if turn > 0.8 * self.turn:
            return replace(self, chosen=domain)
        if self.tightened > least and (self.center or self.faces):
            return replace(self, chosen=domain, margin=least, tightened=least)
        return None
