"""The base of every imperfection of a test: a parameter block with a normal prior about the perfect test."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import torch
from torch import Tensor

from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.blocks import ParameterBlock, Prior
from torchdmol.model.measurement import Measurement


class Estimate(NamedTuple):
    """A value, and its standard deviation where there is one."""

    value: float
    std: float | None


def estimates(names: Sequence[str], values: Tensor, stds: Tensor) -> dict[str, Estimate]:
    """Estimates by name, as far as there are both names and values."""
    return dict(zip(names, map(Estimate, values.tolist(), stds.tolist()), strict=False))


@dataclass(frozen=True, eq=False, kw_only=True)
class Imperfection(ParameterBlock):
    """Parameters ``values (k,)`` that are zero in a perfect test.

    Attributes:
        std: Their prior standard deviations, ``(k,)`` or one for all.
        labels, label_unit: Their names in a result, and the factor to the unit there.
        optional: Hold them at zero in the end, if they are not significant.
        can_be_overruled: Widen the prior of any that the data plainly puts elsewhere.
        advice: How to hold them, for when the data cannot tell them from a change of stiffness.
        freeing_key: The setting that frees them, for when the model fails while they are held.
    """

    values: Tensor
    std: Tensor | float
    labels: tuple[str, ...] = ()
    label_unit: float = 1.0
    optional: bool = False
    can_be_overruled: bool = False
    advice: str = ""
    freeing_key: str = ""

    @property
    def count(self) -> int:
        """The number of parameters."""
        return len(self.values)

    @property
    def can_be_freed(self) -> bool:
        """Whether the block is held, and a setting would free it."""
        return bool(self.freeing_key and self.count and not self.free)

    @property
    def groups(self) -> list[range]:
        """The numbers of the parameters that are tested, and held, together."""
        return [range(self.count)]

    def moved(self, step: Tensor) -> Self:
        """The block after a ``step (k,)``."""
        return replace(self, values=self.values + step)

    def prior(self) -> Prior:
        """The normal prior Σ (value / std)²."""
        return Prior.normal(self.values / self.std, torch.diag(torch.ones_like(self.values) / self.std))

    def holding(self, numbers: Iterable[int]) -> Self:
        """The block with some of its ``groups`` as in a perfect test, and no longer fitted."""
        return replace(self, values=0 * self.values, free=False)

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """The entries of a result's ``imperfections``, from the block's own ``covariance (k, k)``."""
        stds = covariance.diagonal().sqrt()
        return estimates(self.labels, self.label_unit * self.values, self.label_unit * stds)

    def warnings(self, covariance: Tensor) -> list[str]:
        """What a user should know of the fitted values."""
        return []


class Experiment(NamedTuple):
    """What a block may be built from.

    Attributes:
        points, origin: All that were measured, ``(M, 2)``; and the body's own centre ``(2,)``.
        is_boundary_fitted: If not, the displacement of the boundary, or its load, is taken as exact.
        is_synthetic, is_stereo: Whether the model itself made the data; and whether w was measured.
    """

    points: Tensor
    origin: Tensor
    unknowns: Unknowns
    is_boundary_fitted: bool
    is_synthetic: bool = False
    is_stereo: bool = False

    @classmethod
    def of(cls, data: Measurement, origin: Tensor, unknowns: Unknowns, is_boundary_fitted: bool) -> Self:
        """The experiment of data that is already in its own plane."""
        return cls(
            data.points, origin, unknowns, is_boundary_fitted, data.synthetic, data.surface is not None
        )

    @property
    def is_real(self) -> bool:
        """Whether this may be a laboratory's test, with the flaws of one. No test has an exact boundary."""
        return self.is_boundary_fitted and not self.is_synthetic


Builder = Callable[[Experiment], Imperfection]
BUILDERS: list[Builder] = []


def in_every_fit(builder: Builder) -> Builder:
    """Register the builder of an additive block, which every body and workflow then fits and reports."""
    BUILDERS.append(builder)
    return builder
