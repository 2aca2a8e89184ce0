"""The forward problem of one candidate, with what its derivatives need."""

from functools import cached_property

from torch import Tensor

from torchdmol.forward.cell.assembly import Assembly
from torchdmol.forward.cell.loading import discretise, pinned
from torchdmol.forward.cell.solver import solve_on
from torchdmol.inverse.bodies.galerkin.space import TERMS, FactoredStiffness, GalerkinSpace
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.moving_mesh import MovingMesh
from torchdmol.model.load import Load
from torchdmol.numerics import identity


class CellProblem:
    """The forward problem of one trial answer. It holds nothing of the data.

    Attributes:
        owner: ``(E,)``, the phase of each element.
        solution: The exact radial solution, with a measured boundary held at zero.
        shapes: ``(n, k)``, the boundary displacements that the load leaves unknown: all of them if it is
            measured, or else the rigid motions that nothing prevents.
    """

    def __init__(self, candidate: Candidate, load: Load, moving: MovingMesh, level: int) -> None:
        self.candidate, self.load, self.moving = candidate, load, moving
        self.mesh = moving.mesh(candidate.domain, candidate.rays, candidate.x.device)
        self.owner, self.nodal = candidate.material.phase_at(self.mesh.middles), discretise(load, self.mesh)
        # The nodes of a graded boundary that is fitted each drive a thin layer, which the space must follow.
        terms = TERMS + 2 + 2 * level if load.measured and level else TERMS
        self.space = GalerkinSpace(Assembly(self.mesh), terms)
        self.solution = solve_on(self.space.assembly, candidate.material.stiffness[self.owner], self.nodal)
        self.shapes = identity(self.mesh.size, candidate.x) if load.measured else self.nodal.floating

    @cached_property
    def stiffness(self) -> FactoredStiffness:
        """The factored stiffness matrix in the Galerkin space."""
        matrices = self.space.matrices(self.solution.stiffness)
        return self.space.factor(matrices, pinned(self.nodal.fixed, self.nodal.floating))

    @cached_property
    def shape_fields(self) -> Tensor:
        """``(E, d, k)``, the force-free field of each of the ``shapes``."""
        return self.stiffness.extend(self.space.lift(self.shapes))
