"""A solution's fields on a grid that follows the domain, or on small triangles, for drawing and export."""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch

from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.cell.solution import Solution
from torchdmol.model.drawing.strokes import as_pairs
from torchdmol.model.material import Material
from torchdmol.numerics import REAL

_RINGS, _STEP = 48, math.radians(2)
_INSET = 1e-7  # of the gap between two breaks: keeps each ray on its own side of an interface or a crack
_FACETS, _CELL_RINGS = 16_000, 20  # small triangles in a whole specimen, roughly; and rings in a cell
_QUANTITIES = ("displacement", "strain", "stress")


@dataclass(frozen=True)
class FieldGrid:
    """Values ``(S, A, components)`` on S rings and A rays. Each interface has a ray on either side of it.

    Attributes:
        phase: ``(A,)``, the index of each ray's phase.
    """

    points: np.ndarray
    displacement: np.ndarray
    strain: np.ndarray
    stress: np.ndarray
    phase: np.ndarray


def sample_fields(solution: Solution, material: Material) -> FieldGrid:
    """Evaluate ``solution`` on rings that crowd towards the centre, which itself is left out."""
    domain = solution.domain
    breaks = sorted({domain.start, domain.stop, *domain.corners, *material.interfaces(domain)})
    pieces = [
        a + (b - a) * torch.linspace(_INSET, 1 - _INSET, 1 + math.ceil((b - a) / _STEP), dtype=REAL)
        for a, b in pairwise(breaks)
        if b - a > 1e-6
    ]
    phi = torch.cat(pieces)
    points = domain.point(torch.linspace(0.03, 1, _RINGS, dtype=REAL)[:, None] ** 1.7, phi)
    with torch.no_grad():
        fields = [field(points) for field in (solution.displacement, solution.strain, solution.stress)]
    return FieldGrid(*(values.cpu().numpy() for values in (points, *fields, material.phase_at(phi))))


@dataclass(frozen=True)
class FieldMesh:
    """Values ``(N, components)`` at the corners of ``triangles (T, 3)``.

    Each element has points of its own, so that cracks stay open and interfaces sharp.

    Attributes:
        region: ``(N,)``, the index of each point's region.
        element: ``(N,)``, the index of the solution's triangle whose stiffness each point has.
    """

    points: np.ndarray
    displacement: np.ndarray
    strain: np.ndarray
    stress: np.ndarray
    region: np.ndarray
    triangles: np.ndarray
    element: np.ndarray


@torch.no_grad()
def sample_specimen(solution: BodySolution) -> FieldMesh:
    """Evaluate ``solution`` in each of its triangles and cells. The singular points are left out."""
    steps = min(max(round(math.sqrt(_FACETS / len(solution.mesh))), 2), 16)
    parts = [
        _in_triangles(solution, steps),
        *(_in_cell(solution, k, steps) for k in range(len(solution.cells))),
    ]
    starts = np.cumsum([0, *(len(part.points) for part in parts)])
    names = ("points", *_QUANTITIES, "region", "element")
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in names}
    triangles = np.vstack([part.triangles + start for part, start in zip(parts, starts, strict=False)])
    return FieldMesh(**columns, triangles=triangles)


def _in_triangles(solution: BodySolution, steps: int) -> FieldMesh:
    mesh, grid = solution.mesh, np.indices((steps + 1, steps + 1)).reshape(2, -1).T
    inside = grid.sum(1) <= steps
    facets, local = _facets(steps + 1, steps + 1), grid[inside] / steps
    facets = (inside.cumsum() - 1)[facets[inside[facets].all(1)]]
    owners, places = np.arange(len(mesh)).repeat(len(local)), np.tile(local, (len(mesh), 1))
    displacement, strain, stress = (
        solution.in_triangles(owners, places, name).numpy() for name in _QUANTITIES
    )
    points = as_pairs(mesh.places @ mesh.element.shapes(local).T).reshape(-1, 2)
    triangles = _repeated(facets, len(mesh), len(local))
    return FieldMesh(
        points,
        displacement,
        strain,
        stress,
        solution.specimen.zone_materials[mesh.layout.region[owners]],
        triangles,
        owners,
    )


def _in_cell(solution: BodySolution, number: int, steps: int) -> FieldMesh:
    cell, owners = solution.cells[number], solution.mesh.owners[number].numpy()
    phi = cell.mesh.angles(torch.linspace(-1, 1, steps + 1, dtype=REAL) * (1 - 10 * _INSET))
    scales = torch.linspace(0.03, 1, _CELL_RINGS, dtype=REAL) ** 1.7
    points = cell.domain.point(scales[:, None], phi[:, None]).reshape(-1, 2)
    displacement, strain, stress = (solution.in_cell(number, points, name).numpy() for name in _QUANTITIES)
    each = len(points) // len(owners)
    triangles = _repeated(_facets(_CELL_RINGS, steps + 1), len(owners), each)
    element = owners.repeat(each)
    region = solution.specimen.zone_materials[solution.mesh.layout.region[element]]
    return FieldMesh(points.numpy(), displacement, strain, stress, region, triangles, element)


def _facets(rows: int, columns: int) -> np.ndarray:
    """Two triangles for each square of a grid of points that is numbered row by row."""
    index = np.arange(rows * columns).reshape(rows, columns)
    a, b, c, d = index[:-1, :-1], index[1:, :-1], index[1:, 1:], index[:-1, 1:]
    return np.stack([a, b, d, b, c, d], -1).reshape(-1, 3)


def _repeated(facets: np.ndarray, count: int, stride: int) -> np.ndarray:
    return (facets + stride * np.arange(count)[:, None, None]).reshape(-1, 3)
