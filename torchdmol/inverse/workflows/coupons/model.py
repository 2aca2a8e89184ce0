"""Several specimens that share their materials, as the fitting engine sees them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.model import SpecimenModel, phase_prior
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.blocks import Block, Blocks
from torchdmol.inverse.solve.columns import Columns
from torchdmol.inverse.solve.model import LinearBlock, Prediction, Prior
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import STIFFNESS, Phase, moved_phases
from torchdmol.model.materials import Materials
from torchdmol.numerics import identity


def own(index: int, name: str) -> str:
    """The name of one coupon's block among those of all."""
    return f"{name} of coupon {index + 1}"


@dataclass(frozen=True)
class CouponPrediction:
    """See ``Prediction``. ``share (k, q)`` picks the coupon's k unknowns of stiffness from all q."""

    inner: Prediction
    index: int
    share: Tensor

    def at(self, points: Tensor) -> Tensor:
        """See ``Prediction``."""
        return self.inner.at(points)

    def linear_blocks(self) -> Sequence[LinearBlock]:
        """See ``Prediction``."""
        return self.inner.linear_blocks()

    def with_linear(self, amounts: Mapping[str, Tensor]) -> "CouponPrediction":
        """See ``Prediction``."""
        return replace(self, inner=self.inner.with_linear(amounts))

    def slopes(self) -> dict[str, Columns]:
        """See ``Prediction``."""
        slopes = dict(self.inner.slopes())
        shared = {STIFFNESS: slopes.pop(STIFFNESS) @ self.share} if STIFFNESS in slopes else {}
        return shared | {own(self.index, name): columns for name, columns in slopes.items()}


@dataclass(frozen=True)
class JointModel:
    """P phases by name, in the material's axes. They replace those of ``coupons``, one for each data set."""

    names: tuple[str, ...]
    phases: tuple[Phase, ...]
    coupons: tuple[SpecimenModel, ...]
    log_scale: float

    @cached_property
    def x(self) -> Tensor:
        """The coordinates ``(P, 6)``."""
        return torch.stack([phase.x for phase in self.phases])

    @property
    def material(self) -> Materials:
        """The same, by name."""
        return Materials(dict(zip(self.names, coordinates.exp(self.x), strict=True)))

    @cached_property
    def models(self) -> list[SpecimenModel]:
        """Each coupon with the shared phases."""
        phases = dict(zip(self.names, self.phases, strict=True))
        return [
            replace(each, phases=tuple(phases[name] for name in each.geometry.given.names))
            for each in self.coupons
        ]

    @cached_property
    def blocks(self) -> Blocks:
        """The phases' unknowns, and then the other blocks of each coupon."""
        blocks = [Block(STIFFNESS, sum(phase.tangent.shape[1] for phase in self.phases))]
        for index, model in enumerate(self.models):
            blocks += [
                replace(block, name=own(index, block.name))
                for block in model.blocks
                if block.name != STIFFNESS
            ]
        return Blocks(blocks, self.x)

    @cached_property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, Q)`` for all Q unknowns."""
        return self.blocks.embed(STIFFNESS, torch.block_diag(*(phase.tangent for phase in self.phases)))

    def picks(self, index: int) -> Tensor:
        """``(Q′, Q)``: one coupon's own Q′ unknowns, from all."""
        rows, model = self.blocks.split(identity(self.blocks.size, self.x)), self.models[index]
        by_name = dict(
            zip(self.names, rows[STIFFNESS].split([p.tangent.shape[1] for p in self.phases]), strict=True)
        )
        others = (rows[own(index, block.name)] for block in model.blocks if block.name != STIFFNESS)
        return torch.cat([*(by_name[name] for name in model.geometry.given.names), *others])

    def moved(self, step: Mapping[str, Tensor]) -> "JointModel":
        """See ``Model``."""
        flat = torch.cat([step[block.name] for block in self.blocks])
        coupons = tuple(
            model.moved(model.blocks.split(self.picks(k) @ flat)) for k, model in enumerate(self.models)
        )
        return replace(self, phases=moved_phases(self.phases, step[STIFFNESS]), coupons=coupons)

    def prior(self) -> Prior:
        """See ``Model``."""
        prior = phase_prior(self.x, self.tangent, self.log_scale)
        for index, model in enumerate(self.models):
            (value, hessian, downhill), picks = model.test_prior(), self.picks(index)
            prior = prior.plus(Prior(value, picks.T @ hessian @ picks, downhill @ picks))
        return prior

    def predict(self, index: int, data: DataSet) -> CouponPrediction:
        """See ``Model``."""
        model = self.models[index]
        share = self.picks(index)[model.blocks[STIFFNESS], self.blocks[STIFFNESS]]
        return CouponPrediction(model.predict(0, data), index, share)
