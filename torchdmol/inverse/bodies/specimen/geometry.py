"""Where the drawing lies in the data, where its tips are, and the room that both have to move in.

A point z of the drawing is at o + e^(iθ)(z − o) + s in the data, with o the centroid of the modelled part.
The mesh moves with it, and is stretched to follow the tips, so that the misfit is smooth.
"""

import cmath
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchdmol.forward.body.api import side_length
from torchdmol.forward.body.loading import singular_wedges
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.bodies.specimen.space import BodySpace
from torchdmol.inverse.bodies.specimen.tips import TipFreedom, TipMorph, stretched, with_tips_moved
from torchdmol.inverse.bodies.specimen.usable import reach_of, singular_points, usable_in
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.model import Prior
from torchdmol.inverse.statistics.core import Core
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.specimen import Specimen

PLACEMENT, TIPS = "placement", "tips"
LEVELS = ((4, 32), (6, 32), (6, 128), (7, 400))  # the order, and about how many triangles
FIRST_MARGIN, LAST_MARGIN = 0.04, 0.004  # of the reach
PRIOR_STDS = {PLACEMENT: 0.03, TIPS: 0.05}  # of the reach: how well a picture shows them
_MOUTH_STD = 0.02  # the same for where a crack meets an edge, which is plainer to see than its tip
_ROOM, _ROOM_IN_CELL = 0.4, 0.3  # of the margin, and of the mesh's own room: how far one unknown may move
_USED_UP = 0.7  # of that
_WIDEST_ARC = 0.25  # radians; the stress round a hole decides the answer, and varies fast in a lamina
_NUDGE = 1e-7  # of the reach


@dataclass(frozen=True)
class Meshed:
    """The drawing with its tips at one place, on one of the ``LEVELS``. It is not placed.

    Attributes:
        elements: For a map, in place of the level: the size of its many quadratic triangles, as a count.
    """

    specimen: Specimen
    gauge: Section | None
    level: int = 0
    elements: int | None = None

    @cached_property
    def mesh(self) -> BodyMesh:
        """Its plan is divided by the gauge."""
        order, elements = LEVELS[self.level] if self.elements is None else (2, self.elements)
        plan = self.gauge.divide(self.specimen.plan) if self.gauge else self.specimen.plan
        layout = Triangulation.of(plan, singular_wedges(plan), side_length(self.specimen, elements))
        for _ in range(2):
            real = np.isin(layout.fence.edge[layout.segment], plan.of_kind("free", "interface"))
            wide = real & (np.abs(layout.sweeps) > _WIDEST_ARC)
            layout = layout.refined(wide.any(1)) if wide.any() else layout
        return BodyMesh.of(layout, order)

    @cached_property
    def morph(self) -> TipMorph:
        """How that mesh follows the tips."""
        return TipMorph(self.specimen, self.mesh.layout)

    @cached_property
    def weights(self) -> np.ndarray:
        """See ``Section.weights``. They are zero where there is no section."""
        return self.gauge.weights(self.mesh) if self.gauge else np.zeros(self.mesh.nodes.count)


