"""What the inverse problems of all bodies share: the measurement, and the data sets made from it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from typing import Generic

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.geometry import Geometry
from torchdmol.inverse.bodies.model import Body
from torchdmol.inverse.budget import BENDING, CLOCK, FINITE_STRAIN
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import linearise_rotation, with_floor
from torchdmol.inverse.observation.stereo import in_plane
from torchdmol.inverse.parameters.camera import Camera
from torchdmol.inverse.parameters.imperfection import BUILDERS, Experiment, Imperfection
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.bias import typical_strain
from torchdmol.inverse.statistics.nuisance import free_imperfections
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement


class Problem(ABC, Generic[Body]):
    """An inverse problem, checked and made ready.

    Attributes:
        all, data: All points, and the usable ones, with values ``(R, N, C)``.
        count: R, the number of realizations.
        geometry: The body's geometry as the user gave it.
        is_boundary_fitted: Whether the displacement of the boundary is unknown.
        resultants: The ``DataSet.resultants`` of every realization.
    """

    geometry: Geometry
    is_boundary_fitted: bool = True
    resultants: Tensor | None = None

    def __init__(self, load: Load, measurement: Measurement, unknowns: Unknowns | None) -> None:
        if measurement.values.ndim > 3:
            raise InputError("A measurement to invert takes at most one batch dimension, for realizations.")
        self.load, self.unknowns, values = load, unknowns or Unknowns(), measurement.values.detach()
        self.all = measurement.with_values(values.reshape(-1, *values.shape[-2:]))
        self.count = len(self.all.values)

    def _use(
        self, usable: Callable[[Tensor], Tensor], may_rotate: bool, thickness: float | None = None
    ) -> None:
        """Choose the ``usable`` points, in their own plane, and linearise the rotation of a free body."""
        self.all = in_plane(self.all, usable, thickness)
        inside = usable(self.all.points)
        self.require_points(int(inside.sum()))
        self._inside, self._rotated = inside, self.all.values if may_rotate else None
        if may_rotate:
            self.all = self.all.with_values(linearise_rotation(self.all.points, self.all.values, inside))
        self.data = self.all.select(inside)

    def data_set(self, index: int) -> DataSet:
        """One realization on the points that the geometry covers, less those that the screening suspects."""
        points, covered = self.all.points, self.geometry.covers(self.all.points)
        self.require_points(int(covered.sum()))
        suspects = torch.zeros_like(covered).masked_scatter(self._inside, self.suspects(index))
        data = DataSet.of(points, self.all.values[index], covered=covered, rejected=suspects, thin=True)
        data = replace(data, resultants=self.resultants, stated_std=self.all.std)
        return with_floor(data, None if self._rotated is None else self._rotated[index])

    def additive_blocks(self) -> tuple[Imperfection, ...]:
        """Every block that is registered with ``in_every_fit``, as in a perfect test."""
        return tuple(build(self.experiment) for build in BUILDERS)

    @property
    def experiment(self) -> Experiment:
        """What is known of the test."""
        return Experiment.of(self.all, self.origin, self.unknowns, self.is_boundary_fitted)

    @property
    def has_finite_strain(self) -> bool:
        """Whether what small-strain theory leaves out is to be allowed for."""
        wish = self.unknowns.finite_strain
        return self.experiment.is_real if wish == "auto" else wish

    def scale_errors(self, term: Term) -> dict[str, float]:
        """The relative deviation of the whole deformation, by source, that no parameter block stands for.

        At a strain of e, the definitions of a modulus differ by the order of e. That does not apply as far as
        a fitted second-order term shows the field to be linear.
        """
        errors = {} if self.all.surface is None else {BENDING: self.all.surface.bending_std}
        if self.load.clock_std:
            errors[CLOCK] = self.load.clock_std
        if self.experiment.is_real:
            cameras = (block for block in term.model.layout if isinstance(block, Camera))
            errors |= {camera.source: abs(camera.dilation) for camera in cameras}
        if self.has_finite_strain:
            blocks = (block for block in free_imperfections(term.model) if block.name == FINITE_STRAIN)
            share = min([1.0, *(float(block.values.abs().max()) for block in blocks)])
            errors[FINITE_STRAIN] = share * typical_strain(term)
        return errors

    def mesh_errors(self, misfit: Misfit[Body]) -> list[Tensor]:
        """The error ``(N, 2)`` that the mesh leaves in each prediction, if the error bars must take it in."""
        return []

    @property
    @abstractmethod
    def origin(self) -> Tensor:
        """The body's centre, ``(2,)``."""

    @property
    @abstractmethod
    def has_scale(self) -> bool:
        """Whether a force or a known modulus sets the scale of the stiffness."""

    @abstractmethod
    def require_points(self, count: int) -> None:
        """Refuse a fit to too few points."""

    @abstractmethod
    def suspects(self, index: int) -> Tensor:
        """The mask ``(N,)`` of the usable points that look wrong before any fit."""

    @abstractmethod
    def refine_mesh(self, misfit: Misfit[Body]) -> Revision[Body] | None:
        """The check that asks for a finer mesh."""
