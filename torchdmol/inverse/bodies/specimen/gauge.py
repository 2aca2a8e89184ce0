"""The force across the section, as the sum of the reactions on the cuts to one side of it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.model.drawing.plan import SNAP, Plan
from torchdmol.model.drawing.section import cuts_on_left, lengthened
from torchdmol.model.drawing.strokes import Stroke
from torchdmol.model.load import Load
from torchdmol.model.specimen import Specimen

_SHORTFALL = 0.03  # of its length


@dataclass(frozen=True)
class Gauge:
    """In the drawing's own place. ``middles`` are those of the cuts on the section's left, complex."""

    section: Stroke
    direction: complex
    middles: np.ndarray

    @classmethod
    def of(cls, specimen: Specimen, load: Load) -> "Gauge":
        """Refuses a section that the force can go round, unless it only just misses an edge."""
        direction, section = load.direction, load.section
        assert section is not None
        try:
            return cls(section, direction, _middles(specimen, section))
        except InputError as refusal:
            longer = Stroke(section.at(-_SHORTFALL), section.at(1 + _SHORTFALL))
            try:
                return cls(longer, direction, _middles(specimen, longer))
            except InputError:
                raise refusal from None

    def divide(self, plan: Plan) -> Plan:
        """With a vertex where the section ends on a cut."""
        return _split(plan, self.section)

    def shares(self, mesh: BodyMesh) -> Tensor:
        """``(n / 2,)``: how much of each node's reaction acts on the left. The mesh is of a divided plan."""
        plan, totals = mesh.layout.plan, np.zeros((2, mesh.nodes.count))
        for cut in plan.of_kind("cut"):
            nodes = mesh.nodes.along(*mesh.layout.sides_on([cut]))
            lengths = np.abs(mesh.node_places[nodes[:, :1]] - mesh.node_places[nodes[:, -1:]])
            is_left = np.abs(self.middles - plan.strokes[cut].at(0.5)).min() < SNAP * plan.size
            np.add.at(totals[int(is_left)], nodes, lengths)
        return torch.from_numpy(totals[1] / totals.sum(0).clip(1e-300))


def _middles(specimen: Specimen, section: Stroke) -> np.ndarray:
    plan = _split(specimen.plan, section)
    return np.array([plan.strokes[cut].at(0.5) for cut in cuts_on_left(plan, specimen.sheet, section)])


def _split(plan: Plan, section: Stroke) -> Plan:
    return plan.split([lengthened(section, plan.size)], plan.of_kind("cut"))
