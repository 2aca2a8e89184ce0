"""The cells of a map, which are the triangles of its mesh, and the sides between them."""

from functools import cached_property

import numpy as np
import torch
from scipy.sparse import csr_array, diags_array, eye_array
from scipy.sparse.linalg import SuperLU, splu
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.inverse.bodies.specimen.meshed import Meshed
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.model.drawing.strokes import as_pairs
from torchdmol.model.specimen import Specimen

CELLS, FEWEST_CELLS, MOST_CELLS = 3000, 50, 50_000
_SURPLUS = 1.55  # the mesher's triangles, over those of the largest size that would fill the area


def map_mesh(specimen: Specimen, sections: tuple[Section, ...], count: int) -> Meshed:
    """A drawing meshed with about so many triangles. Holes and cracks add some."""
    if not (isinstance(count, int) and FEWEST_CELLS <= count <= MOST_CELLS):
        raise InputError(f"A map takes from {FEWEST_CELLS} to {MOST_CELLS:,} cells; got {count}.")
    if len(specimen.zones) > 1:
        raise InputError("A map finds the regions by itself. Leave out specimen.regions.")
    return Meshed(specimen, sections, elements=round(count / _SURPLUS))


class Triangles:
    """T cells, with J sides between them.

    Attributes:
        centers, areas: ``(T, 2)`` and ``(T,)``.
        pairs, lengths: The two cells ``(2, J)`` at each side, and its length ``(J,)``.
    """

    def __init__(self, mesh: BodyMesh) -> None:
        corners, (triangles, sides) = mesh.places[:, :3], np.divmod(mesh.nodes.pairs, 3)
        self.centers, self.areas = torch.from_numpy(as_pairs(corners.mean(1))), mesh.rule[1].sum(1)
        self.pairs = torch.from_numpy(triangles)
        self.lengths = torch.from_numpy(np.abs(corners - np.roll(corners, -1, 1))[triangles[0], sides[0]])

    def __len__(self) -> int:
        return len(self.areas)

    def jumps(self, values: Tensor) -> Tensor:
        """The jump ``(..., J, m)`` of ``values (..., T, m)`` across each side."""
        return values[..., self.pairs[0], :] - values[..., self.pairs[1], :]

    def rim(self, mask: Tensor) -> Tensor:
        """The cells ``(T,)`` on both sides of the outline of a ``mask (T,)``."""
        crossing = self.pairs[:, mask[self.pairs].sum(0) == 1]
        return torch.zeros_like(mask).index_fill(0, crossing.flatten(), True)

    def widened(self, mask: Tensor, times: int) -> Tensor:
        """Dilate a ``mask (T,)`` by its neighbours, ``times`` times."""
        for _ in range(times):
            mask = mask | self.rim(mask)
        return mask

    def variation(self, values: Tensor, rounding: float) -> Tensor:
        """TV ``(...)``: each side's length times √(|jump|² + rounding²) − rounding."""
        return ((self.jumps(values).square().sum(-1) + rounding**2).sqrt() - rounding) @ self.lengths

    @cached_property
    def difference(self) -> csr_array:
        """``jumps`` as a matrix ``(J, T)``."""
        count = len(self.lengths)
        rows, signs = np.tile(np.arange(count), 2), np.repeat([1.0, -1.0], count)
        return csr_array((signs, (rows, self.pairs.numpy().ravel())), shape=(count, len(self)))

    def laplacian(self, weights: np.ndarray) -> csr_array:
        """The matrix ``(T, T)`` of Σ weights × jump², for ``weights (J,)``."""
        return self.difference.T @ diags_array(weights) @ self.difference

    @cached_property
    def conductances(self) -> np.ndarray:
        """The weights ``(J,)`` with which Σ weights × jump² is ∫ |∇θ|²."""
        return (self.lengths / self.jumps(self.centers).norm(dim=1)).numpy()

    def flattening_weight(self, gradients: Tensor) -> float:
        """About the least λ for which λ TV holds a uniform map against each of ``gradients (T, R)``.

        A flux across the sides must balance the gradient, and TV can give one of at most λ per length.
        """
        sources = (gradients - self.areas[:, None] * gradients.sum(0) / self.areas.sum()).numpy()
        flux = (
            self.difference
            @ self._poisson.solve(sources)
            * (self.conductances / self.lengths.numpy())[:, None]
        )
        return float(np.sqrt(np.mean(np.quantile(np.abs(flux), 0.99, axis=0) ** 2)))

    def median(self, values: Tensor) -> Tensor:
        """The area-weighted median ``(m,)`` of ``values (T, m)``."""
        ordered, order = values.sort(0)
        half = (self.areas[order].cumsum(0) < self.areas.sum() / 2).sum(0, keepdim=True)
        return ordered.gather(0, half)[0]

    @cached_property
    def _poisson(self) -> SuperLU:
        return splu((self.laplacian(self.conductances) + 1e-9 * eye_array(len(self))).tocsc())
