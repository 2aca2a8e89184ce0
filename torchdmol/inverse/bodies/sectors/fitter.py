"""The fits of one realization: where they start, and the checks that they must pass."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count

from torch import Tensor

from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.mesh_check import refine_mesh
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.bodies.sectors.play import LAST_MARGIN, SEARCH_MARGIN
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.bodies.sectors.question import low_modes, question
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import choose_rotation
from torchdmol.inverse.result import RefineStep
from torchdmol.inverse.solve.gauss_newton import minimise
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Check, Revision, fit_and_revise
from torchdmol.inverse.statistics.core import on_its_points, widen_core
from torchdmol.inverse.statistics.noise import weigh_noise
from torchdmol.inverse.statistics.outliers import reject_outliers

SectorMisfit = Misfit[SectorModel]


class Fitter:
    """Runs the engine on a problem. It keeps nothing between fits but the count of steps."""

    def __init__(self, problem: InverseProblem, on_step: Callable[[RefineStep], None] | None = None) -> None:
        self.problem, self._on_step, self._steps = problem, on_step, count(1)

    def first_model(self, candidate: Candidate, start: Tensor) -> SectorModel:
        """A candidate on the coarsest mesh, with the prior about the coordinates ``start (6,)``."""
        problem = self.problem
        return SectorModel(candidate, problem.load, start, problem.play, problem.camera).revised()

    def fit(
        self, model: SectorModel, data: Sequence[DataSet], tolerance: float = 0.02, aim: float = math.inf
    ) -> SectorMisfit:
        """The best model near this one, on the same points and mesh."""
        return minimise(Misfit.of(model, data), tolerance=tolerance, target_rms=aim, observer=self._observe)

    def draft(self, model: SectorModel, data: Sequence[DataSet]) -> SectorMisfit:
        """Fit, renewing the outliers, the geometry and the core, but not the mesh."""
        checks = [*self._point_checks(SEARCH_MARGIN), weigh_noise, self._widen_core]
        return fit_and_revise(model.revised(), data, checks, tolerance=0.2, observer=self._observe)

    def fit_fully(self, model: SectorModel, data: Sequence[DataSet]) -> SectorMisfit:
        """The same on all points, and on as fine a mesh as they need."""
        data = [replace(each, thin=False) for each in data]
        checks = [*self._point_checks(LAST_MARGIN), refine_mesh, weigh_noise, self._widen_core]
        return fit_and_revise(model.revised(), data, checks, observer=self._observe)

    def fit_roughly(self, model: SectorModel, data: Sequence[DataSet]) -> SectorMisfit:
        """On all points, for a model that is known to be wrong. It is not worth polishing."""
        data = [replace(each, thin=False) for each in data]
        checks = [weigh_noise, reject_outliers]
        return fit_and_revise(model.revised(), data, checks, tolerance=0.2, rounds=3, observer=self._observe)

    def _point_checks(self, margin: float) -> list[Check[SectorModel]]:
        """Those that choose the points. Outliers go first, lest they drag the geometry any further."""
        return [choose_rotation, reject_outliers, partial(follow_geometry, least=margin)]

    def _widen_core(self, misfit: SectorMisfit) -> Revision[SectorModel] | None:
        if not (self.problem.unknowns.widen_core and self.problem.load.measured):
            return None
        return widen_core(misfit, question(misfit.model, low_modes(misfit), self.problem.has_scale))

    def _observe(self, misfit: SectorMisfit) -> None:
        if self._on_step:
            stage = "sectors" if misfit.model.tv else "phases"
            self._on_step(RefineStep(next(self._steps), stage, misfit.rms, misfit.model.material))


def follow_geometry(misfit: SectorMisfit, least: float) -> Revision[SectorModel] | None:
    """Choose the points anew about the fitted centre and faces; see ``Play.following``."""
    play = misfit.model.play.following(misfit.model.candidate.domain, least)
    return on_its_points(misfit, misfit.model.revised(play=play)) if play else None
