"""J₀ with the field z free, and tied to the sensors.

    Ĵ₀(a) = min over z of  J₀(a, z) + (H z − d)ᵀ W (H z − d) / 2α.

W weighs each sector's sensors by the inverse of their variance, and has a mean of one. The minimum is at
z = u[a] + e, with (HᵀW H + α K) e = HᵀW r, where r = d − H u[a] and K is the stiffness matrix of a itself.
Since z is stationary, the gradient is still ½ (Z − M), and the value is rᵀW (r − H e) / 2α. The smoothing is
long, so 2α Ĵ₀ is close to the misfit rᵀW r.

With F the forces of a unit change in each coefficient, the sensitivities are δu = −K⁻¹F and the gradient is
Fᵀe + O(e²). Its Jacobian, less the terms in r, is the symmetric matrix Fᵀ (HᵀW H + α K)⁻¹ HᵀW H K⁻¹F.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from torchdmol.forward.cell.assembly import Samples
from torchdmol.forward.cell.loading import pinned
from torchdmol.inverse.bodies.galerkin.sensors import Sensors
from torchdmol.inverse.bodies.galerkin.space import FactoredStiffness
from torchdmol.inverse.bodies.sectors.problem import InverseProblem
from torchdmol.inverse.energy.autograd_function import EnergyFunction
from torchdmol.inverse.energy.functional import EnergyFunctional
from torchdmol.inverse.energy.sector_noise import SectorNoise
from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.model.material import Material
from torchdmol.model.stiffness import mean_modulus
from torchdmol.numerics import identity

_SMOOTHING = 3.0  # over √area: 2α Ĵ₀ is then within about 1% of the misfit, even for the smoothest residual
_RIDGE = 1e-4  # of the mean weight of a boundary value; it holds those that no sensor sees
_LEAST_NOISE = 1e-4  # of the deformation
_SECTORS_AT_ONCE = 32  # bounds the memory of the sensitivities


class RelaxedEnergy:
    """Ĵ₀ ``(R,)`` of a stiffness ``(R, S, 6)``, for the displacements of R realizations.

    Boundary values that the load leaves unknown, or else its free rigid motions, are fitted to r first.

    Args:
        energy: Gives the mesh and the batched solves, and keeps a measured boundary.
        start: ``(R, S, 6)``. Its mean modulus turns the smoothing length into α.

    Attributes:
        weights: W ``(R, S)``.
        noise: ``(R,)``, the variance at a weight of one, over α. Ĵ₀ over this is about χ²/2.
        unweighting: ``(R,)``, rᵀr / rᵀW r at the last evaluation. Ĵ₀ times this compares between runs.
    """

    def __init__(self, problem: InverseProblem, energy: EnergyFunctional, start: Material) -> None:
        data, measured = problem.for_adam, problem.load.measured
        self._energy, self._data, self._unmended, self._measured = energy, data, problem.unmended, measured
        self._space, self._sensors = energy.space, Sensors(energy.space, data.points)
        domain, self._sectors = energy.mesh.domain, start.stiffness.shape[-2]
        self._of_element = start.phase_at(energy.mesh.middles)
        self._of_point = start.phase_at(domain.locate(data.points)[1])
        self._levels = SectorNoise(domain, self._sectors, data.points)
        self._least = [(_LEAST_NOISE * deformation_size(data.points, each)) ** 2 for each in data.values]
        self._fixed = pinned(energy.load.fixed, energy.load.floating)
        self._unknown = identity(energy.mesh.size, data.points) if measured else energy.load.floating
        self._gram = torch.kron(self._sensors.gram, identity(2, data.points)[None])
        self._alpha = len(data) * _SMOOTHING**2 / mean_modulus(start.stiffness).mean(-1)
        self.weights, self.noise = torch.ones_like(start.stiffness[..., 0]), torch.ones_like(self._alpha)
        self.unweighting = torch.ones_like(self._alpha)
        self._last: list[_Linearisation] = []

    def __call__(self, stiffness: Tensor, *, renew: bool = False) -> Tensor:
        """Ĵ₀ ``(R,)``. With ``renew``, ``weights`` and ``noise`` are first estimated from the residual."""
        return EnergyFunction.apply(stiffness, self, renew)[0]

    def accept(self) -> None:
        """Move a measured boundary to the fit of the last evaluation. Trial points leave it where it is."""
        self._energy.load = self._fitted

    @torch.no_grad()
    def evaluate(self, stiffness: Tensor, renew: bool) -> tuple[Tensor, Tensor]:
        """Ĵ₀ ``(R,)`` and its gradient ``(R, S, 6)``."""
        solution, space, sensors = self._energy.solve(stiffness), self._space, self._sensors
        residuals = self._residuals(solution.displacement(self._data.points))
        fields, moments = space.project(solution), space.assembly.moments
        values, gradients, shifts, self._last = [], [], [], []
        for index, (local, residual) in enumerate(zip(solution.stiffness, residuals[..., None], strict=True)):
            matrices, field = space.matrices(local), Samples(*(part[index] for part in fields))
            shapes = self._shapes(matrices)
            if renew:
                self._estimate_noise(index, self._without(shapes, residual, index)[0][..., 0])
            residual, shift = self._without(shapes, residual, index)
            weighted = self.weights[index, self._of_point, None, None] * residual
            self.unweighting[index] = (residual.square().sum() / (weighted * residual).sum()).nan_to_num(1)
            gap = self._smoother(matrices, index).solve(sensors.spread(weighted))
            error = Samples(*(part[0] for part in space.samples(gap)))
            values.append((weighted * (residual - sensors.read(gap))).sum() / (2 * self._alpha[index]))
            gradients.append(moments(error, field) + moments(error, error) / 2)
            shifts.append(shift)
            self._last.append(_Linearisation(local, field))
        load = self._energy.load
        self._fitted = load.clamped(load.displacement + torch.stack(shifts)) if self._measured else load
        gradient = torch.zeros_like(stiffness).index_add_(1, self._of_element, torch.stack(gradients))
        return torch.stack(values), gradient

    def potential(self) -> Callable[[Tensor], Tensor]:
        """A function that refuses: z moves with the stiffness, so Π gives no Hessian. See ``curvature``."""

        def refuse(stiffness: Tensor) -> Tensor:
            raise NotImplementedError("The relaxed energy has no second derivative. Use EnergyFunctional.")

        return refuse

    def curvature(self, index: int) -> Tensor:
        """The Gauss-Newton Hessian ``(6 S, 6 S)`` of one realization at the last evaluation."""
        space, (local, field) = self._space, self._last[index]
        matrices, own = space.matrices(local), space.internal_forces(space.assembly.factors, field)
        stiffness, smoother = space.factor(matrices, self._fixed), self._smoother(matrices, index)
        shapes, columns = self._shapes(matrices), []
        for sectors in torch.arange(self._sectors, device=local.device).split(_SECTORS_AT_ONCE):
            member = self._of_element[:, None] == sectors
            seen = self._weigh(
                stiffness.solve((own[:, :, None] * member[:, None, :, None]).flatten(2)), index
            )
            if shapes is not None:
                seen = seen - self._weigh(shapes @ self._fit(shapes, seen, index), index)
            columns.append(own.mT @ smoother.solve(seen))
        rows = torch.cat(columns, -1)
        hessian = rows.new_zeros(self._sectors, *rows.shape[1:]).index_add_(0, self._of_element, rows)
        return (hessian.flatten(0, 1) + hessian.flatten(0, 1).T) / 2

    def _residuals(self, model: Tensor) -> Tensor:
        """The residual r ``(R, N, 2)``: the smaller of raw and screened, as screening alters good points."""
        mended, given = self._data.values - model, self._unmended - model
        return torch.where((given.norm(dim=-1) < mended.norm(dim=-1))[..., None], given, mended)

    def _estimate_noise(self, index: int, residual: Tensor) -> None:
        precision = 1 / self._levels.variances(residual).clamp(min=self._least[index])
        self.weights[index] = precision / precision.mean()
        self.noise[index] = 1 / (precision.mean() * self._alpha[index])

    def _shapes(self, matrices: Tensor) -> Tensor | None:
        """The fields ``(E, d, k)`` of the unknown boundary motions, if there are any."""
        if not self._unknown.numel():
            return None
        return self._space.factor(matrices, self._fixed).extend(self._space.lift(self._unknown))

    def _without(self, shapes: Tensor | None, residual: Tensor, index: int) -> tuple[Tensor, Tensor]:
        """A residual ``(N, 2, 1)`` less its fit by the shapes, and their coefficients ``(k,)``."""
        if shapes is None:
            return residual, residual.new_zeros(0)
        forces = self.weights[index, self._of_element, None, None] * self._sensors.spread(residual)
        coefficients = self._fit(shapes, forces, index)
        return residual - self._sensors.read(shapes @ coefficients), coefficients[:, 0]

    def _fit(self, shapes: Tensor, forces: Tensor, index: int) -> Tensor:
        """The least-squares coefficients ``(k, Q)`` of the shapes in values v, from HᵀW v ``(E, d, Q)``."""
        tests = shapes.flatten(0, 1).T
        normal = tests @ self._weigh(shapes, index).flatten(0, 1)
        if self._measured:
            normal = normal + _RIDGE * normal.diagonal().mean() * identity(len(normal), normal)
        return torch.cholesky_solve(tests @ forces.flatten(0, 1), torch.linalg.cholesky(normal))

    def _weigh(self, fields: Tensor, index: int) -> Tensor:
        """Apply the sensors' weighted Gram matrix HᵀW H to fields ``(E, d, Q)``."""
        return self.weights[index, self._of_element, None, None] * self._sensors.weigh(fields)

    def _smoother(self, matrices: Tensor, index: int) -> FactoredStiffness:
        gram = self.weights[index, self._of_element, None, None] * self._gram
        return self._space.factor(gram + self._alpha[index] * matrices, self._fixed)


class _Linearisation(NamedTuple):
    """What the curvature needs of one realization: the stiffness ``(E, 6)`` of the elements, and u[a]."""

    stiffness: Tensor
    field: Samples
