"""Where the drawing lies in the data, where its tips are, and its sizes, as parameter blocks.

A point z of the drawing is at o + e^(iθ)(z − o) + s in the data, with o the centroid of the modelled part.
The mesh moves with it, and is stretched to follow the tips and the sizes, so that the misfit is smooth.
"""

import cmath
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import shapely
import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.inverse.bodies.geometry import FIRST_MARGIN, Geometry, GeometryBlock
from torchdmol.inverse.bodies.specimen.dimensions import DIMENSIONS, Dimensions
from torchdmol.inverse.bodies.specimen.meshed import Meshed
from torchdmol.inverse.bodies.specimen.morph import stretched
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.bodies.specimen.sizes import Size
from torchdmol.inverse.bodies.specimen.space import BodySpace, MeshVelocity
from torchdmol.inverse.bodies.specimen.tips import TipFreedom, with_tips_moved
from torchdmol.inverse.bodies.specimen.usable import reach_of, singular_points, usable_in
from torchdmol.inverse.parameters.imperfection import Estimate, estimates
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.gauss_newton import WORTH_A_MOVE
from torchdmol.inverse.statistics.core import Core
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.specimen import Specimen

PLACEMENT, TIPS = "a shift or turn of the outline", "a shift of the tips"
# Prior standard deviations, as shares of the reach. A picture shows a crack's mouth better than its tip.
_PLACEMENT_STD, _TIP_STD, _MOUTH_STD = 0.03, 0.05, 0.02
_ROOM, _ROOM_IN_CELL = 0.4, 0.3  # of the margin, and of the mesh's own room: how far one unknown may move
_USED_UP = 0.7  # of that bound: beyond this, a new anchor is considered
_WORTH_A_RETURN = 4.0  # a reduction of χ² beyond the bounds: two standard deviations
_NEAR = 0.25  # of the distance from the anchor
_DIFFERENCE = 1e-7  # of the reach: the step of a finite difference


@dataclass(frozen=True, eq=False, kw_only=True)
class Placement(GeometryBlock):
    """The drawing's rigid motion as a block: the shift s, and θ about the ``origin`` times the ``arm``."""

    origin: complex
    arm: float

    def motion(self, values: Tensor) -> tuple[complex, complex]:
        """The a and b of z → a z + b."""
        x, y, arc = values.tolist()
        turn = cmath.exp(1j * arc / self.arm)
        return turn, (1 - turn) * self.origin + complex(x, y)

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """The shift, and the turn in degrees."""
        units = covariance.new_tensor([1, 1, math.degrees(1 / self.arm)])
        return estimates(self.labels, units * self.values, units * covariance.diagonal().sqrt())


