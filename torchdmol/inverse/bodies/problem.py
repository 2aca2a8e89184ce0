"""What the inverse problems of all bodies share: the measurement, and the data sets made from it."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Generic

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.geometry import Geometry
from torchdmol.inverse.bodies.model import Body
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import linearise_rotation, with_floor
from torchdmol.inverse.parameters.imperfection import BUILDERS, Experiment, Imperfection
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement


class Problem(ABC, Generic[Body]):
    """An inverse problem, checked and made ready.

    Attributes:
        all, data: All points, and the usable ones, with values ``(R, N, C)``.
        count: R, the number of realizations.
        geometry: As the user gave it.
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

    def _use(self, inside: Tensor, may_rotate: bool) -> None:
        """Take the points in the mask ``(M,)`` as usable, and linearise the rotation of a free body."""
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
        data = replace(data, resultants=self.resultants)
        return with_floor(data, None if self._rotated is None else self._rotated[index])

    def additive_blocks(self) -> tuple[Imperfection, ...]:
        """Every block that is registered with ``in_every_fit``, as in a perfect test."""
        experiment = Experiment(self.all.points, self.origin, self.unknowns, self.is_boundary_fitted)
        return tuple(build(experiment) for build in BUILDERS)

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
