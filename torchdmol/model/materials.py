"""One material for each region of a specimen."""

import copy
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.material import Material
from torchdmol.model.specimen import BASE, Specimen
from torchdmol.model.stiffness import as_stiffness, from_constants
from torchdmol.numerics import broadcast


class Materials(Brief, shown=("stiffness", "names")):
    """The stiffness of each region, by name.

    Args:
        regions: For each name, six coefficients ``(..., 6)``, Voigt matrices, or a mapping of constants such
            as ``{"E": 7e4, "nu": 0.33}``. Leading dimensions are a batch.

    Attributes:
        names, stiffness: The R names, and ``(..., R, 6)`` in their order.
    """

    def __init__(self, regions: Mapping[str, Any], *, plane: str = "stress") -> None:
        if not (isinstance(regions, Mapping) and regions):
            raise InputError("Materials takes a mapping from the name of each region to its stiffness.")
        rows = []
        for name, value in regions.items():
            try:
                rows.append(
                    from_constants(value, plane=plane) if isinstance(value, Mapping) else as_stiffness(value)
                )
            except InputError as error:
                raise InputError(f"Region {name}: {error}") from None
        self.names = tuple(map(str, regions))
        self.stiffness = torch.stack(broadcast(rows, "regions"), -2)

    @classmethod
    def of(cls, given: "Materials | Material", specimen: Specimen) -> "Materials":
        """The materials in the specimen's order. A homogeneous ``Material`` will do for one region."""
        if isinstance(given, Material) and len(given.edges_deg) == 2:
            given = cls({BASE: given.stiffness[..., 0, :]})
        if not isinstance(given, Materials):
            raise InputError("A specimen takes Materials by region, or one homogeneous Material.")
        if set(given.names) != set(specimen.names):
            raise InputError(
                f"The specimen has the regions {', '.join(specimen.names)}, but the materials are for "
                f"{', '.join(given.names)}. Give one for each, with its name, unless it is same_as another."
            )
        other = given.with_stiffness(given.stiffness[..., [given.names.index(n) for n in specimen.names], :])
        other.names = specimen.names
        return other

    def __getitem__(self, name: str) -> Tensor:
        return self.stiffness[..., self.names.index(name), :]

    def with_stiffness(self, stiffness: Tensor) -> "Materials":
        """A copy of the materials with other coefficients ``(..., R, 6)`` under the same names."""
        other = copy.copy(self)
        other.stiffness = stiffness
        return other

    def l1_error(self, truth: "Materials | Material", specimen: Specimen) -> Tensor:
        """The relative L¹ error ``(...)``: ∫ Σ|a − a*| dA / ∫ Σ|a*| dA, over the six coefficients."""
        found, exact = (Materials.of(each, specimen).stiffness for each in (self, truth))
        areas = found.new_tensor([sheet.area for sheet in specimen.region_sheets])
        return ((found - exact).abs().sum(-1) @ areas) / (exact.abs().sum(-1) @ areas)


def for_domain(material: Material | Materials) -> Material:
    """The material, if it is of the kind that a domain takes."""
    if not isinstance(material, Material):
        raise InputError("A domain takes a Material. Materials are for the regions of a specimen.")
    return material