@dataclass(frozen=True, eq=False, kw_only=True)
class Tips(GeometryBlock):
    """The tips' shifts as a block: lengths along the ``freedom``'s directions, in the drawing's axes."""

    freedom: TipFreedom

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """The shift of each tip."""
        directions = self.freedom.directions[: len(self.labels) // 2]
        rows = torch.from_numpy(as_pairs(directions)).mT.flatten(0, 1)
        return estimates(self.labels, rows @ self.values, (rows @ covariance * rows).sum(1).sqrt())


@dataclass(frozen=True, eq=False, kw_only=True)
class SpecimenGeometry(Geometry):
    """The drawing that was ``given``, and ``meshed`` at the anchor. The ``reach`` is its ``reach_of``.

    Attributes:
        last_anchor: The anchor before this one, of all blocks in turn.
    """

    given: Specimen
    meshed: Meshed
    reach: float
    last_anchor: Tensor | None = None

    @classmethod
    def of(
        cls,
        specimen: Specimen,
        sections: tuple[Section, ...] = (),
        refine_placement: bool | str = False,
        refine_tips: bool | str = False,
        sizes: Sequence[Size] = (),
    ) -> "SpecimenGeometry":
        """A drawing as it is given. What is refined by ``auto`` is optional."""
        reach, freedom, count = reach_of(specimen), TipFreedom(specimen), len(specimen.tips)
        slides = torch.from_numpy(freedom.directions[count:].any(0))
        still, unmoved = (torch.zeros(size, dtype=torch.float64) for size in (3, len(slides)))
        placement = Placement(
            name=PLACEMENT,
            source="placement",
            free=bool(refine_placement),
            optional=refine_placement == "auto",
            unit=0.2 * reach,
            values=still,
            anchor=still,
            std=_PLACEMENT_STD * reach,
            labels=("placement_shift_x", "placement_shift_y", "placement_turn_deg"),
            advice="If you know its place well, set specimen.refine_placement=false",
            freeing_key="specimen.refine_placement=true",
            origin=complex(*specimen.sheet.centroid.coords[0]),
            arm=specimen.size / 2,
        )
        tips = Tips(
            name=TIPS,
            source="tips",
            free=bool(refine_tips),
            optional=refine_tips == "auto",
            unit=0.2 * reach,
            values=unmoved,
            anchor=unmoved,
            std=reach * (unmoved + _TIP_STD).masked_fill(slides, _MOUTH_STD),
            labels=tuple(f"tip_{number + 1}_shift_{axis}" for number in range(count) for axis in "xy"),
            advice="If you know them well, set specimen.refine_tips=false",
            freeing_key="specimen.refine_tips=true",
            freedom=freedom,
        )
        meshed = Meshed(specimen, sections, sizes=tuple(sizes))
        return cls(blocks=(placement, tips, Dimensions.of(sizes)), given=specimen, meshed=meshed, reach=reach)

    @property
    def placement(self) -> Placement:
        """Where the drawing lies in the data."""
        assert isinstance(self.blocks[0], Placement)
        return self.blocks[0]

    @property
    def tips(self) -> Tips:
        """Where the tips and the mouths of the cracks are."""
        assert isinstance(self.blocks[1], Tips)
        return self.blocks[1]

    @property
    def dimensions(self) -> Dimensions:
        """The sizes of the drawing."""
        assert isinstance(self.blocks[2], Dimensions)
        return self.blocks[2]

    def motion(self) -> tuple[complex, complex]:
        """The a and b of z → a z + b, from the drawing to the data."""
        return self.placement.motion(self.placement.values)

    def with_blocks(self, *blocks: ParameterBlock) -> Self:
        """The geometry with those of these blocks that are its own. Tips at a new anchor get a new mesh."""
        new = super().with_blocks(*blocks)
        if torch.equal(new.tips.anchor, self.tips.anchor):
            return new
        return replace(new, meshed=replace(self.meshed, specimen=self._drawing(new.tips.anchor)))

    @cached_property
    def space(self) -> BodySpace:
        """The fields on the mesh where it is now."""
        key = ("space", *torch.cat([block.values for block in self.blocks]).tolist())
        shared = self.meshed.shared
        return shared.get(key) or shared.setdefault(key, BodySpace(self.meshed, *self._placed()))

    @cached_property
    def velocity(self) -> MeshVelocity:
        """How the mesh moves with each unknown of the free blocks in turn."""
        step = _DIFFERENCE * self.reach
        steps = ((block, row) for block in self.blocks for row in step * torch.eye(block.size).double())
        others = [self.with_blocks(block.moved(row))._placed() for block, row in steps]
        return MeshVelocity(self.space, step, [mesh for mesh, _ in others], [each for _, each in others])

    @cached_property
    def specimen(self) -> Specimen:
        """The drawing where it is now. It keeps its drawn sizes."""
        drawing = self._drawing(self.tips.values)
        return drawing.placed(*self.motion()) if self.placement.values.any() else drawing

    @cached_property
    def core(self) -> Core:
        """What is left out round the singular points."""
        turn, shift = self.placement.motion(self.placement.anchor)
        centers = torch.from_numpy(as_pairs(turn * singular_points(self.meshed.specimen) + shift))
        inner = max(self.exclude_radius, self.core_radius, 2 * self._band)
        return Core(centers, self.reach, inner, self.core_radius)

    def covers(self, points: Tensor) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""
        turn, shift = self.placement.motion(self.placement.anchor)
        drawn = torch.from_numpy(as_pairs((as_complex(points.numpy()) - shift) / turn))
        lengths = {"exclude_radius": self.core.inner, "exclude_faces": self.exclude_faces}
        return usable_in(self.meshed.specimen, drawn, **lengths, margin=self._band)

    def edge_distance(self, points: Tensor, limit: float) -> Tensor:
        """The distance ``(M,)`` from ``points (M, 2)`` to the nearest free edge or crack, up to a limit."""
        plan = self.specimen.plan
        lines = shapely.segmentize(plan.lines[plan.of_kind("free", "crack")], plan.size / 4000)
        tree = KDTree(shapely.get_coordinates(lines), leafsize=32, compact_nodes=False)
        return torch.from_numpy(tree.query(points.numpy(), distance_upper_bound=limit)[0]).clamp(max=limit)

    def limits(self) -> dict[str, Tensor]:
        """The bounds ``(2, k)`` of each free block's next step."""
        sides = torch.tensor([[-1], [1]])
        found = {each.name: each.anchor - each.values + sides * self._room(each) for each in self._roaming}
        return found | {DIMENSIONS: self.dimensions.limits}

    def anchored(self, margin: float = FIRST_MARGIN) -> Self:
        """The geometry anchored where it is now."""
        return replace(super().anchored(margin), last_anchor=self._anchor)

    def next_margin(self, reduction: Callable[[], float]) -> float | None:
        """The next anchor's margin, if the bounds hinder the fit. It at most doubles, to keep the points.

        Each anchor has its own mesh and points, so two anchors can each prefer the other's place. A fit that
        has come back to the last one moves again only for a significant gain.
        """
        used = ((each.values - each.anchor).abs() / self._room(each) for each in self._roaming)
        worth = _WORTH_A_RETURN if self._has_returned else WORTH_A_MOVE
        is_cramped = any((share > _USED_UP).any() for share in used) and reduction() > worth
        return min(2 * self.margin, 2 * self.least_margin, FIRST_MARGIN) if is_cramped else None

    @property
    def _has_returned(self) -> bool:
        if self.last_anchor is None:
            return False
        values = torch.cat([each.values for each in self.blocks])
        return bool((values - self.last_anchor).norm() < _NEAR * (values - self._anchor).norm())

    @property
    def _anchor(self) -> Tensor:
        return torch.cat([each.anchor for each in self.blocks])

    @property
    def _roaming(self) -> list[GeometryBlock]:
        """The free blocks that need a margin. The sizes move so little that the field is just continued."""
        return [block for block in (self.placement, self.tips) if block.size]

    @property
    def _band(self) -> float:
        return self.margin * self.reach * bool(self._roaming)

    def _room(self, block: GeometryBlock) -> Tensor:
        room = torch.full_like(block.values, _ROOM * self._band)
        if isinstance(block, Tips):
            radii = self.meshed.morph.rooms @ np.abs(block.freedom.directions)
            return room.minimum(_ROOM_IN_CELL * torch.from_numpy(radii))
        return room

    def _drawing(self, tips: Tensor) -> Specimen:
        return with_tips_moved(self.given, self.tips.freedom.moves(tips.numpy()))

    def _mesh(self) -> BodyMesh:
        (turn, shift), tips = self.motion(), self.tips
        moves = tips.freedom.moves(tips.values.numpy()) - tips.freedom.moves(tips.anchor.numpy())
        points, swell = self.meshed.morph.points(moves), np.zeros(())
        if (sizes := self.dimensions.values.numpy()).any():
            points, swell = (
                points + self.meshed.size_morph.points @ sizes,
                self.meshed.size_morph.radii @ sizes,
            )
        return stretched(self.meshed.mesh, turn * points + shift, swell)

    def _placed(self) -> tuple[BodyMesh, Tensor]:
        """The mesh, and the weights ``(n, c)`` that sum its reactions to the readings. Those move with it."""
        mesh, pairs = self._mesh(), zip(self.meshed.sections, self.meshed.shares, strict=True)
        columns = [shares * each.motion(mesh.node_places, *self.motion()) for each, shares in pairs]
        weights = np.reshape(columns, (len(columns), mesh.nodes.count)).T.astype(complex)
        return mesh, torch.from_numpy(as_pairs(weights)).mT.flatten(0, 1)
