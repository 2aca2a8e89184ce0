"""What ``EnergyFunctional`` and ``total_variation`` need for a specimen."""

from functools import lru_cache

from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.loading import require_thickness
from torchdmol.inverse.bodies.map.triangles import CELLS, Triangles, map_mesh
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.energy.autograd_function import EnergyFunction, require_constant
from torchdmol.inverse.energy.map_energy import SMOOTHING, MapEnergy
from torchdmol.inverse.settings import SolverSettings
from torchdmol.inverse.workflows.maps.problem import on_cells
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import as_stiffness


class SpecimenFunctional:
    """J₀ of the stiffness ``(..., T, 6)`` of a specimen's T cells, about ``solver.elements`` of them.

    The cuts are measured, so J₀ falls with the overall scale: hold that fixed, and find it with ``scale``.

    Args:
        reference: One material to start from.

    Attributes:
        cells: The cells, with their ``centers (T, 2)`` and ``areas (T,)``.
    """

    def __init__(
        self,
        domain: Specimen,
        load: Load,
        measurement: Measurement,
        reference: Materials | Material,
        *,
        solver: SolverSettings | None = None,
        smoothing: float = SMOOTHING,
    ) -> None:
        require_constant("the measurement", measurement.points, measurement.values)
        self._energy = _cell_energy(
            domain, load, measurement, reference, solver.elements if solver else None, smoothing
        )
        self.cells, self.solve = self._energy.cells, self._energy.solve
        self.state_dict, self.load_state_dict = self._energy.state_dict, self._energy.load_state_dict
        self._amounts = [each / require_thickness(domain) for each in load.amounts or () if load.sets_scale]

    def __call__(self, stiffness: Tensor, *, renew: bool = False) -> Tensor:
        stiffness = as_stiffness(stiffness)
        if stiffness.shape[-2:] != (len(self.cells), 6):
            raise InputError(
                f"The stiffness needs shape (..., {len(self.cells)}, 6); got {tuple(stiffness.shape)}."
            )
        return EnergyFunction.apply(stiffness, self._energy, renew)[0]

    def scale(self, stiffness: Tensor, index: tuple[int, ...] = ()) -> float:
        """The factor that makes one stiffness ``(T, 6)`` carry ``load.force``, in one member of a batch."""
        if not self._amounts:
            raise InputError("The scale needs load.force, load.section and specimen.thickness.")
        return self._energy.lacking(stiffness, self._amounts, index)


def _cell_energy(
    specimen: Specimen,
    load: Load,
    measurement: Measurement,
    reference: Materials | Material,
    count: int | None,
    smoothing: float,
) -> MapEnergy:
    """The energy on about ``count`` cells. The points in the modelled part are used as they are."""
    problem = SpecimenProblem(specimen, load, measurement)
    geometry = on_cells(problem.geometry.freeing(), CELLS if count is None else count)
    data = problem.all.with_values(problem.all.values.reshape(measurement.values.shape))
    start = Materials.of(reference, specimen).stiffness.detach().cpu().reshape(-1, 6)[0]
    return MapEnergy(geometry, data.select(geometry.covers(data.points)), start, smoothing)


def cells_of(body: Specimen | Triangles, elements: int | None, count: int) -> Triangles:
    """The cells of an energy with about so many ``elements``. A stiffness has ``count`` rows for them."""
    cells = body if isinstance(body, Triangles) else _meshed(body, CELLS if elements is None else elements)
    if count != len(cells):
        raise InputError(
            f"The specimen has {len(cells)} cells, and the stiffness {count}. Give the "
            "`elements` of the energy's SolverSettings, or energy.cells in place of the specimen."
        )
    return cells


@lru_cache(maxsize=4)
def _meshed(specimen: Specimen, count: int) -> Triangles:
    return Triangles(map_mesh(specimen, (), count).mesh)
