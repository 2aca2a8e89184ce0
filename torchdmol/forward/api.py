"""``solve``: the forward problem, to a given tolerance or on a given mesh."""

import warnings
from typing import Any, TypedDict, Unpack, overload

import torch

from torchdmol.errors import AccuracyWarning, InputError
from torchdmol.forward.body.api import solve_specimen
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.cell.adaptive import solve_to_tolerance
from torchdmol.forward.cell.assembly import Assembly
from torchdmol.forward.cell.loading import discretise
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.meshing import PLAIN
from torchdmol.forward.cell.riccati import Backend
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.cell.solver import MEMORY_MB, solve_on
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import to_matrix
from torchdmol.numerics import largest
from torchdmol.threads import single_threaded

DEFAULT_TOLERANCE = 1e-3
_LOCKING_RATIO = 200


class SolveOptions(TypedDict, total=False):
    """The keywords of ``solve``."""

    tolerance: float | None
    order: int | None
    elements: int | None
    mesh: Mesh | BodyMesh | None
    backend: Backend
    memory_mb: float


@overload
def solve(domain: Domain, material: Material, load: Load, **options: Unpack[SolveOptions]) -> Solution: ...
@overload
def solve(
    domain: Specimen, material: Materials | Material, load: Load, **options: Unpack[SolveOptions]
) -> BodySolution: ...
@single_threaded
def solve(
    domain: Domain | Specimen,
    material: Material | Materials,
    load: Load,
    *,
    tolerance: float | None = None,
    order: int | None = None,
    elements: int | None = None,
    mesh: Mesh | BodyMesh | None = None,
    backend: Backend = "auto",
    memory_mb: float = MEMORY_MB,
) -> Solution | BodySolution:
    """Solve the elastic problem: a domain on the device of the stiffness, or a whole specimen on the CPU.

    Args:
        tolerance: The relative L² error of the strain to reach. The mesh is then chosen for you, and the
            solution carries an ``error_estimate``. The default is 1e-3.
        order, elements: The degree and the number of elements, in place of a tolerance. On a specimen the
            number only sets the size of the largest triangles.
        mesh: A mesh of your own, such as that of an earlier solution.
        backend: ``auto``, ``doubling``, or ``eig``, which falls back to doubling with a warning.
        memory_mb: A batch is split so that its work arrays stay within about this much.
    """
    if not (isinstance(domain, Domain | Specimen) and isinstance(load, Load)):
        raise InputError("solve takes a Domain, a Material and a Load, in that order; or a Specimen first.")
    if load.measured:
        raise InputError("A forward solve needs boundary values. load.boundary=measured is for fitting data.")
    if sum([tolerance is not None, order is not None or elements is not None, mesh is not None]) > 1:
        raise InputError("Give one of solver.tolerance, solver.order with solver.elements, or a mesh.")
    tolerance = DEFAULT_TOLERANCE if tolerance is None else tolerance
    if isinstance(domain, Specimen):
        sizes: dict[str, Any] = {"tolerance": tolerance, "order": order, "elements": elements, "mesh": mesh}
        return solve_specimen(
            domain, Materials.of(material, domain), load, **sizes, backend=backend, memory_mb=memory_mb
        )
    if not isinstance(material, Material):
        raise InputError("solve takes a Domain, a Material and a Load, in that order.")
    if load.edges:
        raise InputError("load.edges is for a specimen. On a domain, give load.arcs.")
    interfaces, device, used = material.interfaces(domain), material.stiffness.device, str(backend)

    def on(mesh: Mesh) -> Solution:
        nonlocal used
        mesh.require_edges([*interfaces, *domain.corners])
        solution = solve_on(
            Assembly(mesh), material.at(mesh.middles), discretise(load, mesh), used, memory_mb
        )
        used = solution.backend
        return solution

    breaks = [*interfaces, *load.breaks()]
    if mesh is not None:
        if not isinstance(mesh, Mesh):
            raise InputError("The mesh must be that of an earlier solution for a domain.")
        mesh = Mesh(domain, mesh.edges, mesh.order, device)
    elif order is not None or elements is not None:
        mesh = PLAIN.mesh(
            domain, breaks, device, order=PLAIN.order if order is None else order, elements=elements
        )
    else:
        return solve_to_tolerance(on, domain, breaks, tolerance, device)
    _warn_of_locking(material, mesh)
    return on(mesh)


def _warn_of_locking(material: Material, mesh: Mesh) -> None:
    if mesh.order < 3:
        eigenvalues = torch.linalg.eigvalsh(to_matrix(material.stiffness.detach()))
        if largest(eigenvalues[..., 2] / eigenvalues[..., 0]) > _LOCKING_RATIO:
            warnings.warn(
                f"Elements of order {mesh.order} lock in a nearly incompressible or inextensible material, "
                "and the field may be far off. Use solver.order=4 or more, or solver.tolerance.",
                AccuracyWarning,
                stacklevel=3,
            )
