"""A penalty P on its partition: checked values, a curvature, and what a weight from the data needs.

Nothing is known of a user's penalty, not even its units. So it is measured on a probe: a uniform stiffness
with one half of the body made stiffer. A descent then gives it the weight with which it resists that step
as much as the descent's default penalty would.
"""

from collections.abc import Callable
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.errors import PluginError
from torchdmol.inverse.energy.partition import Partition
from torchdmol.inverse.energy.penalty import Penalty, no_penalty

_PROBE = 0.3  # the step in the logarithm of the modulus
_NO_WEIGHT = "Give penalty.weight: this penalty does not resist a jump, so the data cannot choose it."


class BoundPenalty:
    """A ``penalty`` bound to its ``partition``, so that it takes only a stiffness ``(R, C, 6)``."""

    def __init__(self, penalty: Penalty, partition: Partition) -> None:
        self._penalty, self.partition = penalty, partition
        self.is_absent = penalty is no_penalty or not len(partition.lengths)

    def __call__(self, stiffness: Tensor, index: int | None = None) -> Tensor:
        """P ``(R,)``; or ``(1,)`` for the realization of this ``index``."""
        partition = self.partition if index is None else self.partition.alone(index)
        try:
            value = self._penalty(stiffness, partition)
        except Exception as error:
            raise PluginError(f"The penalty failed with {type(error).__name__}: {error}") from error
        if not (isinstance(value, Tensor) and value.shape == stiffness.shape[:1]):
            got = tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
            raise PluginError(
                f"The penalty must give one value for each realization: shape ({len(stiffness)},) for a "
                f"stiffness {tuple(stiffness.shape)}. It gave {got}."
            )
        if stiffness.requires_grad and torch.is_grad_enabled() and not value.requires_grad:
            raise PluginError("The penalty has no gradient. Compute it from the stiffness with torch alone.")
        return value.to(stiffness)

    def curvature(self, stiffness: Tensor, index: int) -> Tensor:
        """``(6 C, 6 C)`` at ``(C, 6)``: the penalty's own ``curvature``, or its Hessian's positive part."""
        if hasattr(self._penalty, "curvature"):
            return self._penalty.curvature(stiffness, self.partition.alone(index))
        hessian = torch.autograd.functional.hessian(
            lambda flat: self(flat.view(1, -1, 6), index)[0], stiffness.flatten(), vectorize=True
        )
        values, vectors = torch.linalg.eigh(hessian.nan_to_num(0, 0, 0))
        return vectors * values.clamp(min=0) @ vectors.T

    def equivalent(self, default: Callable[[Tensor], Tensor]) -> Tensor:
        """The weight ``(R,)`` that matches a unit weight on ``default``, a penalty of the stiffness."""
        if self.is_absent:
            return torch.zeros_like(self.partition.modulus)
        return self.rise(_PROBE, default) / self._resistance(_PROBE)

    @cached_property
    def degree(self) -> Tensor:
        """The power ``(R,)`` with which P grows with a jump: 1 for TV, and 2 for Tikhonov's."""
        return (self._resistance(_PROBE) / self._resistance(_PROBE / 2)).log2()

    def rise(self, step: float, other: Callable[[Tensor], Tensor] | None = None) -> Tensor:
        """How much P ``(R,)``, or an ``other`` penalty, rises from a uniform stiffness to a probe."""
        centers, start = self.partition.centers, self.partition.start
        along = centers[:, (centers.amax(0) - centers.amin(0)).argmax()]
        uniform = start.mean(1, keepdim=True).expand_as(start)
        factors = ((along > along.mean()).to(start) - 0.5).mul(step).exp()[:, None]
        return (other or self)(factors * uniform) - (other or self)(uniform.contiguous())

    def _resistance(self, step: float) -> Tensor:
        rise = self.rise(step)
        if not (rise > 1e-9 * self(self.partition.start).abs()).all():
            raise PluginError(_NO_WEIGHT)
        return rise
