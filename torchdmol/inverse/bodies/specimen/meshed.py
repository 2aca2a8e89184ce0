"""A drawing on one mesh, and all that does not change as that mesh is stretched."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from torchdmol.forward.body.api import side_length
from torchdmol.forward.body.loading import singular_wedges
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.inverse.bodies.specimen.cuts import Cuts
from torchdmol.inverse.bodies.specimen.morph import SizeMorph
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.bodies.specimen.sizes import Size
from torchdmol.inverse.bodies.specimen.tips import TipMorph
from torchdmol.model.specimen import Specimen

# The order, about how many triangles, and the widest arc in radians. The first level is only for a draft: the
# stress round a hole decides the answer, and varies fast in a lamina.
LEVELS = ((4, 16, 0.5), (4, 32, 0.25), (5, 32, 0.25), (6, 32, 0.25), (6, 128, 0.25), (7, 400, 0.25))
FIRST_CHECKED_LEVEL = 1
_MAP_ARC = 0.25
_OF_ANY_ORDER = {"layout", "morph", "size_morph"}


@dataclass(frozen=True, eq=False)
class Meshed:
    """The drawing with its tips at one place, on one of the ``LEVELS``. It is not placed.

    Attributes:
        elements: For a map, in place of the level: the size of its many quadratic triangles, as a count.
        sizes: The drawing's uncertain sizes, which the mesh follows.
        shared: What was made on this mesh, by its inputs, for as long as some fit holds it.
    """

    specimen: Specimen
    sections: tuple[Section, ...] = ()
    level: int = 0
    elements: int | None = None
    sizes: tuple[Size, ...] = ()
    shared: WeakValueDictionary[Any, Any] = field(default_factory=WeakValueDictionary, init=False, repr=False)

    def on_level(self, level: int) -> "Meshed":
        """The drawing on another of the ``LEVELS``. All fits that start from this one share it."""
        if level != self.level and level not in self._levels:
            other = self._levels[level] = replace(self, level=level)
            if LEVELS[level][1:] == LEVELS[self.level][1:]:  # only the order differs
                vars(other).update({name: vars(self)[name] for name in vars(self).keys() & _OF_ANY_ORDER})
        return self._levels.get(level, self)

    @cached_property
    def _levels(self) -> dict[int, "Meshed"]:
        return {}

    @cached_property
    def mesh(self) -> BodyMesh:
        """The triangles and cells of this level's order."""
        return BodyMesh.of(self.layout, LEVELS[self.level][0] if self.elements is None else 2)

    @cached_property
    def layout(self) -> Triangulation:
        """The triangulation, of a plan that the sections divide."""
        elements, arc = LEVELS[self.level][1:] if self.elements is None else (self.elements, _MAP_ARC)
        plan = self.specimen.plan
        for section in self.sections:
            plan = section.divide(plan)
        layout = Triangulation.of(plan, singular_wedges(plan), side_length(self.specimen, elements))
        for _ in range(2):
            real = np.isin(layout.fence.edge[layout.segment], plan.of_kind("free", "interface"))
            wide = real & (np.abs(layout.sweeps) > arc)
            layout = layout.refined(wide.any(1)) if wide.any() else layout
        return layout

    @cached_property
    def cuts(self) -> Cuts:
        """The unknowns on the cuts. A map gives them only long waves, however fine its mesh is."""
        return Cuts(self.mesh, smooth=self.elements is not None)

    @cached_property
    def morph(self) -> TipMorph:
        """How the mesh follows the tips."""
        return TipMorph(self.specimen, self.layout)

    @cached_property
    def size_morph(self) -> SizeMorph:
        """How the mesh follows the sizes."""
        return SizeMorph.of(self.specimen, self.layout, self.sizes)

    @cached_property
    def shares(self) -> list[np.ndarray]:
        """The ``Section.shares`` of each section."""
        return [section.shares(self.mesh) for section in self.sections]
