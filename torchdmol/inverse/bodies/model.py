"""What the one fitting procedure asks of a body: phases round one point, a specimen, or a map."""

import math
from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from torch import Tensor

from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.geometry import Geometry
from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.parameters.stiffness import STIFFNESS, Stiffness
from torchdmol.inverse.result import BaseFit, Scatter
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit, Term
from torchdmol.inverse.solve.model import replaced
from torchdmol.inverse.statistics.core import Core, Cored
from torchdmol.inverse.statistics.covariance import undetermined

G = TypeVar("G", bound=Geometry)


class SingularCell(NamedTuple):
    """The fitted field round one singular point, whose rim has k unknowns.

    Attributes:
        by_linear: ``(k, K)``, the rim's derivative by the linear unknowns; ``None`` if it is given.
        by_unknowns: ``(k, Q)``, its derivative by the model's unknowns.
    """

    solution: Solution
    by_linear: Tensor | None
    by_unknowns: Tensor
    is_tip: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class BodyModel(Cored, Generic[G]):
    """A stiffness on a geometry, with ``extras``: any other parameter blocks, such as the camera's motion.

    Attributes:
        part_name: What the user calls the modelled part.
        holding_rise: The share by which holding an imperfection may raise the sum of squares.
    """

    part_name: ClassVar[str]
    holding_rise: ClassVar[float] = math.inf
    stiffness: Stiffness
    geometry: G
    extras: tuple[ParameterBlock, ...] = ()

    @property
    def blocks(self) -> tuple[ParameterBlock, ...]:
        """All parameter blocks: the stiffness, then the geometry's, then the ``extras``."""
        return self.stiffness, *self.geometry.blocks, *self.extras

    @property
    def like(self) -> Tensor:
        """A tensor of the model's type and device."""
        return self.stiffness.center

    def with_blocks(self, *blocks: ParameterBlock) -> Self:
        """The model with these blocks in place of those of the same names."""
        (stiffness,), extras = replaced((self.stiffness,), blocks), replaced(self.extras, blocks)
        return replace(self, stiffness=stiffness, geometry=self.geometry.with_blocks(*blocks), extras=extras)

    @property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, Q)``: the derivative of the phases' coordinates by all unknowns."""
        return self.layout.embed(STIFFNESS, self.stiffness.tangent)

    @property
    def core(self) -> Core:
        """What is left out round the singular points."""
        return self.geometry.core

    def with_core(self, radius: float) -> Self:
        """The model with another ``Core.radius``."""
        return replace(self, geometry=replace(self.geometry, core_radius=radius)).remeshed()

    def covers(self, points: Tensor) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""
        return self.geometry.covers(points)

    def freeing_keys(self) -> str:
        """A sentence with the settings that would free the imperfections that are held, if any are."""
        blocks = (block for block in self.blocks if isinstance(block, Imperfection))
        keys = [each.freeing_key for each in blocks if each.can_be_freed]
        return f" Try also: {' '.join(keys)}" if keys else ""

    def remeshed(self) -> Self:
        """The model on a mesh made for it, if its own was stretched from an earlier one."""
        return self

    def canonical(self) -> Self:
        """A model of an equal field, in the form in which it is reported."""
        return self

    def watched(self) -> Tensor:
        """The combinations ``(W, Q)`` of unknowns that matter to a user, besides the stiffness."""
        return self.like.new_zeros(0, self.layout.size)

    def doubts(self, spread: Tensor) -> list[str]:
        """This body's own reasons not to trust a fit, from the covariance ``(6 P, 6 P)`` of the phases."""
        return []

    def scale_doubts(self, term: Term, variance: float) -> list[str]:
        """The reason, if there is one, why a force that is to fix the scale does not, under that noise."""
        return []

    def unmodelled(self, misfit: Misfit[Any]) -> dict[str, Tensor]:
        """The covariance ``(Q, Q)``, by source, of what a fit of this model holds as exact."""
        return {}

    @property
    def is_scaled_by_force(self) -> bool:
        """Whether the scale of the stiffness comes from a load cell."""
        return False

    def warnings(self, term: Term) -> list[str]:
        """This body's own warnings about a fitted field."""
        return []

    @property
    def stage(self) -> str:
        """The name of a step of this model in the history."""
        return "regions"

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The name of each of the P phases or regions."""

    @property
    @abstractmethod
    def material(self) -> Any:
        """The stiffness as a user's ``Material`` or ``Materials``."""

    @abstractmethod
    def reported_jacobian(self) -> Tensor:
        """The derivative by the Q unknowns of all that the ``covariance`` of this body's result covers."""

    @abstractmethod
    def place(self, point: Tensor) -> str:
        """Where a ``point (2,)`` lies, and what is likely to be wrong there."""

    @abstractmethod
    def probes(self) -> tuple[Tensor, Tensor]:
        """Points ``(K, 2)`` all over where data is wanted, and the areas ``(K,)`` that they stand for."""

    @abstractmethod
    def singular_cells(self, term: Term) -> list[SingularCell]:
        """The fitted field of a term round each singular point."""

    @abstractmethod
    def cell_solution(self, number: int) -> Solution:
        """The solution round one singular point, with whatever of its rim is fitted at zero."""

    def for_differences(self, rim: Tensor | None) -> tuple[Self, Tensor | None]:
        """A cheaper model for finite differences, and a cell's ``rim (k, R)`` on its mesh."""
        return self, rim

    @abstractmethod
    def result(self, term: Term, scatters: tuple[Scatter | None, ...], **shared: Any) -> BaseFit:
        """This body's result for a fitted term, from the fields of a ``BaseFit`` that all bodies share."""


Body = TypeVar("Body", bound=BodyModel)


def expected_errors(misfit: Misfit[Body], noise_std: float) -> Tensor | None:
    """The mean absolute error of each reported value at the Cramér-Rao bound; ``None`` if one is free."""
    model, jacobian = misfit.model, misfit.model.reported_jacobian()
    covariance = posterior(model, misfit.information([noise_std**2]))
    if undetermined(model.tangent @ covariance @ model.tangent.T).numel():
        return None
    return math.sqrt(2 / math.pi) * ((jacobian @ covariance) * jacobian).sum(1).clamp(min=0).sqrt()
