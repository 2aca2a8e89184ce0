"""The forward problem of one trial answer: the field for any displacement of the cuts."""

from functools import cached_property

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.body.sparse import Factored
from torchdmol.forward.cell.loading import NodalLoad
from torchdmol.forward.cell.riccati import solve_boundary
from torchdmol.forward.cell.solution import Solution
from torchdmol.inverse.bodies.galerkin.space import FactoredStiffness
from torchdmol.inverse.bodies.specimen.space import BodySpace, fingerprint
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import identity


def cell_at_rest(mesh: BodyMesh, stiffness: Tensor, number: int) -> Solution:
    """The exact solution of one cell, with its rim at zero, for the triangles' ``stiffness (T, 6)``."""
    assembly, own = mesh.cells[number], stiffness[mesh.owners[number]]
    rest = own.new_zeros(assembly.mesh.size)
    matrix, operator, residual, backend = solve_boundary(assembly.pencil(own[None]), "auto")
    cell = Solution(assembly, own, NodalLoad.held(rest), None, rest, matrix[0], residual[0], backend)
    vars(cell)["operator"] = operator[0]
    return cell


class BodyProblem:
    """A specimen's forward problem for the ``stiffness (T, 6)`` of each triangle. It holds no data."""

    def __init__(self, space: BodySpace, stiffness: Tensor) -> None:
        self.space, self.mesh, self.cuts, self.stiffness = space, space.mesh, space.meshed.cuts, stiffness

    @classmethod
    def shared(cls, space: BodySpace, stiffness: Tensor) -> "BodyProblem":
        """The problem that some fit still holds for these inputs, with its factors; or else a new one."""
        key = ("problem", space.key, fingerprint(stiffness))
        return space.meshed.shared.setdefault(key, cls(space, stiffness))

    @cached_property
    def cells(self) -> list[Solution]:
        """The solution of each singular cell with its rim at zero; see ``cell_at_rest``."""
        return [cell_at_rest(self.mesh, self.stiffness, number) for number in range(len(self.mesh.cells))]

    @property
    def entries(self) -> Tensor:
        """The values ``(M,)`` of K, in the order of its ``Sparsity``."""
        cells = (cell.boundary_stiffness.flatten() for cell in self.cells)
        return torch.cat([self.mesh.matrices(self.stiffness), *cells])

    @cached_property
    def matrix(self) -> Factored:
        """The factored stiffness matrix K, with the cuts held."""
        return Factored(self.cuts.sparsity, self.entries)

    @cached_property
    def shapes(self) -> Tensor:
        """``(n, K)``: the nodal displacement for a unit of each unknown on the cuts."""
        cuts, values = self.cuts.unknowns, self.cuts.shapes
        shapes = self.matrix.solve(torch.from_numpy(self.matrix.matrix[cuts].T @ -values))
        shapes[cuts] = torch.from_numpy(values)
        return shapes

    @cached_property
    def shape_fields(self) -> Tensor:
        """The ``shapes`` as fields ``(m, K)`` of the space."""
        return self.fields(self.shapes)

    @cached_property
    def resultants(self) -> Tensor:
        """``(c, n)``: the resultant per thickness across each section, for a unit of each nodal unknown."""
        return self.matrix.times(self.space.weights).T

    @cached_property
    def load_basis(self) -> tuple[Tensor, Tensor]:
        """Φ ``(K, c)`` and N ``(K, K − c)``, displacements of the cuts.

        Each column of Φ is the smoothest that has a unit of one resultant alone. N spans those with none.
        """
        conditions = (self.resultants @ self.shapes).T
        smooth = torch.cholesky_solve(conditions, torch.linalg.cholesky(self.cuts.penalty))
        factor, failed = torch.linalg.cholesky_ex(conditions.T @ smooth)
        if failed:
            raise InputError("The readings of the load are not independent, or one crosses no section.")
        null = torch.linalg.qr(conditions, mode="complete").Q[:, conditions.shape[1] :]
        return torch.cholesky_solve(smooth.T, factor).T, null

    @cached_property
    def cell_factors(self) -> list[FactoredStiffness]:
        """Each cell's stiffness in its Galerkin space, with the rim held."""
        return [
            space.factor(space.matrices(cell.stiffness), cell.load.fixed)
            for space, cell in zip(self.space.cells, self.cells, strict=True)
        ]

    @cached_property
    def cell_shapes(self) -> list[Tensor]:
        """For each cell, the force-free field ``(E, d, k)`` of each of the k unknowns on its rim."""
        return [
            factor.extend(space.lift(identity(space.mesh.size, self.stiffness)))
            for space, factor in zip(self.space.cells, self.cell_factors, strict=True)
        ]

    def fields(self, nodal: Tensor) -> Tensor:
        """``(m, R)``: nodal values ``(n, R)``, continued into the cells with no force."""
        if not self.mesh.cells:
            return nodal
        inside = (
            shapes.flatten(0, 1) @ nodal[rim]
            for shapes, rim in zip(self.cell_shapes, self.mesh.rims, strict=True)
        )
        return torch.cat([nodal, *inside])

    def solution(self, specimen: Specimen, on_cuts: Tensor) -> BodySolution:
        """The field for a displacement ``(K,)`` of the cuts, exact in every cell."""
        return self.solved(specimen, self.shapes @ on_cuts)

    def solved(self, specimen: Specimen, nodal: Tensor) -> BodySolution:
        """The field for a displacement ``(n,)`` of all nodes."""
        cells = tuple(
            cell.with_boundary(nodal[rim]) for cell, rim in zip(self.cells, self.mesh.rims, strict=True)
        )
        forces = self.matrix.times(nodal[:, None])[:, 0]
        left = forces.index_fill(0, torch.from_numpy(self.cuts.unknowns), 0).norm() / forces.norm().clamp(
            min=1e-300
        )
        residual = torch.stack([left, *(cell.residual for cell in cells)]).amax()
        return BodySolution(specimen, self.mesh, self.stiffness, nodal, cells, residual)
