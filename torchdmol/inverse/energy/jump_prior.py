"""TV as a prior on the jumps between sectors, with a weight that the data chooses.

Let x be the logarithm of the stiffness, tⱼ the length of its jump over all six coordinates, and ℓⱼ the length
of that interface over the mean radius. The penalty on χ²/2 is λ TV, where

    TV = Σ ℓⱼ log(1 + c tⱼ) / c,        which is Σ ℓⱼ tⱼ at a concavity c = 0.

The convex form finds where the jumps are, but shrinks and smears them. The concave form lets large ones go.
The kink at t = 0 is rounded: widely at first, or no jump could grow out of a uniform start.

At the current jumps the penalty is bounded by a quadratic, with curvature B. If C is the inverse of the whole
curvature, the data determines γ = n − tr(C B) of the n independent coordinates of the jumps. The evidence,
which is the marginal likelihood of λ, is then stationary at λ = γ / Σ tⱼ ∂TV/∂tⱼ.
"""

import torch
from torch import Tensor

from torchdmol.inverse.energy.bound_penalty import BoundPenalty
from torchdmol.inverse.energy.partition import Partition
from torchdmol.inverse.stiffness import coordinates
from torchdmol.model.domain import Domain
from torchdmol.numerics import identity

# The rounding and the concavity of each level. At a concavity of 10, a jump of 6% in the modulus is pulled
# back half as hard as a small one.
_LEVELS = [(0.1, 0.0), (0.03, 0.0), (0.01, 0.0), (0.003, 0.0), (0.001, 10.0)]
SHARPEST = len(_LEVELS) - 1


class JumpPrior:
    """The total variation (TV) prior, for log-stiffness coordinates x shaped as ``like (..., S, 6)``.

    A ``level`` has the shape of their batch. It counts from 0, the roundest, to ``SHARPEST`` and beyond.

    Attributes:
        bulges: ``(S, S)``, from a value in each sector to its excess over the mean of its neighbours.
    """

    def __init__(self, domain: Domain, like: Tensor) -> None:
        partition = Partition.of(domain, like)
        self._jumps = partition.jumps(identity(like.shape[-2], like))
        self._lengths = partition.lengths / domain.mean_radius()
        self.bulges = self._jumps.T @ self._jumps / 2
        self._levels = like.new_tensor(_LEVELS)

    def __call__(self, x: Tensor, level: Tensor) -> Tensor:
        """TV ``(...)``, which is zero for a uniform stiffness."""
        sizes, rounding, c = self._sizes(x, level)
        concave = (c * (sizes - rounding)).log1p() / torch.where(c > 0, c, 1)
        return torch.where(c > 0, concave, sizes - rounding) @ self._lengths

    def unrounded(self, x: Tensor) -> Tensor:
        """The convex, unrounded TV Σ ℓⱼ tⱼ ``(...)``, which means the same at every level."""
        return (self._jumps @ x).norm(dim=-1) @ self._lengths

    def of_stiffness(self, stiffness: Tensor) -> Tensor:
        """The unrounded TV of a stiffness ``(..., S, 6)``, with no gradient."""
        return self.unrounded(coordinates.log(stiffness))

    def curvature(self, x: Tensor, level: Tensor) -> Tensor:
        """The Hessian B / λ ``(6 S, 6 S)`` of the quadratic that bounds TV, for one realization."""
        return torch.kron(self._jumps.T @ (self._springs(x, level)[:, None] * self._jumps), identity(6, x))

    def weight(self, x: Tensor, level: Tensor, determined: Tensor) -> Tensor:
        """The λ at which one realization's evidence is stationary, where γ is ``determined``."""
        pull = self._springs(x, level) @ self._sizes(x, level)[0].square()
        return determined.clamp(min=1) / pull.clamp(min=_LEVELS[-1][0])

    def _sizes(self, x: Tensor, level: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The rounded jumps √(t² + rounding²) ``(..., J)``; and the rounding and concavity ``(..., 1)``."""
        rounding, concavity = self._levels[level.clamp(max=SHARPEST)].split(1, -1)
        return ((self._jumps @ x).square().sum(-1) + rounding**2).sqrt(), rounding, concavity

    def _springs(self, x: Tensor, level: Tensor) -> Tensor:
        """The weights (∂TV/∂t) / t ``(..., J)`` of the jumps in the quadratic that bounds TV."""
        sizes, rounding, concavity = self._sizes(x, level)
        return self._lengths / (sizes * (1 + concavity * (sizes - rounding)))


class PenaltyPrior:
    """Another penalty P in the place of TV. It takes the stiffness, and has no levels.

    If P grows with the power p of a jump, then Σ tⱼ ∂P/∂tⱼ = p P, and the evidence asks for λ = γ / (p P).
    """

    def __init__(self, penalty: BoundPenalty) -> None:
        self.penalty = penalty

    def __call__(self, stiffness: Tensor, level: Tensor) -> Tensor:
        return self.penalty(stiffness)

    def curvature(self, stiffness: Tensor, index: int) -> Tensor:
        """B / λ ``(6 S, 6 S)``, by the coordinates, at one realization's stiffness ``(S, 6)``."""
        chain = torch.block_diag(*coordinates.exp_jacobian(coordinates.log(stiffness)))
        return chain.T @ self.penalty.curvature(stiffness, index) @ chain

    def weight(self, stiffness: Tensor, index: int, determined: Tensor) -> Tensor:
        """The λ at which one realization's evidence is stationary, where γ is ``determined``."""
        if self.penalty.is_absent:
            return 0 * determined
        pull = self.penalty.degree[index] * self.penalty(stiffness[None], index)[0]
        return determined.clamp(min=1) / pull.clamp(min=self.penalty.rise(_LEVELS[-1][0])[index])
