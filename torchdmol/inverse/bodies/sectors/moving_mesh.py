"""Meshes whose edges follow moving interfaces and faces."""

from collections.abc import Sequence

import numpy as np
import torch

from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.meshing import LEVELS, for_trial_sectors
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.outline import TURN

FIRST_FACE, LAST_FACE = -2, -3  # labels of knots, beside the numbers of the rays
_MERGE = 5e-7  # radians; a corner this close to an interface shares its edge


class MovingMesh:
    """The elements between knots: the ``rays`` between phases, corners, and the ends of arcs and faces.

    While the knots keep their order and roughly their distances, the elements only stretch, so the misfit is
    a smooth function of the rays.

    Args:
        level: An index into ``meshing.LEVELS``.
        graded: Which rays are interfaces, as opposed to the edges of trial sectors.
        knots: Further angles to mesh as if they were interfaces.
    """

    def __init__(
        self,
        domain: Domain,
        load: Load,
        rays: Sequence[float],
        graded: Sequence[bool],
        level: int,
        knots: Sequence[float] = (),
    ):
        self._fixed = [*load.breaks(), *knots]
        self._knots, self._labels = self._knots_of(domain, rays)
        resolution = LEVELS[level] if all(graded) else for_trial_sectors(level)
        interfaces = [ray for ray, real in zip(rays, graded, strict=True) if real]
        edges = resolution.edges(domain, self._knots, [*interfaces, *load.breaks(), *knots])
        inner = self._knots[0] + (np.array(edges) - self._knots[0]) % TURN
        apart = np.abs(inner[:, None] - self._knots).min(1) > 2 * _MERGE
        self._edges = np.sort(np.r_[self._knots, np.unique(inner[apart].round(12))])
        self.order = resolution.order_for(len(self._edges) - 1)

    def fits(self, domain: Domain, rays: Sequence[float]) -> bool:
        """Whether the elements can stretch to these faces and rays."""
        knots, labels = self._knots_of(domain, rays)
        return labels == self._labels and bool(
            (np.abs(np.log(np.diff(knots) / np.diff(self._knots))) < 0.5).all()
        )

    def mesh(self, domain: Domain, rays: Sequence[float], device: torch.device) -> Mesh:
        """The mesh for these rays, on the domain about its current centre."""
        return Mesh(
            domain,
            np.interp(self._edges, self._knots, self._knots_of(domain, rays)[0]).tolist(),
            self.order,
            device,
        )

    def speeds(self, *moving: int) -> list[float]:
        """How fast each edge moves when these rays or faces do."""
        return np.interp(
            self._edges, self._knots, [float(label in moving) for label in self._labels]
        ).tolist()

    def _knots_of(self, domain: Domain, rays: Sequence[float]) -> tuple[list[float], list[int]]:
        """The knots in order, ends included, and the label of each; −1 for one that stays."""
        fixed = [*domain.corners, *self._fixed]
        knots = [(ray, index) for index, ray in enumerate(rays)]
        if domain.closed:
            knots = knots or [(min(fixed, default=0.0), -1)]
            knots.append((knots[0][0] + TURN, knots[0][1]))
        else:
            knots = [(domain.start, FIRST_FACE), *knots, (domain.stop, LAST_FACE)]
        first, last = knots[0][0], knots[-1][0]
        for angle in (first + (angle - first) % TURN for angle in fixed):
            if angle < last and all(abs(angle - knot) > _MERGE for knot, _ in knots):
                knots.append((angle, -1))
        knots.sort()
        return [knot for knot, _ in knots], [label for _, label in knots]
