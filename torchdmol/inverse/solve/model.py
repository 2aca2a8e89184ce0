"""All that the engine asks of what it fits.

A ``Model`` is one trial answer, and is never changed. Its unknowns are shared by all data sets. For each
data set it makes a ``Prediction``, which may bring linear unknowns of its own, such as boundary values.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol, Self, TypeVar

from torch import Tensor

from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.blocks import Blocks
from torchdmol.inverse.solve.columns import Columns


class Prior(NamedTuple):
    """A penalty in units of χ². After a step s it is at most value − 2 gᵀs + sᵀ hessian s."""

    value: float
    hessian: Tensor
    negative_gradient: Tensor  # g

    @classmethod
    def normal(cls, offsets: Tensor, slopes: Tensor) -> "Prior":
        """Σ offsets², for k ``offsets`` in standard deviations and their ``slopes (k, Q)``."""
        return cls(float(offsets @ offsets), slopes.T @ slopes, -offsets @ slopes)

    def plus(self, other: "Prior") -> "Prior":
        """Both penalties."""
        return Prior(*(own + more for own, more in zip(self, other, strict=True)))


class LinearBlock(NamedTuple):
    """k unknowns β that add ``columns`` β to a prediction, and βᵀ ``penalty`` β to its sum of squares."""

    name: str
    columns: Columns
    penalty: Tensor


class Prediction(Protocol):
    """What a model expects of one data set. Its linear unknowns start at zero."""

    def at(self, points: Tensor) -> Tensor:
        """The values ``(K, C)`` at any of the points that the data set covers."""

    def linear_blocks(self) -> Sequence[LinearBlock]:
        """Their columns may be approximate, because ``with_linear`` corrects them."""

    def with_linear(self, amounts: Mapping[str, Tensor]) -> Self:
        """The prediction for these values of the linear unknowns."""

    def slopes(self) -> Mapping[str, Columns]:
        """The derivative at the points in use by each block of the model that has an effect on them."""


class Model(Protocol):
    """A trial answer."""

    @property
    def blocks(self) -> Blocks:
        """The unknowns, with the limits of the next step."""

    def moved(self, step: Mapping[str, Tensor]) -> Self:
        """The model after a step ``(k,)`` in each block."""

    def prior(self) -> Prior:
        """It must hold whatever the data may leave free."""

    def predict(self, index: int, data: DataSet) -> Prediction:
        """For the data set of that number. It may raise ``SolverError`` to refuse a step."""


M = TypeVar("M", bound=Model)
