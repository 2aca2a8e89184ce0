"""What a series reports."""

from dataclasses import dataclass, replace
from typing import NamedTuple

from torchdmol.forward.fracture import Fracture
from torchdmol.inverse.result import Estimate, Fit, RefineStep, SpecimenFit
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.summary.answer import Answer, Summarised


@dataclass(frozen=True)
class StepResult:
    """The result for one step of a series. What could not be found is ``None``.

    Attributes:
        force: With several load cells, the length of the vector of their forces, less the preload.
        reason: Why the step is not used, as ``kind: details``. The kinds are ``unreadable``, ``noise``,
            ``no force``, ``yielded``, ``slipped``, ``misfit`` and ``not chosen``. A step that the user chose
            keeps its reason.
        response: The force that its field carries at the fitted stiffness, so that an elastic step has the
            force less the preload. In a series with no forces, its size beside the combined field.
        modulus_ratio: The step's own stiffness over that of the series: (force − preload) / response.
        tips: The fracture parameters of a domain's centre, or of each tip of a specimen.
    """

    name: str
    force: float | None
    used: bool = False
    reason: str | None = None
    response: Estimate | None = None
    modulus_ratio: Estimate | None = None
    misfit_rms: float | None = None
    points: int | None = None
    outliers: int | None = None
    tips: tuple[Fracture, ...] = ()


@dataclass(frozen=True)
class SeriesFit(Summarised):
    """The answer for all steps.

    Attributes:
        fit: The fit to the combined field: a weighted sum of the steps in use, as large as their largest.
            Its error bars and warnings are those of the whole series.
        data, load: The combined field, and the load with the force that it carries. If several load cells
            need more than one sum, these are the first.
        preload: The force under which the reference image was taken; ``None`` unless one cell read it.
        shared_noise: The share of the noise's variance that all steps have in common.
        refinement: The steps that refined a map.
    """

    fit: Fit | SpecimenFit
    steps: tuple[StepResult, ...]
    data: Measurement
    load: Load
    preload: Estimate | None
    shared_noise: float
    refinement: tuple[RefineStep, ...] = ()

    def _answer(self) -> Answer:
        used = sum(step.used for step in self.steps)
        return replace(self.fit._answer(), title=f"SeriesFit to {used} of {len(self.steps)} steps")


class Progress(NamedTuple):
    """A series' progress: ``done`` of the ``total`` units of work in a ``stage`` are over.

    The stages are ``pilot``, ``steps``, ``sum``, ``fit`` and, where there are tips, ``tips``.
    """

    stage: str
    done: int
    total: int
