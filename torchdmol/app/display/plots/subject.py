"""What the figures are drawn from. This module does not load matplotlib."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import torch
from torch import Tensor

from torchdmol.inverse.result import AdamResult, RefineStep
from torchdmol.inverse.workflows.coupons.result import Drawing
from torchdmol.inverse.workflows.maps.result import MapFit
from torchdmol.io.results import Result
from torchdmol.io.sampling import FieldGrid, FieldMesh
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen


class SavedMap(NamedTuple):
    """The attributes of a ``MapFit`` that a run's folder holds."""

    stiffness: Tensor
    uncertainty: Tensor | None
    resolved: Tensor | None
    resolution: float | None
    outlines: Sequence[Mapping[str, Any]]
    material: Materials
    symmetry: Sequence[str | None]
    plane: str
    specimen: Specimen
    motion: tuple[complex, complex]


Map = MapFit | SavedMap


@dataclass(frozen=True)
class Subject:
    """A result, and whatever else is at hand of its first run.

    Attributes:
        body, load: The body at its fitted place; and a specimen's section and force.
        fields: Gives the model's fields, which take a while to sample.
        misfit: The data, the residual and the outliers. With ``rigid``, rigid motion is taken out of them.
        history, steps: The course of Adam, and of the refinement.
        true_body: A map's specimen with its true regions.
        inspected: The data as it was read; and with a body, the mask of the points that a fit would use.
    """

    result: Result
    body: Domain | Specimen | None = None
    load: Load = field(default_factory=Load)
    fields: Callable[[], FieldGrid | FieldMesh] | None = None
    misfit: tuple[Measurement, Tensor, Tensor | None] | None = None
    rigid: bool = False
    history: Tensor | None = None
    steps: Sequence[RefineStep] = ()
    map: Map | None = None
    true_body: Specimen | None = None
    inspected: tuple[Measurement, Tensor | None] | None = None
    coupons: Mapping[str, Drawing] = field(default_factory=dict)


def history_of(adam: AdamResult | None) -> Tensor | None:
    """Adam's history ``(steps, 3)``: the objective J, the energy J₀ and the total variation."""
    return None if adam is None else torch.stack([adam.objective, adam.energy, adam.total_variation], 1)
