"""The quantities of interest of a fit: its stiffness, and the strength of the lowest modes of every cell."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward.cell.modes import Spectrum
from torchdmol.forward.fracture_errors import LowModes
from torchdmol.inverse.bodies.model import Body, BodyModel, SingularCell
from torchdmol.inverse.budget import total
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.jackknife import QuantitiesOfInterest
from torchdmol.inverse.stiffness.coordinates import without_scaling
from torchdmol.numerics import identity

_STEP = 1e-4  # standard deviations


@dataclass(frozen=True)
class Neighbours:
    """The ``Scatter`` of one cell: fields a small step from the fitted one, for finite differences.

    Attributes:
        rim: ``(k, 1 + Z)``, the displacement of its rim and the derivative by the answer; ``None`` if given.
        sources: The covariance ``(Z, Z)`` of the answer, by source.
    """

    model: BodyModel
    number: int
    rim: Tensor | None
    sources: Mapping[str, Tensor]

    @cached_property
    def fields(self) -> list[Spectrum]:
        """The modes of the fitted field, and then of one step along each row of the ``weights``."""
        model, rim = self.model.for_differences(self.rim)
        cell, steps, found = (
            model.cell_solution(self.number),
            torch.diag(self._sizes)[self._varied],
            list[Spectrum](),
        )
        for step in (steps.new_zeros(len(self._sizes)), *steps):
            own = step[: model.layout.size]
            moved = model.moved(own).cell_solution(self.number) if own.any() else cell
            field = moved if rim is None else moved.with_boundary(rim[:, 0] + rim[:, 1:] @ step)
            found.append(Spectrum(field, found[0] if found and moved is cell else None))
        return found

    @property
    def weights(self) -> dict[str, Tensor]:
        """The covariance of the fit by source, in units of those steps."""
        sizes, varied = self._sizes, self._varied
        return {
            name: (each / sizes / sizes[:, None])[varied][:, varied] for name, each in self.sources.items()
        }

    @cached_property
    def _sizes(self) -> Tensor:
        return _STEP * total(self.sources).diagonal().sqrt()

    @cached_property
    def _varied(self) -> Tensor:
        """The mask ``(Z,)`` of the entries that change this cell's field: no additive block or other cell."""
        varied = self._sizes < 0 if self.rim is None else self.rim[:, 1:].any(0)
        for block in self.model.layout:
            varied[self.model.layout[block.name]] = not block.is_additive
        return varied


class Quantities(NamedTuple):
    """A fit's quantities of interest: its Q unknowns, then the linear ones' share in each cell's modes.

    Attributes:
        tangent: The change ``(6 P, Q)`` of the identifiable part of the phases' coordinates.
        rims: ``Neighbours.rim`` by the number of each cell whose modes can be told apart.
    """

    of_interest: QuantitiesOfInterest
    tangent: Tensor
    rims: dict[int, Tensor | None]
    cells: list[SingularCell]

    @classmethod
    def of(cls, misfit: Misfit[Body], has_scale: bool) -> "Quantities":
        """Watch the stiffness, the singular modes, and whatever else the body names."""
        model, (term,) = misfit.model, misfit.terms
        tangent, cells = (
            model.tangent if has_scale else without_scaling(model.tangent),
            model.singular_cells(term),
        )
        modes = {k: LowModes.of(cell.solution) for k, cell in enumerate(cells) if cell.by_linear is not None}
        counts = [model.layout.size, *(len(each.readout) for each in modes.values())]
        unknowns, *owns = identity(sum(counts), tangent).split(counts)
        readouts = [tangent.new_zeros(0, len(term.coefficients))]
        watched = [torch.cat([tangent[tangent.norm(dim=1) > 1e-9], model.watched()]) @ unknowns]
        rims: dict[int, Tensor | None] = {k: None for k in range(len(cells)) if k not in modes}
        for (number, each), own in zip(modes.items(), owns, strict=True):
            solution, by_linear, by_unknowns, _ = cells[number]
            assert by_linear is not None
            jacobian = by_unknowns @ unknowns + each.shapes @ own
            readouts.append(each.readout @ by_linear)
            watched.append(each.readout[: each.singular] @ jacobian)
            if each.found:
                rims[number] = torch.cat([solution.boundary_displacement[:, None], jacobian], 1)
        return cls(QuantitiesOfInterest([torch.cat(readouts)], torch.cat(watched)), tangent, rims, cells)

    def scatters(self, model: BodyModel, sources: Mapping[str, Tensor]) -> tuple[Neighbours | None, ...]:
        """The ``Scatter`` of each cell, for the covariance ``(Z, Z)`` of the answer by source."""
        return tuple(
            Neighbours(model, number, self.rims[number], sources) if number in self.rims else None
            for number in range(len(self.cells))
        )
