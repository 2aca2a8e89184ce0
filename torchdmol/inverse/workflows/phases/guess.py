"""The first guess at the phases: free sectors under a TV penalty, put into groups."""

import math
from collections.abc import Sequence

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.geometry import FIRST_MARGIN
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.model import SectorMisfit
from torchdmol.inverse.bodies.sectors.partition import rays_of
from torchdmol.inverse.procedure.fitter import follow_geometry
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.noise import weigh_noise
from torchdmol.inverse.statistics.outliers import has_patches, reject_outliers
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.workflows.phases.candidates import FEWEST_SECTORS, Candidates, linearised
from torchdmol.inverse.workflows.phases.evidence import (
    is_obvious,
    penalty_of,
)
from torchdmol.inverse.workflows.phases.grouping import separating, without_blends
from torchdmol.inverse.workflows.phases.rays import Rays, RaySearch
from torchdmol.model.material import Material

_TV_WEIGHT = 30.0  # χ² for a jump of length one
_SECTOR_ROUNDS = 8
_FIRST_SHARES = (0.15, 0.03)  # of χ²


def first_guess(candidates: Candidates, index: int, starts: Sequence[Material]) -> SectorMisfit:
    """Fit all sectors under a TV penalty, group them on the linearised model, and fit the groups.

    The penalty of a ray is lowered for as long as the groups fit obviously worse than the sectors. Under a
    measured boundary it starts high, because free sectors can mimic flaws. Rays can still be added later.
    """
    fitter, sectors = candidates.fitter, _free_sectors(candidates, index, starts)
    model, data = weigh_noise(sectors) or (sectors.model, sectors.data)
    search, plain = linearised(sectors, sectors), penalty_of(sectors)
    penalty, squares = plain * candidates.discount(sectors), sectors.chi_squared(sectors.working_variances)
    penalties = [max(penalty, share * squares) for share in _FIRST_SHARES if candidates.problem.load.measured]
    penalties += [max(penalty / factor, plain) for factor in (1, 4, 16)]
    tried = []
    for rays in (search.choose(each, candidates.most) for each in penalties):
        if rays in tried:
            continue
        tried.append(rays)
        misfit = fitter.fit(model.revised(_grouped(candidates, sectors, search, rays)), data, 0.2)
        if not is_obvious(misfit, sectors):
            break
    return misfit


def _free_sectors(candidates: Candidates, index: int, starts: Sequence[Material]) -> SectorMisfit:
    fitter, problem = candidates.fitter, candidates.problem
    domain = problem.domain
    count = max(problem.unknowns.sectors, FEWEST_SECTORS)
    rays = rays_of(domain, [math.radians(edge) for edge in domain.sector_edges(count)])
    center = coordinates.log(problem.start(index).stiffness).mean(0)
    guesses = (
        candidates.sectors(domain, coordinates.log(start.at(domain.angles(count))), rays) for start in starts
    )
    data = [problem.data_set(index)]
    model = min(
        (problem.first_model(guess, center) for guess in guesses), key=lambda m: Misfit.of(m, data).rms
    )
    misfit = fitter.fit(model.revised(tv=_TV_WEIGHT), data, 0.5)
    revision = reject_outliers(misfit) if has_patches(misfit) else None  # single points sway no ray
    revision = revision or follow_geometry(misfit, FIRST_MARGIN)
    for _ in range(_SECTOR_ROUNDS):
        if revision is None:
            break
        misfit = fitter.fit(revision.model.revised(tv=_TV_WEIGHT), revision.data, 0.5)
        revision = follow_geometry(misfit, FIRST_MARGIN)
    return misfit


def _grouped(candidates: Candidates, sectors: SectorMisfit, search: RaySearch, rays: Rays) -> Candidate:
    domain, edges = sectors.model.candidate.domain, sectors.model.candidate.edges
    width = (domain.stop - domain.start) / search.count
    angles = without_blends(domain, [edges[ray] for ray in rays], search.values(rays), width)
    guess = candidates.from_grid(sectors, separating(domain, angles, candidates.problem.known))
    if guess is None:
        raise InputError("The entries of material.known contradict each other at one angle.")
    return guess
