"""What is asked of a fit to a specimen: its regions, and the strength of the lowest modes of every cell."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.fracture_errors import LowModes
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.prediction import prediction_of
from torchdmol.inverse.parameters.camera import CAMERA
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.jackknife import Question
from torchdmol.inverse.statistics.nudges import Nudges
from torchdmol.inverse.stiffness.coordinates import without_scaling
from torchdmol.numerics import identity


@dataclass(frozen=True)
class Neighbours:
    """See ``Scatter``, for one cell of a model.

    Attributes:
        rim, slopes: Its displacement ``(k,)``, and the rate ``(k, Z)`` of that by the answer.
        covariance: ``(Z, Z)``, of the answer.
    """

    model: SpecimenModel
    number: int
    rim: Tensor
    slopes: Tensor
    covariance: Tensor

    def fields(self) -> Iterator[Solution]:
        """The fitted field, and then one step along each row of ``weights``."""
        model, cell = self.model, self.model.body.cells[self.number]
        yield cell.with_boundary(self.rim)
        for step in self._nudges.steps:
            own = step[: model.blocks.size]
            moved = model.moved(model.blocks.split(own)).body.cell(self.number) if own.any() else cell
            yield moved.with_boundary(self.rim + self.slopes @ step)

    @property
    def weights(self) -> Tensor:
        """See ``Scatter``."""
        return self._nudges.weights

    @property
    def _nudges(self) -> Nudges:
        """The camera is no part of the field, and the modes of other cells no part of this one."""
        varied = self.slopes.any(0)
        varied[: self.model.blocks[CAMERA].start] = True
        return Nudges.of(self.covariance, varied)


class Asked(NamedTuple):
    """The answer holds the model's Q unknowns, and the share of the cuts in each cell's low modes.

    Attributes:
        tangent: The change ``(6 P, Q)`` of what the data can tell of the regions' coordinates.
        rim_slopes: For each cell, see ``Neighbours.slopes``; ``None`` if its modes cannot be told apart.
    """

    question: Question
    tangent: Tensor
    rim_slopes: list[Tensor | None]

    @classmethod
    def of(cls, misfit: Misfit[SpecimenModel], has_scale: bool) -> "Asked":
        """The regions and the singular modes are watched."""
        model, prediction = misfit.model, prediction_of(misfit.terms[0])
        tangent = model.tangent if has_scale else without_scaling(model.tangent)
        modes = [LowModes.of(cell) for cell in prediction.solution.cells]
        counts, nodal = [len(each.readout) for each in modes], prediction.nodal_slopes()
        unknowns, *owns = identity(model.blocks.size + sum(counts), tangent).split(
            [model.blocks.size, *counts]
        )
        readouts, watched = [prediction.basis[:0]], [tangent[tangent.norm(dim=1) > 1e-9] @ unknowns]
        rim_slopes: list[Tensor | None] = []
        for each, rim, own in zip(modes, model.body.mesh.rims, owns, strict=True):
            slopes = nodal[rim] @ unknowns + each.shapes @ own
            readouts.append(each.readout @ model.body.shapes[rim] @ prediction.basis)
            watched.append(each.readout[: each.singular] @ slopes)
            rim_slopes.append(slopes if each.found else None)
        return cls(Question([torch.cat(readouts)], torch.cat(watched)), tangent, rim_slopes)

    def scatters(self, misfit: Misfit[SpecimenModel], covariance: Tensor) -> tuple[Neighbours | None, ...]:
        """One for each cell."""
        cells = prediction_of(misfit.terms[0]).solution.cells
        return tuple(
            None
            if slopes is None
            else Neighbours(misfit.model, number, cell.boundary_displacement, slopes, covariance)
            for number, (cell, slopes) in enumerate(zip(cells, self.rim_slopes, strict=True))
        )
