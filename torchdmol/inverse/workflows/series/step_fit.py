"""One step, fitted with the stiffness and the geometry of an earlier fit held.

Its boundary and the camera's motion are its own. The step's response is then a linear function of its data,
so elastic steps lie on a straight line against the force even if that stiffness is not quite right.
"""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.geometry import LAST_MARGIN
from torchdmol.inverse.bodies.model import BodyModel
from torchdmol.inverse.bodies.specimen.field import SpecimenField, field_of
from torchdmol.inverse.observation.data import MIN_POINTS, DataSet
from torchdmol.inverse.observation.rotation import (
    choose_rotation,
    deformation_size,
    linearise_rotation,
    with_floor,
    without_rigid_motion,
)
from torchdmol.inverse.observation.stereo import in_plane
from torchdmol.inverse.parameters.imperfection import BUILDERS, Experiment
from torchdmol.inverse.parameters.load_factor import LOAD_FACTOR
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.estimator import Estimator
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.revision import fit_and_revise
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.statistics.outliers import reject_outliers
from torchdmol.model.measurement import Measurement


class NoDeformationError(InputError):
    """The step is the reference image itself, or a rigid motion of it."""


class Response(NamedTuple):
    """A step's amplitude over the earlier fit's, with its deviation; and that deviation under white noise."""

    value: float
    std: float
    white_std: float


class StepFitter:
    """Fits single steps with an earlier ``fit`` held, but for the additive blocks that ``unknowns`` frees.

    Attributes:
        earlier: The fit whose stiffness and geometry are held.
        covers: Gives the mask ``(M,)`` of the points that may be used.
    """

    def __init__(
        self, fit: Fit | SpecimenFit, unknowns: Unknowns, thickness: float | None, is_stereo: bool
    ) -> None:
        model: BodyModel = fit.model
        self._thickness = thickness
        self.earlier, self.covers, points = fit, model.geometry.anchored(LAST_MARGIN).covers, fit.data.points
        held = model.with_blocks(*(replace(block, free=False) for block in model.blocks))
        kept = tuple(block for block in held.extras if not (block.is_additive or block.name == LOAD_FACTOR))
        unknowns = replace(unknowns, thermal_strain_std=0.0)  # its uncertainty is counted in the sum's fit
        experiment = Experiment(points, points.mean(0), unknowns, True, is_stereo=is_stereo)
        self._model = replace(held, extras=(*kept, *(build(experiment) for build in BUILDERS)))

    def in_plane(self, step: Measurement) -> Measurement:
        """A step on the device of the fit, and in the specimen's own plane."""
        return in_plane(step.to(self.earlier.data.points.device), self.covers, self._thickness)

    def fit(self, step: Measurement) -> Misfit[Any]:
        """Fit a step's boundary and camera, with its outliers rejected."""
        step = self.in_plane(step)
        points, given = step.points.detach(), step.values.detach()
        covered = self.covers(points)
        if (count := int(covered.sum())) < MIN_POINTS:
            raise InputError(f"Only {count} of its points lie in the modelled part.")
        data = DataSet.of(points, linearise_rotation(points, given, covered), covered=covered)
        if not deformation_size(data.points, data.values) > 1e-9 * float(data.values.abs().max()):
            raise NoDeformationError("It shows no deformation.")
        data = replace(with_floor(data, given), assumed_variance=self.earlier.noise_std**2)
        return fit_and_revise(
            self._whole.model, [data], [choose_rotation, reject_outliers], tolerance=0.1, rounds=8
        )

    def response(self, misfit: Misfit[Any]) -> Response:
        """The response of a fitted step."""
        readouts = [self._readout[None]]
        white = Estimator(misfit, misfit.variances, readouts)
        variances = assess(misfit, readouts=readouts)[-1, -1], white.covariance(white.gain)[-1, -1]
        return Response(float(self._readout @ misfit.terms[0].coefficients), *map(math.sqrt, variances))

    def tips(self, misfit: Misfit[Any]) -> list[tuple[Solution, Tensor]]:
        """The field round each tip, and the map ``(k, K)`` from the linear unknowns to that of its rim."""
        cells = self._model.singular_cells(misfit.exact().terms[0])
        return [
            (cell.solution, cell.by_linear) for cell in cells if cell.is_tip and cell.by_linear is not None
        ]

    @cached_property
    def _whole(self) -> Term:
        """The earlier fit's own field. While it is held, all steps share its factors."""
        data = DataSet.of(self.earlier.data.points, self.earlier.data.values)
        return Term.of(self._model, 0, replace(data, assumed_variance=self.earlier.noise_std**2))

    @cached_property
    def cells(self) -> dict[str, int]:
        """For each load cell by name, the number of the first section that reads it."""
        field = self._whole.field
        sections = field.geometry.meshed.sections if isinstance(field, SpecimenField) else ()
        names = [each.reading.cell for each in sections]
        return {name: names.index(name) for name in names if name}

    @cached_property
    def cell_readouts(self) -> Tensor:
        """``(L, K)``: from the linear unknowns to what each of the ``cells`` reads, up to sign."""
        term = self._whole
        if not self.cells:
            return term.coefficients.new_zeros(0, len(term.coefficients))
        field, rows = field_of(term), list(self.cells.values())
        factors = term.coefficients.new_tensor(
            [field.geometry.meshed.sections[k].reading.factor for k in rows]
        )
        return (self._thickness or 1) * field.body.resultants[rows] @ field.body.shapes / factors[:, None]

    @cached_property
    def _readout(self) -> Tensor:
        """``(K,)``: from the linear unknowns to the load cells' reading, or else to the field's size."""
        term = self._whole
        if len(self.cell_readouts):
            readout = (self.cell_readouts @ term.coefficients) @ self.cell_readouts
        else:
            shape = without_rigid_motion(term.data.points, term.data.values - term.residual)
            readout = term.linear.columns.adjoint(shape[..., None])[:, 0]
        return readout / (readout @ term.coefficients)
