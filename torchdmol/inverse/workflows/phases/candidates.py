"""The candidates that a search tries, made from one another."""

import math
from collections.abc import Sequence

from torch import Tensor

from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.model import SectorMisfit, SectorModel
from torchdmol.inverse.bodies.sectors.partition import divides, edges_of, rays_for
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.statistics.noise import discount
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.inverse.workflows.phases.grouping import averages
from torchdmol.inverse.workflows.phases.rays import RaySearch
from torchdmol.model.domain import Domain

FEWEST_SECTORS = 16


class Candidates:
    """Builds the candidates that the search for one problem's interfaces tries.

    Attributes:
        most: The most rays that a candidate may have.
    """

    def __init__(self, problem: InverseProblem, fitter: Fitter[SectorModel], max_phases: int) -> None:
        self.fitter, self.problem = fitter, problem
        self.most = rays_for(self.problem.domain, max_phases)
        unknowns = self.problem.unknowns
        isotropic = {unknowns.symmetry, *(known.symmetry for known in self.problem.known)} == {"isotropic"}
        self._symmetry = "isotropic" if isotropic else "anisotropic"

    def discount(self, misfit: SectorMisfit) -> float:
        """The factor by which correlated noise discounts a change of χ²."""
        return discount(misfit, self.problem.domain.mean_radius())

    def sectors(
        self, domain: Domain, x: Tensor, rays: tuple[float, ...], real: Sequence[float] = ()
    ) -> Candidate:
        """A candidate of phases ``x (P, 6)`` with no known constants. Only the ``real`` rays may move."""
        phases = tuple(Phase.near(row, self._symmetry) for row in x)
        return Candidate(domain, phases, rays, tuple(ray in real for ray in rays))

    def from_grid(self, misfit: SectorMisfit, angles: Sequence[float]) -> Candidate | None:
        """``regrouped``, for rays on a grid. Beside a known angle, one may be on the wrong side of it.

        The rays are then placed by a fit with all constants free, before the known ones are assigned.
        """
        source = misfit.model.candidate
        gaps = (
            math.remainder(angle - known.angle, math.tau) for angle in angles for known in self.problem.known
        )
        if any(abs(gap) < math.tau / FEWEST_SECTORS for gap in gaps) and divides(source.domain, len(angles)):
            rays = tuple(angles)
            free = self.sectors(source.domain, averages(source, rays), rays, rays)
            free = self.fitter.fit(misfit.model.revised(free), misfit.data).model.candidate
            return self.regrouped(free, free.rays) or self.regrouped(source, angles)
        return self.regrouped(source, angles)

    def regrouped(self, source: Candidate, angles: Sequence[float]) -> Candidate | None:
        """Phases between other rays, each with the mean of what it covers; ``None`` if two knowns collide."""
        rays = tuple(angles) if divides(source.domain, len(angles)) else ()
        edges = edges_of(source.domain, rays)
        phases = self.problem.phases(averages(source, rays), edges, self.problem.unknowns.symmetry)
        if phases is None:
            return None
        return Candidate(source.domain, phases, rays, (True,) * len(rays))


def linearised(sectors: SectorMisfit, current: SectorMisfit) -> RaySearch:
    """The search on the sensitivities of ``sectors``, for the residual of ``current``."""
    variances = current.working_variances
    return RaySearch(
        sectors.model, sectors.information(variances), sectors.negative_gradient(variances, current)
    )