@dataclass(frozen=True)
class Geometry:
    """The points and the mesh were chosen at ``chosen``, and must be chosen again if it moves too far.

    Attributes:
        values, chosen: By block, all lengths: (s, θ times half the size); and each of ``tips``.
        free: The blocks that are unknowns.
        margin, tightened: How far any edge may move, as a share of the reach; and the least that it has been.
        exclude_radius, exclude_faces: The lengths that the user left out.
        core_radius: See ``Core.radius``.
    """

    given: Specimen
    tips: TipFreedom
    meshed: Meshed
    values: Mapping[str, np.ndarray]
    chosen: Mapping[str, np.ndarray]
    free: frozenset[str] = frozenset()
    margin: float = FIRST_MARGIN
    tightened: float = FIRST_MARGIN
    exclude_radius: float = 0.0
    exclude_faces: float = 0.0
    core_radius: float = 0.0

    @classmethod
    def of(cls, specimen: Specimen, gauge: Section | None) -> "Geometry":
        """As given, with nothing free."""
        tips = TipFreedom(specimen)
        values = {PLACEMENT: np.zeros(3), TIPS: np.zeros(tips.directions.shape[1])}
        return cls(specimen, tips, Meshed(specimen, gauge), values, values)

    @cached_property
    def reach(self) -> float:
        """See ``reach_of``."""
        return reach_of(self.given)

    @cached_property
    def origin(self) -> complex:
        """o."""
        return complex(*self.given.sheet.centroid.coords[0])

    @property
    def arm(self) -> float:
        """The third entry of the placement, over θ."""
        return self.given.size / 2

    def motion(self, values: Mapping[str, np.ndarray] | None = None) -> tuple[complex, complex]:
        """The a and b of a z + b, for its own values or for others."""
        x, y, arc = (values or self.values)[PLACEMENT]
        turn = cmath.exp(1j * arc / self.arm)
        return turn, (1 - turn) * self.origin + complex(x, y)

    @cached_property
    def space(self) -> BodySpace:
        """On the mesh where it is now."""
        smooth = self.meshed.elements is not None
        return BodySpace(self._mesh(self.values), self._weights(self.values), smooth)

    @cached_property
    def nudged(self) -> tuple[float, list[BodySpace]]:
        """A small step, and the same after that step in each unknown in turn."""
        step, spaces = _NUDGE * self.reach, []
        for name in self._free_blocks:
            for row in step * np.eye(len(self.values[name])):
                values = {**self.values, name: self.values[name] + row}
                spaces.append(BodySpace(self._mesh(values), self._weights(values)))
        return step, spaces

    @cached_property
    def specimen(self) -> Specimen:
        """The drawing where it is now."""
        drawing = with_tips_moved(self.given, self.tips.moves(self.values[TIPS]))
        return drawing.placed(*self.motion()) if self.values[PLACEMENT].any() else drawing

    @cached_property
    def core(self) -> Core:
        """See ``Cored``."""
        turn, shift = self.motion(self.chosen)
        centers = torch.from_numpy(as_pairs(turn * singular_points(self.meshed.specimen) + shift))
        inner = max(self.exclude_radius, self.core_radius, 2 * self._band)
        return Core(centers, self.reach, inner, self.core_radius)

    def covers(self, points: Tensor) -> Tensor:
        """See ``Cored``."""
        turn, shift = self.motion(self.chosen)
        drawn = torch.from_numpy(as_pairs((as_complex(points.numpy()) - shift) / turn))
        lengths = {"exclude_radius": self.core.inner, "exclude_faces": self.exclude_faces}
        return usable_in(self.meshed.specimen, drawn, **lengths, margin=self._band)

    def blocks(self) -> list[Block]:
        """The placement and the tips."""
        blocks = {name: Block(name, 0) for name in self.values}
        for name in self._free_blocks:
            bounds = self.chosen[name] - self.values[name] + np.outer([-1, 1], self._room(name))
            blocks[name] = Block(name, bounds.shape[1], 0.2 * self.reach, torch.from_numpy(bounds))
        return list(blocks.values())

    def prior(self, blocks: Blocks) -> Prior:
        """It draws the geometry towards the user's."""
        offsets, slopes = [], []
        for name, values in self.values.items():
            count, std = blocks.count(name), np.full(len(values), PRIOR_STDS[name] * self.reach)
            if name == TIPS:
                std[self.tips.directions[len(self.given.tips) :].any(0)] = _MOUTH_STD * self.reach
            offsets.append(torch.from_numpy((values / std)[:count]))
            slopes.append(blocks.embed(name, torch.from_numpy(np.diag(1 / std[:count]))))
        return Prior.normal(torch.cat(offsets), torch.cat(slopes))

    def moved(self, step: Mapping[str, Tensor]) -> "Geometry":
        """After a step in each block."""
        changed = {name: self.values[name] + step[name].numpy() for name in self.free if step[name].any()}
        return replace(self, values={**self.values, **changed}) if changed else self

    def following(self, is_hindered: bool) -> "Geometry | None":
        """Chosen about where it is now, or ``None`` if this will do.

        The margin grows for as long as its room hinders the fit. Then the margin falls to its last, once.
        """
        used = (
            np.abs(self.values[name] - self.chosen[name]) / self._room(name) for name in self._free_blocks
        )
        if is_hindered and any((share > _USED_UP).any() for share in used):
            return self._chosen_anew(self.values, min(2 * self.margin, FIRST_MARGIN))
        if self._free_blocks and self.tightened > LAST_MARGIN:
            return self.settled()
        return None

    def recentred(self) -> "Geometry":
        """Chosen about where it is now, with the first margin."""
        return self._chosen_anew(self.values, FIRST_MARGIN)

    def settled(self) -> "Geometry":
        """Chosen about where it is now, with the last margin."""
        return replace(self._chosen_anew(self.values, LAST_MARGIN), tightened=LAST_MARGIN)

    def holding(self, names: list[str]) -> "Geometry":
        """With those blocks back at the user's values, and no longer free."""
        if not self.free & set(names):
            return self
        values = {name: 0 * each if name in names else each for name, each in self.values.items()}
        return replace(self._chosen_anew(values, self.margin), free=self.free - set(names))

    @property
    def _free_blocks(self) -> list[str]:
        return [name for name, values in self.values.items() if name in self.free and len(values)]

    @property
    def _band(self) -> float:
        return self.margin * self.reach if self._free_blocks else 0.0

    def _room(self, name: str) -> np.ndarray:
        room = np.full(len(self.values[name]), _ROOM * self._band)
        if name == TIPS:
            radii = self.meshed.morph.rooms @ np.abs(self.tips.directions)
            return np.minimum(room, _ROOM_IN_CELL * radii)
        return room

    def _chosen_anew(self, values: Mapping[str, np.ndarray], margin: float) -> "Geometry":
        meshed = self.meshed
        if (values[TIPS] != self.chosen[TIPS]).any():
            drawing = with_tips_moved(self.given, self.tips.moves(values[TIPS]))
            meshed = replace(meshed, specimen=drawing)
        return replace(self, meshed=meshed, values=values, chosen=values, margin=margin)

    def _mesh(self, values: Mapping[str, np.ndarray]) -> BodyMesh:
        turn, shift = self.motion(values)
        points = self.meshed.morph.points(self.tips.moves(values[TIPS]) - self.tips.moves(self.chosen[TIPS]))
        return stretched(self.meshed.mesh, turn * points + shift)

    def _weights(self, values: Mapping[str, np.ndarray]) -> Tensor:
        """The force's line of action turns with the drawing."""
        return torch.from_numpy(as_pairs(self.motion(values)[0] * self.meshed.weights)).flatten()
