"""A map's inverse problem: a specimen's, with its cells, and a uniform fit to start from."""

from dataclasses import replace
from functools import cached_property, partial

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.map.triangles import CELLS, FEWEST_CELLS, Triangles, map_mesh
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem
from torchdmol.inverse.bodies.specimen.start import FIRST_INFLATION
from torchdmol.inverse.observation.data import SEARCH_POINTS, DataSet
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.pattern import find_pattern
from torchdmol.inverse.workflows.maps.settings import MapSettings
from torchdmol.inverse.workflows.regions import estimate, fit_ratios

_POINTS_PER_CELL = 4
_HOLD, _FAR_BETTER = 3.0, 0.6


def on_cells(geometry: SpecimenGeometry, count: int) -> SpecimenGeometry:
    """The geometry held where it is, on a map's mesh. No point in a singular cell is used."""
    settled = geometry.anchored().freeing()
    meshed = map_mesh(settled.meshed.specimen, settled.meshed.sections, count)
    radius = max((1.01 * cell.mesh.domain.mean_radius() for cell in meshed.mesh.cells), default=0.0)
    meshed = replace(meshed, sizes=settled.meshed.sizes)
    return replace(settled, meshed=meshed, exclude_radius=max(geometry.exclude_radius, radius))


class MapProblem:
    """The inverse problem of a map. All realizations share the cells, and so the geometry."""

    def __init__(self, whole: SpecimenProblem, settings: MapSettings | None = None) -> None:
        self.whole, self.settings = whole, settings or MapSettings()
        self._count = self.settings.cells
        if self._count is None:
            self._count = max(min(CELLS, len(whole.data) // _POINTS_PER_CELL), FEWEST_CELLS)
        if whole.unknowns.symmetry == "auto":
            raise InputError("A map needs a material.symmetry of anisotropic, orthotropic or isotropic.")
        map_mesh(whole.specimen, (), self._count)

    @cached_property
    def uniform(self) -> list[Misfit[SpecimenModel]]:
        """The ratios of one stiffness, fitted to each realization.

        The residual may be all patches, which would drag what is hardly seen. So it counts for less than one
        value, unless the usual fit is far better.
        """
        fit = partial(fit_ratios, self.whole)
        inflation = max(FIRST_INFLATION, _HOLD * min(len(self.whole.data), SEARCH_POINTS))
        pairs = ((fit(index), fit(index, inflation)) for index in range(self.whole.count))
        return [usual if usual.rms < _FAR_BETTER * held.rms else held for usual, held in pairs]

    @cached_property
    def geometry(self) -> SpecimenGeometry:
        """The drawing on the map's mesh. Tips are fitted first, if a uniform material then explains the data.

        Otherwise a patch would drag them. The placement is left to the refinement.
        """
        geometry = self.whole.geometry
        if geometry.tips.size:
            draft = estimate(self.whole, 0)
            if not find_pattern(draft) and len(draft.data[0].outliers) < 0.05 * len(draft.data[0].points):
                geometry = draft.model.geometry
        assert self._count is not None
        return on_cells(geometry, self._count)

    @cached_property
    def cells(self) -> Triangles:
        """The triangles, where they lie in the data."""
        return Triangles(self.geometry.space.mesh)

    @cached_property
    def covered(self) -> Tensor:
        """The mask ``(M,)`` of the points that may be used."""
        return self.geometry.covers(self.whole.all.points)

    def data_set(self, index: int) -> DataSet:
        """One realization on the covered points, less what the screening suspects."""
        uniform = self.uniform[index]
        return replace(
            uniform.data[0], covered=self.covered, thin=False, assumed_variance=uniform.working_variances[0]
        )

    def for_adam(self) -> Tensor:
        """The values ``(R, N, 2)`` for Adam. A suspect point follows the uniform fit and its neighbours."""
        points, fields = self.whole.all.points[self.covered], []
        for misfit in self.uniform:
            (term,), suspect = misfit.terms, misfit.data[0].rejected[self.covered]
            values = term.data.all_values[self.covered].clone()
            if suspect.any():
                near = KDTree(term.data.points.numpy()).query(points[suspect].numpy(), 8)[1]
                values[suspect] = term.at(points[suspect]) + term.residual[near].mean(1)
            fields.append(values)
        return torch.stack(fields)
