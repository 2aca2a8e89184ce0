"""From a map to regions: the groups of cells that stand out, and a model that refits their values."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Cells
from torchdmol.inverse.solve.blocks import Blocks
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import Prior
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import STIFFNESS
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import BASE

_LEAST_CONTRAST, _FEWEST_CELLS, _MOST_REGIONS = math.log(1.1), 5, 20
_SIGNIFICANCE = 5.0  # standard deviations
_SLACK = 2  # cells, by which an outline may yet move
_STEP_STD = 1.0  # of the logarithm: it only holds what the data leaves free


def standing_out(cells: Cells, values: Tensor) -> list[Tensor]:
    """Masks ``(T,)``, the strongest first. Each is cut at half the height of its own top."""
    sizes, alike = values.norm(dim=1), (values[cells.pairs[0]] * values[cells.pairs[1]]).sum(1) > 0
    found = [
        part
        for group in _connected(cells, sizes > _LEAST_CONTRAST, alike)
        for part in _connected(cells, group & (sizes > sizes[group].quantile(0.9) / 2), alike)
    ]
    return sorted(found, key=lambda mask: -float(sizes[mask] @ cells.areas[mask]))[:_MOST_REGIONS]


def surroundings(cells: Cells, masks: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The cells ``(T,)`` in or near these regions, and the sides ``(J,)`` near their outlines."""
    inside, near = torch.zeros(2, len(cells), dtype=torch.bool)
    for mask in masks:
        inside, near = inside | mask, near | cells.widened(cells.rim(mask), _SLACK)
    return inside | near, near[cells.pairs].all(0)


def _connected(cells: Cells, mask: Tensor, joined: Tensor) -> list[Tensor]:
    one, other = cells.pairs[:, mask[cells.pairs].all(0) & joined].numpy()
    labels = connected_components(
        coo_array((np.ones(len(one)), (one, other)), shape=(len(cells),) * 2), False
    )[1]
    return [
        torch.from_numpy(labels == label) for label in np.flatnonzero(np.bincount(labels) >= _FEWEST_CELLS)
    ]


@dataclass(frozen=True)
class RegionModel(MapModel):
    """The map keeps its shape, but the values in the core and on the rim of each of G regions are unknowns.

    The rim stands for where the outline runs, so that the core's error bars allow for that.

    Attributes:
        groups: ``(2 G, T)``, 1 in each core and then in each rim.
        steps: ``(2 G, m)``, how far those have moved.
    """

    groups: Tensor = field(kw_only=True)
    steps: Tensor = field(kw_only=True)

    @classmethod
    def of(cls, model: MapModel, cells: Cells, masks: list[Tensor]) -> "RegionModel":
        """For regions that are given as masks ``(T,)``."""
        groups = model.values.new_zeros(2, len(masks), len(cells))
        for index, mask in enumerate(masks):
            rim = cells.rim(mask)
            groups[:, index] = torch.stack([mask & ~rim, rim] if (mask & ~rim).any() else [mask, rim & ~mask])
        own = {name: getattr(model, name) for name in MapModel.__dataclass_fields__}
        return cls(
            **own, groups=groups.flatten(0, 1), steps=groups.new_zeros(2 * len(masks), len(model.directions))
        )

    @cached_property
    def blocks(self) -> Blocks:
        """The groups' unknowns follow those of the common stiffness, in one block."""
        stiffness, *others = super().blocks
        return Blocks([replace(stiffness, size=stiffness.size + self.steps.numel()), *others], self.x)

    @cached_property
    def tangent(self) -> Tensor:
        """That of the common coordinates, ``(6, Q)``."""
        return self.blocks.embed(
            STIFFNESS, torch.nn.functional.pad(self.phases[0].tangent, (0, self.steps.numel()))
        )

    @cached_property
    def step_slopes(self) -> Tensor:
        """``(2 G, m, Q)``: picks the groups' unknowns."""
        picks = torch.eye(self.blocks.size).to(self.x)[self.blocks[STIFFNESS]]
        return picks[len(picks) - self.steps.numel() :].view(*self.steps.shape, self.blocks.size)

    @cached_property
    def material(self) -> Materials:
        """The common stiffness as ``base``, and the mean of each core."""
        names = [BASE, *(f"region_{number + 1}" for number in range(len(self.groups) // 2))]
        return Materials(dict(zip(names, coordinates.exp(self._region_x), strict=True)))

    @cached_property
    def stiffness_slopes(self) -> Tensor:
        """``(6 (1 + G), Q)``, of those."""
        own = self.directions.T @ self.step_slopes[: len(self.groups) // 2]
        tangents = self.tangent + torch.cat([0 * self.tangent[None], own])
        return (coordinates.exp_jacobian(self._region_x) @ tangents).flatten(0, 1)

    def moved(self, step: Mapping[str, Tensor]) -> Self:
        """See ``Model``."""
        common, own = step[STIFFNESS].tensor_split([len(step[STIFFNESS]) - self.steps.numel()])
        model, own = MapModel.moved(self, {**step, STIFFNESS: common}), own.view_as(self.steps)
        return replace(model, values=self.values + self.groups.T @ own, steps=self.steps + own)

    def prior(self) -> Prior:
        """See ``Model``."""
        own = Prior.normal(self.steps.flatten() / _STEP_STD, self.step_slopes.flatten(0, 1) / _STEP_STD)
        return MapModel.prior(self).plus(own)

    @cached_property
    def _region_x(self) -> Tensor:
        cores = self.groups[: len(self.groups) // 2] * self.geometry.space.mesh.rule[1].sum(1)
        return torch.cat(
            [self.x, self.x + cores @ self.values / cores.sum(1, keepdim=True) @ self.directions]
        )

    @property
    def _changes(self) -> Tensor:
        own = torch.einsum("gt,tim->gmti", self.groups, self.rates @ self.directions.T).flatten(0, 1)
        return torch.cat([torch.movedim(self.rates @ self.phases[0].tangent, -1, 0), own])


def significant(misfit: Misfit[RegionModel], cells: Cells) -> list[bool]:
    """For each region, whether the integral of the map over it and its rim is beyond chance."""
    model, covariance = misfit.model, assess(misfit)
    weights = (model.groups * cells.areas).unflatten(0, (2, len(model.groups) // 2))
    slopes = model.step_slopes.unflatten(0, (2, len(model.groups) // 2))
    totals, rates = weights.sum(0) @ model.values, torch.einsum("sg,sgmq->gmq", weights.sum(-1), slopes)
    scores = [
        total @ torch.linalg.pinv(rate @ covariance @ rate.T, hermitian=True) @ total
        for total, rate in zip(totals, rates, strict=True)
    ]
    return [bool(score > _SIGNIFICANCE**2 + 2 * (totals.shape[1] - 1)) for score in scores]
