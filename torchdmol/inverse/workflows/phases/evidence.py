"""Whether the data supports a ray between two phases."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.bodies.sectors.mesh_check import mesh_errors
from torchdmol.inverse.bodies.sectors.model import SectorMisfit, SectorModel
from torchdmol.inverse.bodies.sectors.partition import edge_of
from torchdmol.inverse.procedure.fitter import Fitter
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.statistics.pattern import find_pattern
from torchdmol.inverse.statistics.thresholds import interface_penalty
from torchdmol.numerics import identity

AMPLE = 8.0  # times the penalty: evidence that needs no second look
NEAR = 0.8  # times the penalty: evidence that falls short, but that chance seldom gives
OBVIOUS = 0.25  # a ray that removes this share of the misfit counts whatever the residual looks like
_TELLING = 0.08  # the share that is worth a trial where a fitted boundary hides most of a missing phase
_VAGUE_STD = 0.25  # of a jump in the coordinates, beyond which a linear model of it is not to be relied on


class Jump(NamedTuple):
    """The step in the coordinates at one ray.

    Attributes:
        wald: Wald's statistic: the jump's χ² against its own covariance.
        std: Its standard deviation, in the direction that is least well determined.
    """

    wald: float
    std: float

    def is_ample(self, penalty: float) -> bool:
        """Whether the jump is plainly significant. For an extreme phase, Wald's statistic overstates it."""
        return self.wald > AMPLE * penalty and self.std < _VAGUE_STD


def penalty_of(misfit: SectorMisfit) -> float:
    """The fall in χ² that one ray must bring."""
    return interface_penalty(misfit.count)


def mesh_slack(misfit: SectorMisfit) -> float:
    """The χ² that a finer mesh alone might gain."""
    return 2 * misfit.norm(mesh_errors(misfit), misfit.working_variances)


def jumps_of(misfit: SectorMisfit) -> list[Jump]:
    """The ``Jump`` at each ray, on the linearised model."""
    model, candidate = misfit.model, misfit.model.candidate
    inflation = max(data.inflation for data in misfit.data)
    covariance = posterior(model, misfit.information(misfit.inflated(misfit.variances)))
    tangent, jumps = model.tangent.unflatten(0, (-1, 6)), []
    for after in (edge_of(candidate.domain, ray) for ray in range(len(candidate.rays))):
        jump, slope = candidate.x[after] - candidate.x[after - 1], tangent[after] - tangent[after - 1]
        spread: Tensor = slope @ covariance @ slope.T
        spread += (1e-14 + 1e-8 * spread.trace()) * identity(6, jump)
        wald = inflation * float(jump @ torch.linalg.solve(spread, jump))
        jumps.append(Jump(wald, math.sqrt(torch.linalg.eigvalsh(spread)[-1])))
    return jumps


def score(
    fitter: Fitter[SectorModel],
    poor: SectorMisfit,
    rich: SectorMisfit,
    slack: float,
    inflation: float,
    ample: float = AMPLE,
) -> float:
    """The evidence for the extra rays of ``rich``, as a multiple of their penalty.

    A ray also refines the mesh, which may be all that it is good for. So ``slack`` is taken off the gain.
    For evidence between ``NEAR`` and ``ample``, the poorer candidate is refitted on the same element edges.
    """
    variances = [variance * inflation for variance in rich.working_variances]
    few, many = poor.model.candidate, rich.model.candidate
    extra = len(many.rays) - len(few.rays)
    # The first two rays of a closed body bring only one new phase, and the phase is most of the penalty.
    penalty = penalty_of(rich) * (0.3 * extra + 0.7 * (len(many.x) - len(few.x)))

    def against(other: SectorMisfit) -> float:
        return (other.chi_squared(variances) - rich.chi_squared(variances) - slack / inflation) / penalty

    def distance(ray: float) -> float:
        return min((abs(math.remainder(ray - old, math.tau)) for old in few.rays), default=0.0)

    if not NEAR < against(poor) < ample / inflation:
        return against(poor)
    knots = tuple(sorted(many.rays, key=distance)[-extra:])
    return min(against(poor), against(fitter.fit(poor.model.revised(knots=knots), poor.data, 0.1)))


def is_obvious(poor: SectorMisfit, rich: SectorMisfit, share: float = OBVIOUS) -> bool:
    """Whether the extra rays remove that share of the whole misfit."""
    variances = rich.working_variances
    return rich.chi_squared(variances) < (1 - share) * poor.chi_squared(variances)


def telling_share(misfit: SectorMisfit) -> float:
    """The share of the misfit that points to a phase, whatever the residual looks like."""
    return _TELLING if misfit.model.load.measured else OBVIOUS


def is_makeshift(poor: SectorMisfit, rich: SectorMisfit, evidence: float) -> bool:
    """Whether rays that pass their BIC penalty only stand in for something that sectors cannot describe.

    A hole or a misplaced interface is mimicked by wedges that the data does not determine. So each vague ray
    adds one penalty to what a ray must gain, and no gain will do if the residual still has a pattern.
    """
    if is_obvious(poor, rich, telling_share(rich)) or (vague := _vague_rays(rich)) <= _vague_rays(poor):
        return False
    return evidence < 1 + vague or find_pattern(rich) is not None


def _vague_rays(misfit: SectorMisfit) -> int:
    return sum(jump.std > _VAGUE_STD for jump in jumps_of(misfit))
