"""The force across the section, as the sum of the reactions on the cuts to one side of it."""

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.model.drawing.plan import SNAP, Plan
from torchdmol.model.drawing.section import cuts_on_left, lengthened
from torchdmol.model.drawing.strokes import Stroke
from torchdmol.model.load import Load
from torchdmol.model.specimen import Specimen


@dataclass(frozen=True)
class Gauge:
    """In the drawing's own place. ``middles`` are those of the cuts on the section's left, complex."""

    section: Stroke
    direction: complex
    middles: np.ndarray

    @classmethod
    def of(cls, specimen: Specimen, load: Load) -> "Gauge":
        """Refuses a section that the force can go round."""
        direction = load.direction
        assert load.section is not None
        plan = _split(specimen.plan, load.section)
        left = cuts_on_left(plan, specimen.sheet, load.section)
        return cls(load.section, direction, np.array([plan.strokes[cut].at(0.5) for cut in left]))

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


def _split(plan: Plan, section: Stroke) -> Plan:
    return plan.split([lengthened(section, plan.size)], plan.of_kind("cut"))
