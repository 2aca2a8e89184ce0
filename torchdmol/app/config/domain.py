"""A domain round one point, with its phases and its load, built from config keys."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from functools import cached_property
from typing import Any

from torch import Tensor

from torchdmol.app.config.setup import Setup, switch
from torchdmol.errors import InputError
from torchdmol.inverse.settings import AdamSettings, RefineSettings, SolverSettings
from torchdmol.inverse.synthetic import synthesize_strain
from torchdmol.inverse.workflows.cracks.finding import FoundCrack, find_crack
from torchdmol.inverse.workflows.cracks.tracking import CrackTracker
from torchdmol.inverse.workflows.stages import Method
from torchdmol.model.domain import Domain
from torchdmol.model.load import Arc, Load
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement, usable

_ARC_KEYS = {"from_deg", "to_deg", "displacement", "traction"}
_NO_CENTER = "domain.center was not given, so the origin of the data was taken as the singular point."
_SPAN_UNUSED = "domain.span_deg was not used: domain.center=auto finds the direction of the crack too."


class DomainSetup(Setup):
    """The setup of a job on a domain, which has no ``specimen.outline``. A polygon wins over a radius."""

    @cached_property
    def body(self) -> Domain:
        keys = self.config.domain
        if keys.center == "auto":
            crack = self.crack
            return Domain(keys.radius or crack.radius, center=crack.center, span_deg=crack.span_deg)
        radius = keys.radius if keys.polygon is None else None
        center = (0.0, 0.0) if keys.center is None else keys.center
        return Domain(radius, polygon=keys.polygon, center=center, span_deg=keys.span_deg)

    @cached_property
    def crack(self) -> FoundCrack:
        """The crack that ``domain.center=auto`` finds in the file, or in a series' representative step."""
        band = self.config.data.exclude_faces
        crack = find_crack(self.noisy(), exclude_faces=band)
        blurred = (
            f"The values within {crack.blur:.3g} of the faces are averages across them, and are left out."
        )
        return replace(crack, warnings=(*crack.warnings, blurred)) if crack.blur > band else crack

    @property
    def exclusions(self) -> dict[str, Any]:
        """The keywords that leave out the core and blurred faces. A tracker finds each step's blur itself."""
        given = super().exclusions
        if self.config.domain.center != "auto" or self.config.task == "fracture":
            return given
        return given | {"exclude_faces": max(given["exclude_faces"], self.crack.blur)}

    @cached_property
    def load(self) -> Load:
        return self._load(self.config.load.boundary)

    @cached_property
    def true_load(self) -> Load:
        given = self.config.load.synthetic_boundary
        return self._load(given) if self.load.measured and given is not None else self.load

    @cached_property
    def material(self) -> Material | None:
        keys = self.config.material
        if keys.phases is None:
            return None
        material = Material.from_phases(keys.phases, plane=keys.plane).to(self.device)
        if material.stiffness.ndim != 2:
            raise InputError("Each constant in material.phases must be one number.")
        if self.config.domain.center != "auto":
            material.interfaces(self.body)  # refuses phases that do not cover the span
        return material

    @cached_property
    def given_material(self) -> Material:
        if self.material is not None:
            return self.material
        keys = self.config.material
        (known,) = self.unknowns.known
        try:
            phase = {name: value for name, value in known.items() if name != "at_deg"}
            return Material.from_phases([phase], plane=keys.plane).to(self.device)
        except InputError as error:
            raise InputError(f"task=fracture needs the whole stiffness in material.known. {error}") from None

    @property
    def imperfections(self) -> dict[str, Any]:
        domain = self.config.domain
        return {
            "refine_center": switch(domain.refine_center),
            "refine_faces": switch(domain.refine_faces),
            **super().imperfections,
        }

    @property
    def method(self) -> Method:
        config = self.config
        solver = {key: value for key, value in asdict(config.solver).items() if key != "tolerance"}
        adam, refine = AdamSettings(**asdict(config.adam)), RefineSettings(**asdict(config.refine))
        return super().method._replace(adam=adam, refine=refine, solver=SolverSettings(**solver))

    @property
    def warnings(self) -> list[str]:
        keys = self.config.domain
        notes = {_NO_CENTER: keys.center is None, _SPAN_UNUSED: keys.center == "auto" and keys.span_deg}
        return [note for note, applies in notes.items() if applies] + super().warnings

    def tracker(self) -> CrackTracker:
        keys = self.config.domain
        if keys.center != "auto":
            return super().tracker()
        return CrackTracker(None, self.given_material, load=self.load, radius=keys.radius, **self.fit_options)

    def usable(self, points: Tensor) -> Tensor:
        return usable(self.body, points, **self.exclusions)

    def used(self, data: Measurement) -> Measurement:
        return data.within(self.body, **self.exclusions)

    def _synthetic(self) -> Measurement:
        if self.config.data.quantity != "strain":
            return super()._synthetic()
        return synthesize_strain(
            self.body, self.given_material, self.true_load, sectors=self.unknowns.sectors
        )

    def _load(self, boundary: Any) -> Load:
        keys, arcs = self.config.load, []
        for arc in keys.arcs or ():
            if not (isinstance(arc, Mapping) and {"from_deg", "to_deg"} <= set(arc) <= _ARC_KEYS):
                raise InputError(
                    f"An arc of load.arcs has from_deg, to_deg, and displacement or traction; got {arc}."
                )
            arcs.append(Arc(**arc))
        return Load(boundary, traction=keys.traction, body_force=keys.body_force, arcs=arcs)
