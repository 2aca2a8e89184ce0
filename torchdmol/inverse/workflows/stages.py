"""The stages of an inversion, chosen once from the kind of body: for a domain, a specimen or a map."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.energy.adam import AdamStage
from torchdmol.inverse.energy.plugins import Plugins
from torchdmol.inverse.energy.sector_adam import SectorAdam
from torchdmol.inverse.result import RefineStep
from torchdmol.inverse.settings import AdamSettings, RefineSettings, SolverSettings, Unknowns, warn_of_unused
from torchdmol.inverse.workflows.maps.adam import MapAdam
from torchdmol.inverse.workflows.maps.finish import map_after_adam
from torchdmol.inverse.workflows.maps.problem import MapProblem
from torchdmol.inverse.workflows.maps.settings import MapSettings
from torchdmol.inverse.workflows.phases.finish import fit_after_adam
from torchdmol.inverse.workflows.regions import fit_specimen
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen

OnStep = Callable[[RefineStep], None]


class Method(NamedTuple):
    """How to invert: the keywords of ``invert``, and the settings of a ``map`` if one is wanted."""

    unknowns: Unknowns | None = None
    adam: AdamSettings | None = None
    refine: RefineSettings | None = None
    solver: SolverSettings | None = None
    exclude_radius: float = 0.0
    exclude_faces: float = 0.0
    map: MapSettings | None = None
    plugins: Plugins | None = None

    @property
    def takes_batches(self) -> bool:
        """Whether several realizations may go through the stages together."""
        return self.plugins is None or self.plugins.takes_batches


class Stages(NamedTuple):
    """The work on R realizations: an ``adam`` stage for all, if there is one; then ``finish`` for each."""

    problem: Problem[Any]
    adam: AdamStage | None
    finish: Callable[[int, OnStep | None], Any]

    @classmethod
    def of(cls, body: Domain | Specimen, load: Load, measurement: Measurement, method: Method) -> "Stages":
        """Check the problem, and make it ready."""
        unknowns, adam, refine, solver, radius, faces, map, plugins = method
        lengths = {"exclude_radius": radius, "exclude_faces": faces}
        if isinstance(body, Domain):
            problem = InverseProblem(body, load, measurement, unknowns, **lengths)
            refine, solver = refine or RefineSettings(), solver or SolverSettings()
            sectors = SectorAdam(problem, adam, solver, plugins, as_start=refine.enabled)
            return cls(problem, sectors, partial(fit_after_adam, sectors, refine, solver))
        warn_of_unused(
            "to a specimen", adam=adam, refine=refine, solver=solver, plugins=None if map else plugins
        )
        whole = SpecimenProblem(body, load, measurement, unknowns, **lengths)
        if map is None:
            return cls(whole, None, partial(fit_specimen, whole))
        triangles = MapAdam(MapProblem(whole, map), plugins)
        return cls(whole, triangles, partial(map_after_adam, triangles))

    def answer(self, index: int, on_step: OnStep | None = None) -> Any:
        """``finish`` one realization. The steps include trials that were dropped, so the answer ends them."""
        if on_step is None:
            return self.finish(index, None)
        steps: list[RefineStep] = []

        def observe(step: RefineStep) -> None:
            steps.append(step)
            on_step(step)

        fit = self.finish(index, observe)
        if steps:
            on_step(RefineStep(len(steps) + 1, steps[-1].stage, fit.misfit_rms, fit.material))
        return fit

    def fits(self, on_step: OnStep | None = None) -> list[Any]:
        """Run all stages, and return each realization's result."""
        while self.adam and not self.adam.done:
            self.adam.step()
        return [self.answer(index, on_step) for index in range(self.problem.count)]
