"""From a map to regions: the groups of cells that stand out, and a model that refits their values."""

import math
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from torch import Tensor

from torchdmol.inverse.bodies.map.model import MapModel
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.budget import RESOLUTION
from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.statistics.thresholds import MOST_REGIONS, region_chi_squared
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.workflows.maps.resolution import cell_covariance
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import BASE

_LEAST_CONTRAST, _FEWEST_CELLS = math.log(1.1), 5
_OFFSETS = "offsets of the regions"
_SLACK = 2  # cells, by which an outline may yet move
_IN_OR_OUT = 0.5  # the deviation of a share that is 0 or 1
_STEP_STD = 1.0  # of the logarithm: it only holds what the data leaves free


def standing_out(cells: Triangles, values: Tensor) -> list[Tensor]:
    """The masks ``(T,)`` of candidate regions, the strongest first, each cut at half its own height."""
    sizes, alike = values.norm(dim=1), (values[cells.pairs[0]] * values[cells.pairs[1]]).sum(1) > 0
    found = [
        part
        for group in _connected(cells, sizes > _LEAST_CONTRAST, alike)
        for part in _connected(cells, group & (sizes > sizes[group].quantile(0.9) / 2), alike)
    ]
    return sorted(found, key=lambda mask: -float(sizes[mask] @ cells.areas[mask]))[:MOST_REGIONS]


def surroundings(cells: Triangles, masks: list[Tensor]) -> tuple[Tensor, Tensor]:
    """The cells ``(T,)`` in or near these regions, and the sides ``(J,)`` near their outlines."""
    inside, near = torch.zeros(2, len(cells), dtype=torch.bool)
    for mask in masks:
        inside, near = inside | mask, near | cells.widened(cells.rim(mask), _SLACK)
    return inside | near, near[cells.pairs].all(0)


def _connected(cells: Triangles, mask: Tensor, joined: Tensor) -> list[Tensor]:
    one, other = cells.pairs[:, mask[cells.pairs].all(0) & joined].numpy()
    labels = connected_components(
        coo_array((np.ones(len(one)), (one, other)), shape=(len(cells),) * 2), False
    )[1]
    return [
        torch.from_numpy(labels == label) for label in np.flatnonzero(np.bincount(labels) >= _FEWEST_CELLS)
    ]


@dataclass(frozen=True, eq=False, kw_only=True)
class RegionModel(MapModel):
    """The map keeps its shape, but the values in the core and on the rim of each of G regions are unknowns.

    The rim stands for where the outline runs, so that the core's error bars allow for that. One of the
    ``extras`` holds how far those values have moved, ``(2 G m,)``.

    Attributes:
        groups: ``(2 G, T)``, 1 in each core and then in each rim.
    """

    groups: Tensor

    @classmethod
    def of(cls, model: MapModel, cells: Triangles, masks: list[Tensor]) -> "RegionModel":
        """The model for regions that are given as masks ``(T,)``."""
        groups = model.values.new_zeros(2, len(masks), len(cells))
        for index, mask in enumerate(masks):
            rim = cells.rim(mask)
            groups[:, index] = torch.stack([mask & ~rim, rim] if (mask & ~rim).any() else [mask, rim & ~mask])
        none = groups.new_zeros(2 * len(masks) * len(model.directions))
        own = {each.name: getattr(model, each.name) for each in fields(model)}
        own["extras"] += (Imperfection(name=_OFFSETS, source="undetermined", values=none, std=_STEP_STD),)
        return cls(**own, groups=groups.flatten(0, 1))

    @cached_property
    def fitted_values(self) -> Tensor:
        """The ``values``, with the offsets of the cores and the rims."""
        (offsets,) = (block for block in self.extras if block.name == _OFFSETS)
        assert isinstance(offsets, Imperfection)
        return self.values + self.groups.T @ offsets.values.view(len(self.groups), len(self.directions))

    @property
    def offset_selector(self) -> Tensor:
        """``(2 G, m, Q)``: picks the offsets from the unknowns."""
        return self.layout.selector(_OFFSETS).view(len(self.groups), len(self.directions), self.layout.size)

    @cached_property
    def material(self) -> Materials:
        """The common stiffness as ``base``, and the mean of each core."""
        names = [BASE, *(f"region_{number + 1}" for number in range(len(self.groups) // 2))]
        return Materials(dict(zip(names, coordinates.exp(self._region_x), strict=True)))

    def coefficient_jacobian(self) -> Tensor:
        """The derivative ``(6 (1 + G), Q)`` of the coefficients of ``material``."""
        own = self.directions.T @ self.offset_selector[: len(self.groups) // 2]
        tangents = self.tangent + torch.cat([0 * self.tangent[None], own])
        return (coordinates.exp_jacobian(self._region_x) @ tangents).flatten(0, 1)

    def triangle_changes(self) -> dict[str, Tensor]:
        """The derivative ``(T, 6, k)`` of ``triangle_stiffness`` by the common stiffness and the offsets."""
        own = torch.einsum("gt,tim->tigm", self.groups, self.rates @ self.directions.T).flatten(2)
        return super().triangle_changes() | {_OFFSETS: own}

    def unmodelled(self, misfit: Misfit[Any]) -> dict[str, Tensor]:
        """The covariance due to the map's resolution: the cells along each outline may be in or out."""
        cells, (cores, rims) = (
            Triangles(self.geometry.space.mesh),
            self.groups.unflatten(0, (2, len(self.groups) // 2)) > 0,
        )
        stds = torch.zeros_like(cells.areas)
        for core, rim in zip(cores, rims, strict=True):
            contrast = self.fitted_values[core].mean(0).norm()
            stds = stds.maximum(_IN_OR_OUT * contrast * cells.widened(rim, 1))
        return {RESOLUTION: cell_covariance(misfit, cells, stds)} if stds.any() else {}

    @cached_property
    def _region_x(self) -> Tensor:
        cores = self.groups[: len(self.groups) // 2] * self.geometry.space.mesh.rule[1].sum(1)
        means = cores @ self.fitted_values / cores.sum(1, keepdim=True)
        return self.stiffness.x + torch.cat([0 * self.stiffness.x, means @ self.directions])


def significant(misfit: Misfit[RegionModel], cells: Triangles) -> list[bool]:
    """For each region, whether the integral of the map over it and its rim is significant."""
    model, covariance = misfit.model, assess(misfit)
    weights = (model.groups * cells.areas).unflatten(0, (2, len(model.groups) // 2))
    jacobian = model.offset_selector.unflatten(0, (2, len(model.groups) // 2))
    totals, rates = (
        weights.sum(0) @ model.fitted_values,
        torch.einsum("sg,sgmq->gmq", weights.sum(-1), jacobian),
    )
    scores = [
        total @ torch.linalg.pinv(rate @ covariance @ rate.T, hermitian=True) @ total
        for total, rate in zip(totals, rates, strict=True)
    ]
    return [bool(score > region_chi_squared(totals.shape[1])) for score in scores]
