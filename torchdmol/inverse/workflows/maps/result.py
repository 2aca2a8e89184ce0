"""What a map reports."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.forward.body.locating import Located
from torchdmol.forward.fracture import SingularPoint
from torchdmol.inverse.bodies.map.triangles import Triangles
from torchdmol.inverse.result import SpecimenFit
from torchdmol.inverse.workflows.maps.resolution import UNRESOLVED
from torchdmol.numerics import as_real
from torchdmol.summary.samples import Constraint


@dataclass(frozen=True, kw_only=True)
class MapFit(SpecimenFit):
    """A stiffness in each of T cells. ``material`` holds the common one, and that of each region found.

    Attributes:
        factor: ``(T,)``, each cell's mean modulus over the common one.
        adam_stiffness: ``(T, 6)``, the first stage's own map.
        history: J, J₀ and TV ``(steps, 3)`` of that stage.
        penalty, weight: ``(steps,)``, the penalty that was chosen for it, and its weight.
        uncertainty, resolution: ``(T,)``, the deviation of ln(factor) in a disc round each cell, and the
            diameter of those discs. ``None`` without refinement.
        labels: ``(T,)``, the number of each cell's region among ``material.names``.
        outlines: The regions as entries of ``specimen.regions``, in the drawing as it was given.
    """

    cells: Triangles
    factor: Tensor
    adam_stiffness: Tensor
    history: Tensor
    penalty: Tensor
    weight: Tensor
    uncertainty: Tensor | None
    resolution: float | None
    labels: Tensor
    outlines: tuple[dict[str, Any], ...]

    @property
    def stiffness(self) -> Tensor:
        """The stiffness ``(T, 6)`` of each cell."""
        return self.solution.stiffness

    @property
    def resolved(self) -> Tensor | None:
        """The mask ``(T,)`` of the cells where the data resolves a change of 10% in the stiffness."""
        return None if self.uncertainty is None else self.uncertainty < UNRESOLVED

    @property
    def motion(self) -> tuple[complex, complex]:
        """The a and b of z → a z + b, which takes the ``outlines`` to their place in the data."""
        return self.model.geometry.motion()

    def cell_at(self, points: Any) -> Tensor:
        """The number ``(N,)`` of the cell at each of ``points (N, 2)``, or of the nearest."""
        points = as_real(points, "The array of points", "cpu").detach()
        found = np.asarray(KDTree(self.cells.centers.numpy()).query(points.numpy())[1])
        located = Located.of(self.solution.mesh, points)
        found[located.rows] = located.triangles
        return torch.from_numpy(found)

    def fracture(self, *, reference_length: float = 1.0) -> list[SingularPoint]:
        """An empty list: the stiffness at a tip itself is not resolved. Invert the regions to get K."""
        return []

    def _constraints(self) -> tuple[Constraint, ...]:
        return (*super()._constraints(), *map(Constraint, self.symmetry[1:]))
