"""A starting guess from the data alone."""

from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.assembly import Assembly
from torchdmol.forward.cell.loading import NodalLoad
from torchdmol.forward.cell.mesh import Mesh
from torchdmol.forward.cell.solver import solve_on
from torchdmol.inverse.observation.rotation import deformation_size
from torchdmol.model.measurement import Measurement
from torchdmol.model.stiffness import isotropic


def isotropic_start(mesh: Mesh, load: NodalLoad, data: Measurement, measured: bool) -> Tensor:
    """A stiffness ``(6,)`` with ν = 0.3, for one field. With no force, E = 1.

    The field is u₀ + u₁/E, where u₁ is due to the forces, so the size of d − u₀ gives E. With a ``measured``
    boundary u₀ is unknown, and linear fields are left out of the comparison.
    """
    unit = isotropic(1.0, 0.3).to(mesh.device)
    if not load.has_forces():
        return unit
    held = replace(load, traction=0 * load.traction, body=0 * load.body)
    forces, assembly = replace(load, displacement=0 * load.displacement), Assembly(mesh)
    solutions = (solve_on(assembly, unit.expand(len(mesh), 6), part) for part in (held, forces))
    base, response = ((s.strain if data.is_strain else s.displacement)(data.points) for s in solutions)

    def size(values: Tensor) -> float:
        if measured:
            centred = torch.nn.functional.pad(data.points - data.points.mean(0), (1, 0), value=1.0)
            linear = torch.linalg.qr(centred).Q
            values = values - linear @ (linear.T @ values)
        return float(values.norm()) if data.is_strain else deformation_size(data.points, values)

    if not size(data.values - base) > 0:
        raise InputError("The data shows no deformation under the forces, so no stiffness fits it.")
    return unit * size(response) / size(data.values - base)
