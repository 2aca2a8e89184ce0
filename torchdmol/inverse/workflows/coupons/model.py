"""Several specimens that share their materials, as the least-squares engine sees them."""

from dataclasses import dataclass, replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.parameters.cutting_angle import CuttingAngle
from torchdmol.inverse.parameters.stiffness import STIFFNESS, Stiffness
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.model import Model, replaced
from torchdmol.inverse.workflows.coupons.axes import angle_std
from torchdmol.model.materials import Materials
from torchdmol.model.series import Coupon


@dataclass(frozen=True, eq=False)
class JointModel(Model):
    """The ``stiffness`` of P regions by name, in the material's axes, and one coupon for each data set.

    A coupon's own stiffness does not count. The last of its blocks is its ``CuttingAngle``.
    """

    names: tuple[str, ...]
    stiffness: Stiffness
    coupons: tuple[SpecimenModel, ...]

    @cached_property
    def blocks(self) -> tuple[ParameterBlock, ...]:
        """The shared stiffness, and then the other blocks of each coupon."""
        others = ((k, block) for k, coupon in enumerate(self.coupons) for block in coupon.blocks[1:])
        return self.stiffness, *(replace(block, name=_block_name(k, block.name)) for k, block in others)

    @property
    def like(self) -> Tensor:
        """A tensor of the model's type and device."""
        return self.stiffness.center

    def with_blocks(self, *blocks: ParameterBlock) -> "JointModel":
        """The model with these blocks in place of those of the same names."""
        by_name, coupons = {block.name: block for block in blocks}, []
        for k, coupon in enumerate(self.coupons):
            names = (block.name for block in coupon.blocks if _block_name(k, block.name) in by_name)
            coupons.append(
                coupon.with_blocks(*(replace(by_name[_block_name(k, name)], name=name) for name in names))
            )
        return JointModel(self.names, replaced((self.stiffness,), blocks)[0], tuple(coupons))

    def limits(self) -> dict[str, Tensor]:
        """The bounds of each coupon's geometry."""
        return {
            _block_name(k, name): each
            for k, one in enumerate(self.coupons)
            for name, each in one.limits().items()
        }

    @cached_property
    def models(self) -> list[SpecimenModel]:
        """Each coupon with the shared phases."""
        phases, models = dict(zip(self.names, self.stiffness.phases, strict=True)), []
        for each in self.coupons:
            own = tuple(phases[name] for name in each.names)
            angle = cutting_angle(each)
            turn = angle.stated + float(angle.values)
            models.append(each.with_blocks(replace(self.stiffness, phases=own, angle_deg=turn)))
        return models

    def part(self, index: int) -> tuple[SpecimenModel, Tensor]:
        """One coupon, and the map ``(Q′, Q)`` to its own Q′ unknowns from all."""
        model, sizes = self.models[index], [phase.tangent.shape[1] for phase in self.stiffness.phases]
        by_region = dict(zip(self.names, self.layout.selector(STIFFNESS).split(sizes), strict=True))
        others = (self.layout.selector(_block_name(index, block.name)) for block in model.blocks[1:])
        return model, torch.cat([*(by_region[name] for name in model.names), *others])

    @property
    def tangent(self) -> Tensor:
        """∂x/∂q ``(6 P, Q)``: the derivative of the phases' coordinates by all unknowns."""
        return self.layout.embed(STIFFNESS, self.stiffness.tangent)

    @property
    def material(self) -> Materials:
        """The stiffness of each region, by name."""
        return Materials(dict(zip(self.names, self.stiffness.coefficients, strict=True)))


def turned(model: SpecimenModel, coupon: Coupon, is_synthetic: bool) -> SpecimenModel:
    """A coupon's model, with the angle of the material's x axis in its data as one more block."""
    angle = CuttingAngle.of(coupon.angle_deg, angle_std(coupon, is_synthetic), model.like)
    return replace(model, extras=(*model.extras, angle))


def cutting_angle(model: SpecimenModel) -> CuttingAngle:
    """The block that ``turned`` added."""
    assert isinstance(model.extras[-1], CuttingAngle)
    return model.extras[-1]


def _block_name(index: int, name: str) -> str:
    return f"{name} in coupon {index + 1}"
