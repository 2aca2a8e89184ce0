"""``solve`` for a whole specimen."""

import math

import numpy as np

from torchdmol.errors import InputError
from torchdmol.forward.body.adaptive import solve_to_tolerance
from torchdmol.forward.body.loading import BodyLoad, apply_load, singular_wedges
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.solution import BodySolution, thickness_ratios
from torchdmol.forward.body.solver import solve_body
from torchdmol.forward.body.triangulation import MAX_TRIANGLES, Triangulation
from torchdmol.model.drawing.corners import Wedge
from torchdmol.model.drawing.plan import Plan
from torchdmol.model.load import Load
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import Specimen

_ORDER, _ELEMENTS = 5, 32  # where only the other is given, and to begin with


def side_length(specimen: Specimen, elements: int) -> float:
    """The side length that gives about ``elements`` equal triangles. Small features add more."""
    return math.sqrt(2 * specimen.area() / elements)


def solve_specimen(
    specimen: Specimen,
    material: Materials,
    load: Load,
    *,
    tolerance: float,
    order: int | None,
    elements: int | None,
    mesh: BodyMesh | None,
    backend: str,
    memory_mb: float,
) -> BodySolution:
    """``solve`` for a specimen. ``tolerance`` applies if ``order``, ``elements`` and ``mesh`` are None."""
    if elements is not None and not (isinstance(elements, int) and elements >= 1):
        raise InputError(f"solver.elements must be a whole number, at least 1; got {elements}.")
    if elements is not None and elements > MAX_TRIANGLES:
        raise InputError(f"solver.elements is past the limit of {MAX_TRIANGLES:,} triangles; got {elements}.")
    plan, applied = apply_load(specimen, load)
    stiffness = material.stiffness.cpu()

    def on(mesh: BodyMesh) -> BodySolution:
        nonlocal backend
        ratios = thickness_ratios(specimen, mesh)
        local = stiffness[..., specimen.zone_materials[mesh.layout.region], :] * ratios[:, None]
        solution = solve_body(
            specimen, mesh, local, BodyLoad.of(mesh, applied, load.body_force, ratios), backend, memory_mb
        )
        backend = next((cell.backend for cell in solution.cells if cell.backend != backend), backend)
        return solution

    cells = singular_wedges(plan, applied)
    if mesh is not None:
        if not (isinstance(mesh, BodyMesh) and _suits(mesh, plan, cells)):
            raise InputError(
                "The mesh must be that of an earlier solution for this specimen and these loaded edges."
            )
        return on(mesh)
    layout = Triangulation.of(plan, cells, side_length(specimen, elements or _ELEMENTS))
    if order is None and elements is None:
        return solve_to_tolerance(on, layout, tolerance)
    return on(BodyMesh.of(layout, _ORDER if order is None else order))


def _suits(mesh: BodyMesh, plan: Plan, cells: list[Wedge]) -> bool:
    layout = mesh.layout
    same = (layout.plan.edges, layout.cells) == (plan.edges, tuple(cells))
    return same and np.array_equal(layout.plan.vertices, plan.vertices) and mesh.points is layout.points
