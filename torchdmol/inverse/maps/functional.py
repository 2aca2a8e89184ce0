"""What ``EnergyFunctional`` and ``total_variation`` need for a specimen."""

from dataclasses import replace
from functools import lru_cache

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.maps.cells import CELLS, Cells, map_mesh
from torchdmol.inverse.maps.energy import CellEnergy
from torchdmol.inverse.maps.problem import on_cells
from torchdmol.inverse.specimens.problem import SpecimenProblem
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen


def cell_energy(
    specimen: Specimen,
    load: Load,
    measurement: Measurement,
    reference: Materials | Material,
    count: int | None,
    smoothing: float,
) -> CellEnergy:
    """On about ``count`` cells. The measurement's points in the modelled part are used as they are."""
    problem = SpecimenProblem(specimen, load, measurement)
    geometry = on_cells(replace(problem.geometry, free=frozenset()), CELLS if count is None else count)
    data = problem.all.with_values(problem.all.values.reshape(measurement.values.shape))
    start = Materials.of(reference, specimen).stiffness.detach().cpu().reshape(-1, 6)[0]
    return CellEnergy(geometry, data.select(geometry.covers(data.points)), start, smoothing)


def cell_variation(stiffness: Tensor, cells: Specimen | Cells, count: int | None, rounding: float) -> Tensor:
    """Σ length × Σᵢⱼ |jump of aᵢⱼ| ``(...)`` over the sides between the cells."""
    cells = cells if isinstance(cells, Cells) else _cells_of(cells, CELLS if count is None else count)
    if stiffness.shape[-2] != len(cells):
        raise InputError(
            f"The specimen has {len(cells)} cells, and the stiffness {stiffness.shape[-2]}. Give the "
            "`elements` of the energy's SolverSettings, or energy.cells in place of the specimen."
        )
    steps = cells.jumps(stiffness)
    return ((steps**2 + rounding**2).sqrt() - rounding if rounding else steps.abs()).sum(-1) @ cells.lengths


@lru_cache(maxsize=4)
def _cells_of(specimen: Specimen, count: int) -> Cells:
    return Cells(map_mesh(specimen, None, count).mesh)
