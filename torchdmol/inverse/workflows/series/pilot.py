"""What each step gives when it is fitted with the pilot's stiffness."""

import math
from typing import Any, NamedTuple

from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.inverse.workflows.series.combining import Gatherer
from torchdmol.inverse.workflows.series.response import StepRecord
from torchdmol.inverse.workflows.series.step_fit import NoDeformationError, StepFitter
from torchdmol.model.series import Step


class Pilot(NamedTuple):
    """The fit to the pilot step, whose stiffness serves for all steps, and its N points."""

    fitter: StepFitter
    gatherer: Gatherer

    def record(self, step: Step) -> tuple[StepRecord, Tensor] | str:
        """Fit one step: its record, with no ``common`` yet, and its residual ``(N, 2)``; or why it failed."""
        try:
            misfit = self.fitter.fit(step.read())
            response = self.fitter.response(misfit)
        except (InputError, SolverError) as error:
            return f"{'noise' if isinstance(error, NoDeformationError) else 'unreadable'}: {error}"
        (term,), (data,) = misfit.terms, misfit.data
        record = StepRecord(
            math.nan if step.force is None else step.force,
            *response,
            size=deformation_size(data.points, data.values),
            misfit_rms=misfit.rms,
            points=len(data.points),
            outliers=len(data.outliers),
            common=math.nan,
            carried=(self.fitter.cell_readouts @ term.coefficients).tolist(),
        )
        return record, self.gatherer.residual(term)

    def share(self, step: Step, weight: float | Tensor, response: float) -> dict[str, Any]:
        """Fit one step, and return what it adds to each of the sums that ``Gatherer.combined`` takes."""
        (term,) = self.fitter.fit(step.read()).exact().terms
        return self.gatherer.share(term, weight, response)
