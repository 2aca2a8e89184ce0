"""An inverse problem, checked and made ready for both stages."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.cell.loading import discretise
from torchdmol.forward.cell.meshing import ROUGH
from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.bodies.sectors import mesh_check
from torchdmol.inverse.bodies.sectors.candidate import Candidate
from torchdmol.inverse.bodies.sectors.geometry import SectorGeometry
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.bodies.sectors.partition import covering
from torchdmol.inverse.bodies.sectors.start import isotropic_start
from torchdmol.inverse.bodies.sectors.suspects import screen_round
from torchdmol.inverse.observation.data import MIN_POINTS, thinned
from torchdmol.inverse.settings import Unknowns, warn_of_unused
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Known, Phase
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement, usable
from torchdmol.model.outline import TURN
from torchdmol.model.stiffness import as_stiffness, from_constants


class InverseProblem(Problem[SectorModel]):
    """The inverse problem round one point. Its values may be strains ``(R, N, 3)``.

    Attributes:
        forced: Whether a force acts. If none does, the scale of the stiffness is not identifiable.
    """

    geometry: SectorGeometry

    def __init__(
        self,
        domain: Domain,
        load: Load,
        measurement: Measurement,
        unknowns: Unknowns | None = None,
        *,
        exclude_radius: float = 0.0,
        exclude_faces: float = 0.0,
    ) -> None:
        super().__init__(load, measurement, unknowns)
        self.domain, self.device, self.is_boundary_fitted = domain, measurement.points.device, load.measured
        warn_of_unused("to a domain", **self.unknowns.changed("refine_placement", "refine_tips"))
        if self.unknowns.symmetry == "auto":
            raise InputError(
                "material.symmetry=auto is for a whole specimen. For a domain, give anisotropic, orthotropic "
                "or isotropic."
            )
        lengths = {"exclude_radius": exclude_radius, "exclude_faces": exclude_faces}
        self.geometry = replace(self._geometry(), exclude_radius=exclude_radius, exclude_faces=exclude_faces)
        self.require_points(len(self.all.within(domain, **lengths)))
        if not all(isinstance(e, Mapping) and "at_deg" in e and len(e) > 1 for e in self.unknowns.known):
            raise InputError(
                "Each entry of material.known needs at_deg and constants, as {at_deg: 90, E: 7e4}."
            )
        self.known = [
            Known(entry, self.unknowns.symmetry, self.unknowns.plane) for entry in self.unknowns.known
        ]
        for known in self.known:
            if (known.angle - domain.start) % TURN > domain.stop - domain.start + 1e-9:
                raise InputError(
                    f"material.known has at_deg={math.degrees(known.angle):g}, outside the span."
                )
        self._mesh = ROUGH.mesh(domain, load.breaks(), self.device)
        self._nodal = nodal = discretise(load, self._mesh)
        if nodal.batch:
            raise InputError("An inversion takes one load case, with no batch dimension.")
        self.forced = nodal.has_forces()
        may_rotate = (load.measured or nodal.floating.shape[1] == 3) and not self.all.is_strain
        self._use(lambda points: usable(domain, points, **lengths), may_rotate)

    def _geometry(self) -> SectorGeometry:
        center, faces, measured = self.unknowns.refine_center, self.unknowns.refine_faces, self.load.measured
        for key, wish in (("refine_center", center), ("refine_faces", faces)):
            if wish and wish != "auto" and not measured:
                raise InputError(f"domain.{key} moves the boundary too, so it needs load.boundary=measured.")
        if faces and faces != "auto" and self.domain.closed:
            raise InputError("domain.refine_faces needs faces, but domain.span_deg is not given.")
        free = bool(center and measured), bool(faces and measured and not self.domain.closed)
        geometry = SectorGeometry.of(self.domain, self.all.points, *free)
        fixed = () if measured else geometry.blocks  # they would move the boundary
        return geometry.with_blocks(*(replace(block, freeing_key="") for block in fixed))

    def first_model(self, candidate: Candidate, center: Tensor | None = None) -> SectorModel:
        """A candidate on the coarsest mesh, with the prior about the coordinates ``center (6,)``."""
        return SectorModel.of(candidate, self.load, self.geometry, self.additive_blocks(), center)

    def refine_mesh(self, misfit: Misfit[SectorModel]) -> Revision[SectorModel] | None:
        """The check that asks for a finer mesh."""
        return mesh_check.refine_mesh(misfit)

    def mesh_errors(self, misfit: Misfit[SectorModel]) -> list[Tensor]:
        """The change ``(N, 2)`` that the next mesh would make to each residual."""
        return mesh_check.mesh_errors(misfit)

    def suspects(self, index: int) -> Tensor:
        """The mask ``(N,)`` of the usable points that look wrong before any fit."""
        return self._screened[0][index]

    @property
    def origin(self) -> Tensor:
        """The domain's centre, ``(2,)``."""
        return self.all.points.new_tensor(self.domain.center)

    @property
    def has_scale(self) -> bool:
        """Whether a force or a known modulus sets the scale of the stiffness."""
        return self.forced or any(known.sets_scale for known in self.known)

    def require_points(self, count: int) -> None:
        """Refuse a fit to too few points."""
        if count < MIN_POINTS:
            raise InputError(
                f"Only {count} data points lie in the domain, and a fit needs {MIN_POINTS}. Check "
                "domain.center, domain.radius and the data.exclude_* keys."
            )

    @cached_property
    def _screened(self) -> tuple[Tensor, Tensor]:
        """The mask ``(R, N)`` of suspect points, and the values ``(R, N, 2)`` with those replaced.

        The search for patches also suspects some steep but valid data, which the first fit readmits. So it
        runs only where a patch could bias an imperfection.
        """
        return screen_round(
            self.domain,
            self.data,
            patches=self.geometry.is_free or any(block.free for block in self.additive_blocks()),
        )

    @cached_property
    def for_adam(self) -> Measurement:
        """The data with suspect values mended from their neighbours, thinned if it is very large."""
        if self.data.is_strain:
            return self.data
        return self.data.with_values(self._screened[1]).select(self._thinned)

    @property
    def unmended(self) -> Tensor:
        """The displacements ``(R, N, 2)`` at the points of ``for_adam``, as they were measured."""
        return self.data.select(self._thinned).values

    @cached_property
    def _thinned(self) -> Tensor:
        return thinned(torch.ones_like(self._screened[0][0]))

    def start(self, index: int) -> Material:
        """The starting guess for one realization, on the sectors."""
        edges = self.domain.sector_edges(self.unknowns.sectors)
        initial = self.unknowns.initial
        if isinstance(initial, Material):
            initial.interfaces(self.domain)
            stiffness = initial.at(self.domain.angles(self.unknowns.sectors))
        elif isinstance(initial, Mapping):
            stiffness = from_constants(initial, plane=self.unknowns.plane)
        else:
            stiffness = (
                self.automatic_start(index) if initial is None else as_stiffness(initial, "material.initial")
            )
        if stiffness.shape not in ((6,), (len(edges) - 1, 6)):
            raise InputError(
                f"material.initial must be one material, or one for each of {len(edges) - 1} sectors."
            )
        return Material(stiffness.detach().to(self.device).expand(len(edges) - 1, 6), edges)

    def automatic_start(self, index: int) -> Tensor:
        """An isotropic stiffness ``(6,)`` of about the right size for one realization."""
        data = self.for_adam
        return isotropic_start(
            self._mesh, self._nodal, data.with_values(data.values[index]), self.load.measured
        )

    def phases(self, x: Tensor, edges: Sequence[float], symmetry: str) -> tuple[Phase, ...] | None:
        """Admissible phases near coordinates ``(P, 6)`` between ``edges``; ``None`` if two knowns collide."""
        owners: dict[int, Known] = {}
        for known in self.known:
            angle = known.angle
            if self.geometry.faces.size:  # one that was given on a face stays with that face
                angle = self.domain.start + (angle - self.domain.start + 1e-9) % TURN
                angle = min(max(angle, edges[0]), edges[-1] - 1e-6)
            if owners.setdefault(covering(edges, angle), known).constants != known.constants:
                return None
        ratios = [known.log_ratio(x[index]) for index, known in owners.items() if known.sets_scale]
        if ratios and not self.forced:
            x = x + sum(ratios) / len(ratios) * x.new_tensor(coordinates.SCALING)
        return tuple(Phase.near(row, symmetry, owners.get(index)) for index, row in enumerate(x))
