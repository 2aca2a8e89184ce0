"""The stages of a fit: the least-squares engine, and the checks that each stage must pass."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from itertools import count
from typing import Generic

from torchdmol.inverse.bodies.geometry import LAST_MARGIN
from torchdmol.inverse.bodies.model import Body
from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.observation.rotation import choose_rotation
from torchdmol.inverse.procedure.quantities import Quantities
from torchdmol.inverse.result import RefineStep
from torchdmol.inverse.solve.gauss_newton import minimise, unbounded_reduction
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Check, Revision, fit_and_revise
from torchdmol.inverse.statistics.core import on_its_points, widen_core
from torchdmol.inverse.statistics.noise import weigh_noise
from torchdmol.inverse.statistics.nuisance import overrule_priors
from torchdmol.inverse.statistics.outliers import reject_outliers
from torchdmol.inverse.statistics.weights import weigh_points

ROUGH = 0.2  # a tolerance in χ², for a fit that is not the last


class Fitter(Generic[Body]):
    """Runs the engine on a problem. It keeps nothing between fits but the count of steps."""

    def __init__(self, problem: Problem[Body], on_step: Callable[[RefineStep], None] | None = None) -> None:
        self.problem, self._on_step, self._steps = problem, on_step, count(1)

    def fit(
        self, model: Body, data: Sequence[DataSet], tolerance: float = 0.02, target_rms: float = math.inf
    ) -> Misfit[Body]:
        """The best model near this one, on the same points and mesh."""
        start = Misfit.of(model, data)
        return minimise(start, tolerance=tolerance, target_rms=target_rms, observer=self.observe)

    def draft(self, model: Body, data: Sequence[DataSet], *, with_core: bool = True) -> Misfit[Body]:
        """Fit, renewing the outliers, the geometry, the noise and perhaps the core, but not the mesh."""
        checks = [*self._point_checks(model.geometry.search_margin), weigh_noise]
        checks += [self._widen_core] if with_core else []
        return fit_and_revise(model.remeshed(), data, checks, tolerance=ROUGH, observer=self.observe)

    def fit_fully(self, model: Body, data: Sequence[DataSet]) -> Misfit[Body]:
        """Fit with every check, on all points, and on as fine a mesh as they need."""
        checks = [*self._point_checks(LAST_MARGIN), weigh_by_place, self.problem.refine_mesh, weigh_noise]
        checks += [overrule_priors, self._widen_core]
        return fit_and_revise(model.remeshed(), _whole(data), checks, tolerance=ROUGH, observer=self.observe)

    def fit_roughly(self, model: Body, data: Sequence[DataSet]) -> Misfit[Body]:
        """Fit on all points a model that is known to be wrong, and so is not worth polishing."""
        checks: list[Check[Body]] = [weigh_noise, reject_outliers]
        start = model.remeshed()
        return fit_and_revise(start, _whole(data), checks, tolerance=ROUGH, rounds=3, observer=self.observe)

    @property
    def is_observed(self) -> bool:
        """Whether a caller wants to hear of each step."""
        return self._on_step is not None

    def observe(self, misfit: Misfit[Body], factor: float = 1.0) -> None:
        """Tell the caller of an accepted step, whose stiffness lacks this ``factor``."""
        if self._on_step:
            material = misfit.model.material
            material = material.with_stiffness(factor * material.stiffness)
            self._on_step(RefineStep(next(self._steps), misfit.model.stage, misfit.rms, material))

    def _point_checks(self, margin: float) -> list[Check[Body]]:
        """The checks that choose the points. Outliers go first, so that they bias no geometry."""
        return [choose_rotation, reject_outliers, partial(follow_geometry, least=margin)]

    def _widen_core(self, misfit: Misfit[Body]) -> Revision[Body] | None:
        problem = self.problem
        if not (
            problem.unknowns.widen_core and problem.is_boundary_fitted and len(misfit.model.core.centers)
        ):
            return None
        return widen_core(misfit, Quantities.of(misfit, problem.has_scale).of_interest)


def follow_geometry(misfit: Misfit[Body], least: float) -> Revision[Body] | None:
    """The check that chooses the points anew as the geometry moves; see ``Geometry.following``."""
    geometry = misfit.model.geometry.following(least, partial(unbounded_reduction, misfit))
    return geometry and on_its_points(misfit, replace(misfit.model, geometry=geometry).remeshed())


def weigh_by_place(misfit: Misfit[Body]) -> Revision[Body] | None:
    """The check that weighs the points; see ``weigh_points``."""
    return weigh_points(misfit, misfit.model.geometry.edge_distance)


def _whole(data: Sequence[DataSet]) -> list[DataSet]:
    return [replace(each, thin=False) for each in data]
