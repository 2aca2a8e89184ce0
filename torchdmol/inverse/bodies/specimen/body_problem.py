"""The forward problem of one trial answer: the field for any displacement of the cuts."""

from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.body.sparse import Factored, Sparsity
from torchdmol.forward.cell.loading import NodalLoad
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.cell.solver import solve_on
from torchdmol.inverse.bodies.galerkin.space import FactoredStiffness
from torchdmol.inverse.bodies.specimen.space import BodySpace
from torchdmol.model.specimen import Specimen
from torchdmol.numerics import identity


class BodyProblem:
    """For the ``stiffness (T, 6)`` of each triangle. It holds nothing of the data."""

    def __init__(self, space: BodySpace, stiffness: Tensor) -> None:
        self.space, self.mesh, self.stiffness = space, space.mesh, stiffness

    def cell(self, number: int) -> Solution:
        """The exact solution of one cell, with its rim at zero."""
        assembly = self.mesh.cells[number]
        rest = NodalLoad.held(self.stiffness.new_zeros(assembly.mesh.size))
        return solve_on(assembly, self.stiffness[self.mesh.owners[number]], rest)

    @cached_property
    def cells(self) -> list[Solution]:
        """The same for all."""
        return [self.cell(number) for number in range(len(self.mesh.cells))]

    @cached_property
    def matrix(self) -> Factored:
        """K, with the cuts held."""
        values = [
            self.mesh.matrices(self.stiffness),
            *(cell.boundary_stiffness.flatten() for cell in self.cells),
        ]
        free = np.ones(self.mesh.size, dtype=bool)
        free[self.space.cuts] = False
        return Factored(Sparsity(self.mesh.entries, free), torch.cat(values))

    @cached_property
    def shapes(self) -> Tensor:
        """``(n, K)``: the nodal displacement for a unit of each unknown on the cuts."""
        cuts, values = self.space.cuts, self.space.cut_shapes
        shapes = self.matrix.solve(torch.from_numpy(-(self.matrix.matrix[:, cuts] @ values)))
        shapes[cuts] = torch.from_numpy(values)
        return shapes

    @cached_property
    def shape_fields(self) -> Tensor:
        """The same as fields ``(m, K)`` of the space."""
        return self.fields(self.shapes)

    @cached_property
    def force_of_nodes(self) -> Tensor:
        """``(n,)``: the force per thickness across the section, for a unit of each nodal displacement."""
        return self.matrix.times(self.space.weights[:, None])[:, 0]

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

    def release(self) -> None:
        """Free the factors and the shapes, which are most of a map's memory. They come back on demand."""
        for name in ("matrix", "shapes", "shape_fields"):
            vars(self).pop(name, None)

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
        """That for a displacement ``(n,)`` of all nodes."""
        cells = tuple(
            cell.with_boundary(nodal[rim]) for cell, rim in zip(self.cells, self.mesh.rims, strict=True)
        )
        forces = self.matrix.times(nodal[:, None])[:, 0]
        left = forces.index_fill(0, torch.from_numpy(self.space.cuts), 0).norm() / forces.norm().clamp(
            min=1e-300
        )
        residual = torch.stack([left, *(cell.residual for cell in cells)]).amax()
        return BodySolution(specimen, self.mesh, self.stiffness, nodal, cells, residual)
