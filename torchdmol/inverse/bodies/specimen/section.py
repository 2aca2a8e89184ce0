"""The resultant across a section, as the sum of the reactions on the cuts to one side of it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import shapely

from torchdmol.errors import InputError
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.model.drawing.plan import Plan
from torchdmol.model.drawing.section import cuts_on_left, lengthened
from torchdmol.model.drawing.strokes import Stroke, as_pairs
from torchdmol.model.load import Load
from torchdmol.model.specimen import Specimen

_SHORTFALL = 0.03  # of its length: by so much a section may miss an edge or a tip


@dataclass(frozen=True, eq=False)
class Section:
    """A line that divides the specimen, in the drawing's own place, and what is measured across it.

    The resultant is the work of the reactions on the left in the rigid motion z → translation + i rotation z.
    So a force has a unit ``translation``, and a moment about c has ``rotation`` 1 and ``translation`` −i c.

    Attributes:
        cuts, on_left: The lines ``(K,)`` of the drawing's cuts, and the mask of those on the left.
        splits_cuts: Whether the line ends in the middle of a cut.
    """

    line: Stroke
    translation: complex
    rotation: float
    cuts: np.ndarray
    on_left: np.ndarray
    splits_cuts: bool

    @classmethod
    def of(cls, specimen: Specimen, load: Load) -> "Section":
        """The load cell's force. Refuses a line that the force can go round, unless it only just misses."""
        direction, refusals = load.direction, []
        assert load.section is not None
        for line in _near_misses(specimen, load.section):
            plan = _split(specimen.plan, line)
            cuts = plan.of_kind("cut")
            try:
                on_left = np.isin(cuts, cuts_on_left(plan, specimen.sheet, line))
            except InputError as refusal:
                refusals.append((line is not load.section, refusal))
                continue
            splits_cuts = len(cuts) > len(specimen.plan.of_kind("cut"))
            return cls(line, direction, 0.0, plan.lines[cuts], on_left, splits_cuts)
        raise min(refusals, key=lambda each: each[0])[1]

    def divide(self, plan: Plan) -> Plan:
        """The plan with a vertex where the section ends on a cut."""
        return _split(plan, self.line) if self.splits_cuts else plan

    def weights(self, mesh: BodyMesh) -> np.ndarray:
        """Complex ``(n / 2,)``: the resultant per unit of each node's reaction, on a divided plan.

        A cut takes the side of the nearest cut of the drawing, since a crack's mouth may have slid along it.
        """
        plan, totals = mesh.layout.plan, np.zeros((2, mesh.nodes.count))
        for cut in plan.of_kind("cut"):
            nodes = mesh.nodes.along(*mesh.layout.sides_on([cut]))
            lengths = np.abs(mesh.node_places[nodes[:, :1]] - mesh.node_places[nodes[:, -1:]])
            middle = shapely.Point(as_pairs(plan.strokes[cut].at(0.5)))
            np.add.at(totals[int(self.on_left[shapely.distance(self.cuts, middle).argmin()])], nodes, lengths)
        motion = self.translation + 1j * self.rotation * mesh.node_places
        return totals[1] / totals.sum(0).clip(1e-300) * motion


def _near_misses(specimen: Specimen, line: Stroke) -> Iterator[Stroke]:
    """The line from a tip that it nearly starts at, if any; then as it was given; then a little longer."""
    tips = specimen.plan.vertices[[tip.wedge.vertex for tip in specimen.tips]]
    longer = Stroke(line.at(-_SHORTFALL), line.at(1 + _SHORTFALL))
    for tip in tips:
        for end, other in ((line.start, longer.end), (line.end, longer.start)):
            if 0 < abs(tip - end) < _SHORTFALL * line.length:
                yield Stroke(tip, other) if end == line.start else Stroke(other, tip)
    yield line
    yield longer


def _split(plan: Plan, line: Stroke) -> Plan:
    return plan.split([lengthened(line, plan.size)], plan.of_kind("cut"))
