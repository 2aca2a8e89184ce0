"""A solved specimen: fields at any points, and the field of each cell."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.forward.body.locating import CHUNK, Located
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.cell.solution import Solution, voigt
from torchdmol.model.drawing.strokes import spot
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import to_matrix
from torchdmol.numerics import as_real


def thickness_ratios(specimen: Specimen, mesh: BodyMesh) -> Tensor:
    """Each triangle's thickness ``(T,)`` over the specimen's."""
    return torch.from_numpy(specimen.zone_thicknesses[mesh.layout.region])


def per_thickness(cell: Solution, ratios: Tensor) -> Solution:
    """A cell whose stresses are those in its middle element, from its elements' thickness ``ratios (E,)``."""
    ratio = ratios[len(ratios) // 2]
    if ratio == 1:
        return cell
    return replace(cell, stiffness=cell.stiffness / ratio, boundary_stiffness=cell.boundary_stiffness / ratio)


@dataclass(frozen=True)
class BodySolution(Brief, shown=("specimen", "stiffness", "error_estimate")):
    """The field of one problem, or of a batch ``(...)`` of them. It is differentiable in stiffness and loads.

    Attributes:
        stiffness: ``(..., T, 6)``, on each triangle, times its thickness over the specimen's.
        nodal: ``(..., n)``, the displacement of the nodes.
        cells: The field round each singular point, with its exponents. Crack tips come first.
        residual: ``(...)``, the largest relative residual of the equations that were solved.
        error_estimate: The relative L² error of the strain, if the mesh was chosen for a tolerance.
    """

    specimen: Specimen
    mesh: BodyMesh
    stiffness: Tensor
    nodal: Tensor
    cells: tuple[Solution, ...]
    residual: Tensor
    error_estimate: float | None = None

    def displacement(self, points: Any) -> Tensor:
        """The displacement (u, v) ``(..., N, 2)`` at ``points (N, 2)``."""
        return self._over(points, "displacement")

    def gradient(self, points: Any) -> Tensor:
        """The displacement gradient ∂uᵢ/∂xⱼ ``(..., N, 2, 2)``. NaN at a singular point itself."""
        return self._over(points, "gradient").unflatten(-1, (2, 2))

    def strain(self, points: Any) -> Tensor:
        """The strain (εxx, εyy, 2εxy) ``(..., N, 3)`` at ``points (N, 2)``."""
        return self._over(points, "strain")

    def stress(self, points: Any) -> Tensor:
        """The stress (σxx, σyy, σxy) ``(..., N, 3)`` at ``points (N, 2)``."""
        return self._over(points, "stress")

    def at(self, located: Located, quantity: str) -> Tensor:
        """Displacement, flat gradient, strain or stress ``(..., N, C)``, by name, at located points."""
        starts = range(0, max(len(located.rows), 1), CHUNK)
        parts = [
            self.in_triangles(located.triangles[k : k + CHUNK], located.local[k : k + CHUNK], quantity)
            for k in starts
        ]
        batch, width = parts[0].shape[:-2], parts[0].shape[-1]
        in_cells = [
            self.in_cell(number, points, quantity).reshape(*batch, -1, width)
            if len(points)
            else parts[0][..., :0, :]
            for number, points in enumerate(located.cell_points)
        ]
        return located.gathered(torch.cat(parts, -2), in_cells)

    def in_cell(self, number: int, points: Tensor, quantity: str) -> Tensor:
        """The named ``quantity`` at ``points (K, 2)`` of one cell."""
        cell, ratios = (
            self.cells[number],
            thickness_ratios(self.specimen, self.mesh)[self.mesh.owners[number]],
        )
        if quantity == "stress":
            cell = replace(cell, stiffness=cell.stiffness / ratios[:, None])
        return getattr(cell, quantity)(points)

    def in_triangles(self, triangles: np.ndarray, local: np.ndarray, quantity: str) -> Tensor:
        """The named ``quantity`` ``(..., K, C)`` at ``local (K, 2)`` coordinates in ``triangles (K,)``."""
        mesh = self.mesh
        nodal = self.nodal.unflatten(-1, (-1, 2))[..., torch.from_numpy(mesh.nodes.table[triangles]), :]
        if quantity == "displacement":
            return (torch.from_numpy(mesh.element.shapes(local))[:, None] @ nodal)[..., 0, :]
        slopes = torch.from_numpy(mesh.gradients(mesh.element.slopes(local)[:, None], triangles)[0][:, 0])
        gradient = (slopes @ nodal).mT.flatten(-2)
        if quantity == "stress":
            ratios = thickness_ratios(self.specimen, mesh)[triangles, None]
            local_stiffness = to_matrix(self.stiffness[..., torch.from_numpy(triangles), :] / ratios)
            return (local_stiffness * voigt(gradient)[..., None, :]).sum(-1)
        return gradient if quantity == "gradient" else voigt(gradient)

    def stressed_cell(self, number: int) -> Solution:
        """One cell ``per_thickness``, from which its fracture parameters are read."""
        ratios = thickness_ratios(self.specimen, self.mesh)
        return per_thickness(self.cells[number], ratios[self.mesh.owners[number]])

    def rule_strain(self, mesh: BodyMesh | None = None) -> Tensor:
        """The strain ``(..., T, Q, 3)`` at the rule's points, or at those of another order's ``mesh``."""
        own = self.mesh
        slopes = (
            own.rule[0]
            if mesh is None
            else torch.from_numpy(own.gradients(own.element.slopes(mesh.element.points)[None])[0])
        )
        nodal = self.nodal.unflatten(-1, (-1, 2))[..., torch.from_numpy(own.nodes.table), :]
        return voigt((slopes.flatten(1, 2) @ nodal).unflatten(-2, (-1, 2)).mT.flatten(-2))

    @property
    def strain_energy(self) -> Tensor:
        """The strain energy ½ ∫ εᵀ a ε per unit thickness, ``(...)``."""
        strain = self.rule_strain()
        density = (strain @ to_matrix(self.stiffness) * strain).sum(-1)
        in_cells = sum(cell.strain_energy for cell in self.cells)
        return (density * self.mesh.rule[1]).sum((-1, -2)) / 2 + in_cells

    def _over(self, points: Any, quantity: str) -> Tensor:
        points = as_real(points, "The array of points", "cpu").detach()
        if points.shape[-1:] != (2,):
            raise InputError(f"The points need shape (N, 2); got {tuple(points.shape)}.")
        flat = points.reshape(-1, 2)
        if len(outside := flat[~self.specimen.contains(flat)]):
            place = spot(complex(*outside[0].tolist()))
            raise InputError(f"The point {place} is outside the specimen. Filter with specimen.contains.")
        result = self.at(Located.of(self.mesh, flat), quantity)
        return result.reshape(*result.shape[:-2], *points.shape[:-1], result.shape[-1])
