"""What a map looks for. The fields are the config keys ``map.*``."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.stiffness.coordinates import SCALING
from torchdmol.numerics import REAL

DIRECTIONS = {"factor": 1, "isotropic": 2, "all": 6}
_STEPS, _STEPS_TO_START = 60, 20


@dataclass(frozen=True)
class MapSettings:
    """The unknowns of each cell, and the two stages.

    Attributes:
        cells: The approximate number of cells. ``None`` takes one for every four points, and at most 3,000.
        free: ``factor``, one on the common stiffness; ``isotropic``, bulk and shear moduli; or ``all`` six.
        tv_factor: Multiplies the weight of TV that is chosen from the noise.
        iterations: Adam's steps. ``None`` takes 60, or 20 if they only have to start the refinement.
        lr: Adam's peak rate, in the logarithm of the stiffness. It falls along a half cosine.
        refine: ``False`` leaves Adam's map, with no uncertainty and no regions.
    """

    cells: int | None = None
    free: str = "factor"
    tv_factor: float = 1.0
    iterations: int | None = None
    lr: float = 0.03
    refine: bool = True

    def __post_init__(self) -> None:
        if self.free not in DIRECTIONS:
            raise InputError(f"map.free must be {' or '.join(DIRECTIONS)}; got {self.free!r}.")
        if not (0 < self.tv_factor < math.inf and 0 < self.lr < math.inf and self.steps >= 0):
            raise InputError(
                "map.tv_factor and map.lr must be positive, and map.iterations cannot be negative."
            )

    @property
    def steps(self) -> int:
        """The number of steps that Adam takes."""
        if self.iterations is not None:
            return self.iterations
        return _STEPS_TO_START if self.refine else _STEPS

    @property
    def directions(self) -> Tensor:
        """``(m, 6)``: the change of a cell's coordinates with each unknown. The first is ln(factor)."""
        rows = math.sqrt(3) * torch.eye(6, dtype=REAL)
        rows[0], rows[1, :2] = rows.new_tensor(SCALING), rows.new_tensor([SCALING[1], -SCALING[0]])
        return rows[: DIRECTIONS[self.free]]
