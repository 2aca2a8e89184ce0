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
from torchdmol.model.reading import Reading
from torchdmol.model.specimen import Specimen

_SHORTFALL = 0.03  # of its length: by so much a section may miss an edge or a tip


@dataclass(frozen=True, eq=False)
class Section:
    """A line that divides the specimen, in the drawing's own place, and what is measured across it.

    The resultant is the work of the reactions on the left in a rigid motion: a unit translation for a force,
    and a unit rotation for a moment.

    Attributes:
        reading, number: What is measured, and its place among the load's readings.
        cuts, on_left: The lines ``(K,)`` of the drawing's cuts, and the mask of those on the left.
        splits_cuts: Whether the line ends in the middle of a cut.
        middle, width: The centroid and the length of the material on the line.
    """

    line: Stroke
    reading: Reading
    number: int
    cuts: np.ndarray
    on_left: np.ndarray
    splits_cuts: bool
    middle: complex
    width: float

    @classmethod
    def of(cls, specimen: Specimen, load: Load, number: int = 0) -> "Section":
        """The section of one reading. Refuses a line that the force can go round, unless it just misses."""
        reading, refusals = load.readings[number], []
        for line in _near_misses(specimen, reading.line):
            plan = _split(specimen.plan, line)
            cuts = plan.of_kind("cut")
            try:
                on_left = np.isin(cuts, cuts_on_left(plan, specimen.sheet, line, reading.name))
            except InputError as refusal:
                refusals.append((line is not reading.line, refusal))
                continue
            splits_cuts = len(cuts) > len(specimen.plan.of_kind("cut"))
            crossed = line.line(plan.size) & specimen.sheet
            middle = complex(*crossed.centroid.coords[0])
            return cls(line, reading, number, plan.lines[cuts], on_left, splits_cuts, middle, crossed.length)
        raise min(refusals, key=lambda each: each[0])[1]

    @property
    def arm(self) -> float:
        """What to divide the reading by, to compare it with forces: 1, or for a moment half the width."""
        return self.width / 2 if self.reading.is_moment else 1.0

    def motion(self, places: np.ndarray, turn: complex, shift: complex) -> np.ndarray:
        """The unit shift, or for a moment the unit rotation, on which the reading does work.

        ``places`` are complex points in the data, where the drawing's z is at turn z + shift.
        """
        reading = self.reading
        if not reading.is_moment:
            return np.full_like(places, turn * reading.direction)
        return 1j * (places - turn * (self.middle if reading.about is None else reading.about) - shift)

    def divide(self, plan: Plan) -> Plan:
        """The plan with a vertex where the section ends on a cut."""
        return _split(plan, self.line) if self.splits_cuts else plan

    def shares(self, mesh: BodyMesh) -> np.ndarray:
        """``(n / 2,)``: how much of each node's reaction acts on the left, on a divided plan.

        A cut takes the side of the nearest cut of the drawing, since a crack's mouth may have slid along it.
        """
        plan, totals = mesh.layout.plan, np.zeros((2, mesh.nodes.count))
        for cut in plan.of_kind("cut"):
            nodes = mesh.nodes.along(*mesh.layout.sides_on([cut]))
            lengths = np.abs(mesh.node_places[nodes[:, :1]] - mesh.node_places[nodes[:, -1:]])
            middle = shapely.Point(as_pairs(plan.strokes[cut].at(0.5)))
            np.add.at(totals[int(self.on_left[shapely.distance(self.cuts, middle).argmin()])], nodes, lengths)
        return totals[1] / totals.sum(0).clip(1e-300)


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
