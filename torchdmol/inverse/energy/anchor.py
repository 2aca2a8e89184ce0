"""The field z of the energy functional, built from a measurement.

J₀ is sensitive at first order to any error in the strain of z, so z is not fitted to the data on its own. It
is anchored to the model: z = u[a] + e, where only the residual e is smoothed or integrated by a rough rule.
That error vanishes as the residual turns into noise.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward.cell.assembly import Samples
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.polynomials import gauss
from torchdmol.inverse.bodies.galerkin.sensors import Sensors
from torchdmol.inverse.bodies.galerkin.space import GalerkinSpace
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement
from torchdmol.model.stiffness import COLUMNS, ROWS, mean_modulus


class Gap(NamedTuple):
    """How z differs from u[a], on each element.

    Attributes:
        square: ``(..., E, 6)``, the strain moments of e.
        cross: ``(..., E, 6)``, the mixed strain moments of e and u[a]. So Z = M + 2 cross + square.
        boundary: ``(..., n)``, e on the outer boundary; zero where the displacement is prescribed.
    """

    square: Tensor
    cross: Tensor
    boundary: Tensor


class DisplacementAnchor:
    """Smooths the residual: (HᵀH + α K₀) e = Hᵀ(d − H u[a]), with the reference's K₀ factored once."""

    def __init__(
        self, space: GalerkinSpace, data: Measurement, reference: Material, fixed: Tensor, smoothing: float
    ):
        self._space, self._data, self._sensors = space, data, Sensors(space, data.points)
        stiffness = reference.at(space.mesh.middles)
        weight = len(data) * smoothing**2 / mean_modulus(stiffness).mean()
        gram = torch.kron(self._sensors.gram, torch.eye(2).to(stiffness)[None])
        self._factored = space.factor(gram + weight * space.matrices(stiffness), fixed)

    def __call__(self, solution: Solution) -> Gap:
        residual = self._data.values - solution.displacement(self._data.points)
        batch, space = residual.shape[:-2], self._space
        fields = self._factored.solve(
            self._sensors.spread(residual.reshape(-1, *residual.shape[-2:]).movedim(0, -1))
        )
        error = Samples(*(part.reshape(*batch, *part.shape[1:]) for part in space.samples(fields)))
        moments = space.assembly.moments
        boundary = space.boundary(fields).T.reshape(*batch, -1)
        return Gap(moments(error, error), moments(error, space.project(solution)), boundary)


class StrainAnchor:
    """The residual strain at the points, summed with their weights."""

    def __init__(self, space: GalerkinSpace, data: Measurement, sectors: Material) -> None:
        self._mesh, self._data = space.mesh, data
        phi = self._mesh.domain.locate(data.points)[1]
        self._element = self._mesh.locate(phi)[0]
        self._weights = self._shared_areas(sectors, phi) if data.weights is None else data.weights

    def _shared_areas(self, sectors: Material, phi: Tensor) -> Tensor:
        mesh, rule, sector = self._mesh, gauss(8, phi.device), sectors.phase_at(phi)
        areas = mesh.domain.radius(mesh.angles(rule.nodes)) ** 2 @ rule.weights * mesh.halves / 2
        return torch.bincount(sectors.phase_at(mesh.middles), areas)[sector] / torch.bincount(sector)[sector]

    def __call__(self, solution: Solution) -> Gap:
        strain = solution.strain(self._data.points)
        error = self._data.values - strain
        return Gap(
            self._moments(error, error), self._moments(error, strain), error.new_zeros(self._mesh.size)
        )

    def _moments(self, one: Tensor, other: Tensor) -> Tensor:
        products = one[..., ROWS] * other[..., COLUMNS] + one[..., COLUMNS] * other[..., ROWS]
        products = products * self._weights[:, None] * one.new_tensor([0.5, 0.5, 0.5, 1, 1, 1])
        total = products.new_zeros(*products.shape[:-2], len(self._mesh), 6)
        return total.index_add_(-2, self._element, products)
