"""One step, fitted with the stiffness and the geometry of an earlier fit held.

Its boundary and the camera's motion are its own. The step's response is then a linear function of its data,
so elastic steps lie on a straight line against the force even if that stiffness is not quite right.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.sectors.play import LAST_MARGIN
from torchdmol.inverse.observation.data import MIN_POINTS, DataSet
from torchdmol.inverse.observation.rotation import (
    choose_rotation,
    deformation_size,
    linearise_rotation,
    with_floor,
    without_rigid_motion,
)
from torchdmol.inverse.parameters.camera import CAMERA, Camera
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import LinearBlock, Model, Prediction, Prior
from torchdmol.inverse.solve.revision import fit_and_revise
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.statistics.outliers import reject_outliers
from torchdmol.model.measurement import Measurement
from torchdmol.numerics import identity


class NoDeformationError(InputError):
    """The step is the reference image itself, or a rigid motion of it."""


@dataclass(frozen=True)
class SeenPrediction:
    """See ``Prediction``: that of a held model, through a camera."""

    field: Prediction
    linear: Sequence[LinearBlock]
    camera: Camera | None
    data: DataSet

    def at(self, points: Tensor) -> Tensor:
        """See ``Prediction``."""
        return self.field.at(points) + self.camera.at(points) if self.camera else self.field.at(points)

    def linear_blocks(self) -> Sequence[LinearBlock]:
        """See ``Prediction``."""
        return self.linear

    def with_linear(self, amounts: Mapping[str, Tensor]) -> "SeenPrediction":
        """See ``Prediction``."""
        return replace(self, field=self.field.with_linear(amounts))

    def slopes(self) -> dict[str, Columns]:
        """See ``Prediction``."""
        return {CAMERA: Columns.of(self.camera.slopes(self.data.points))} if self.camera else {}


class Held:
    """A model that never moves, so that its prediction serves for as long as the data set stays."""

    def __init__(self, model: Model) -> None:
        self._model = model
        self._last: SeenPrediction | None = None

    def predict(self, index: int, data: DataSet) -> SeenPrediction:
        """With no camera."""
        if self._last is None or self._last.data is not data:
            field = self._model.predict(index, data)
            self._last = SeenPrediction(field, field.linear_blocks(), None, data)
        return self._last


@dataclass(frozen=True)
class StepModel:
    """See ``Model``. Only the camera moves. Tensors follow ``like``."""

    held: Held
    camera: Camera | None
    like: Tensor

    @cached_property
    def blocks(self) -> Blocks:
        """See ``Model``."""
        return Blocks([self.camera.block if self.camera else Block(CAMERA, 0)], self.like)

    def moved(self, step: Mapping[str, Tensor]) -> "StepModel":
        """See ``Model``."""
        return replace(self, camera=self.camera and self.camera.moved(step[CAMERA]))

    def prior(self) -> Prior:
        """See ``Model``."""
        none = identity(0, self.like)
        return self.camera.prior(self.blocks) if self.camera else Prior.normal(none.sum(0), none)

    def predict(self, index: int, data: DataSet) -> SeenPrediction:
        """See ``Model``."""
        return replace(self.held.predict(index, data), camera=self.camera)


class Response(NamedTuple):
    """A step's size beside the earlier fit's field, with its deviation; and that under white noise."""

    value: float
    std: float
    white_std: float


class StepFitter:
    """For an earlier ``fit``, with the camera free or not.

    Attributes:
        earlier: That fit.
        covers: Gives the mask ``(M,)`` of the points that may be used.
    """

    def __init__(self, fit: Fit | SpecimenFit, free_camera: bool) -> None:
        model, self.earlier, points = fit.model, fit, fit.data.points
        if isinstance(fit, SpecimenFit):
            self._held = replace(model, force=None, camera=None)
            self.covers = model.geometry.settled().covers
        else:
            self._held = replace(model, camera=None)
            self.covers = replace(model.play, chosen=fit.domain, margin=LAST_MARGIN).covers
        self._camera = Camera.over(points, points.mean(0)) if free_camera else None

    def fit(self, step: Measurement) -> Misfit[StepModel]:
        """Its boundary and its camera, with its outliers rejected."""
        points, given = (part.detach().to(self.earlier.data.points) for part in (step.points, step.values))
        covered = self.covers(points)
        if (count := int(covered.sum())) < MIN_POINTS:
            raise InputError(f"Only {count} of its points lie in the modelled part.")
        data = DataSet.of(points, linearise_rotation(points, given, covered), covered=covered)
        if not deformation_size(data.points, data.values) > 1e-9 * float(data.values.abs().max()):
            raise NoDeformationError("It shows no deformation.")
        data = replace(with_floor(data, given), assumed_variance=self.earlier.noise_std**2)
        model = StepModel(Held(self._held), self._camera, points[:0])
        return fit_and_revise(model, [data], [choose_rotation, reject_outliers], tolerance=0.1, rounds=8)

    def response(self, misfit: Misfit[StepModel]) -> Response:
        """Of a step that it has fitted."""
        readouts = [self._gauge[None]]
        white = Estimator(misfit, misfit.variances, readouts)
        variances = assess(misfit, readouts=readouts)[-1, -1], white.covariance(white.gain)[-1, -1]
        return Response(float(self._gauge @ misfit.terms[0].amounts), *map(math.sqrt, variances))

    def tips(self, misfit: Misfit[StepModel]) -> list[tuple[Solution, Tensor]]:
        """The field round each tip, and the map ``(k, K)`` from the linear unknowns to that of its rim."""
        (term,) = misfit.exact().terms
        assert isinstance(term.prediction, SeenPrediction)
        field: Any = term.prediction.field
        if isinstance(self.earlier, Fit):
            return [(field.solution, identity(len(term.amounts), term.amounts))]
        mesh = field.body.mesh
        cells = zip(field.solution.cells, mesh.rims, mesh.layout.cells, strict=True)
        return [(cell, field.body.shapes[rim]) for cell, rim, wedge in cells if wedge.is_tip]

    @cached_property
    def _gauge(self) -> Tensor:
        """``(K,)``: from the linear unknowns to the force across a section, or else to the field's size."""
        data = DataSet.of(self.earlier.data.points, self.earlier.data.values)
        term = Term.of(self._held, 0, replace(data, assumed_variance=self.earlier.noise_std**2))
        if isinstance(self.earlier, SpecimenFit) and self._held.geometry.meshed.gauge:
            gauge = self._held.body.force_of_nodes @ self._held.body.shapes
        else:
            shape = without_rigid_motion(data.points, data.values - term.residual)
            gauge = term.linear.columns.adjoint(shape[..., None])[:, 0]
        return gauge / (gauge @ term.amounts)
