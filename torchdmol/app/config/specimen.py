"""A whole specimen, with its regions' materials and its load, built from config keys."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

from torch import Tensor

from torchdmol.app.config.setup import Setup, switch
from torchdmol.errors import InputError
from torchdmol.forward.body.solution import BodySolution
from torchdmol.inverse.bodies.specimen.synthetic import true_solution
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.io.readers.names import known_unit
from torchdmol.model.load import EdgeLoad, Load
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.reading import FORCE, readings_of
from torchdmol.model.specimen import BASE, Specimen, extent

_LISTS = ("holes", "cracks", "regions", "loaded")
_OTHER_STRESSES = ("psi", "ksi", "msi")
_CONDITIONS = {"displacement", "traction", "force"}


class SpecimenSetup(Setup):
    """The setup of a job on a whole specimen, which has a ``specimen.outline``."""

    @cached_property
    def body(self) -> Specimen:
        keys = self.config.specimen
        lists = {name: getattr(keys, name) for name in _LISTS if getattr(keys, name) is not None}
        return Specimen(
            keys.outline,
            **lists,
            window=keys.window,
            thickness=keys.thickness,
            thickness_std=keys.thickness_std,
            dimension_std=keys.dimension_std,
        )

    @cached_property
    def fitted_body(self) -> Specimen:
        """The specimen that an inversion is given: for a map, without the regions that made the data."""
        return self.body.with_regions([]) if self.config.task == "map" else self.body

    @cached_property
    def load(self) -> Load:
        keys, unit = self.config, self.config.data.unit if self.file is None else self.file.unit
        table, length = self.series and self.series.table, unit and known_unit(unit)
        if table and table.force_unit and length and (keys.material.unit or "").lower() in _OTHER_STRESSES:
            raise InputError(
                f"The table's forces are taken in N and the data's lengths are in {unit}, so the moduli are "
                f"in N/{unit}², which material.unit calls {keys.material.unit}. It converts nothing. To keep "
                "the forces as they are written, take their unit out of the table's header."
            )
        forced = keys.load.force or keys.load.sections or (table and table.has_forces and keys.load.section)
        if forced and keys.material.unit == "MPa" and length and length != "mm":
            raise InputError(
                f"The data's lengths are in {unit}, so the force gives moduli per {unit}², and "
                "material.unit would call them MPa. Name their real unit there, and give specimen.thickness "
                f"in {unit}; or bring the data to mm, with data.pixel_size and data.unit for pixels."
            )
        if not table and (columns := set(self.true_load.cells) - {FORCE}):
            raise InputError(
                f"load.sections names the column '{min(columns)}', and there is no table of steps. Give "
                "data.steps, or a number in its place."
            )
        load, timing = self.true_load.with_measured_boundary(), self.series and self.series.timing
        if timing and timing.clock and keys.is_inversion():
            load = load.with_clock(timing.clock.scale_std)
        return load

    @cached_property
    def true_load(self) -> Load:
        keys = self.config.load
        return Load(
            keys.synthetic_boundary if keys.boundary in (None, "measured") else keys.boundary,
            traction=keys.traction,
            body_force=keys.body_force,
            edges=_edges(keys.edges),
            force=keys.force,
            force_std=keys.force_std,
            section=keys.section,
            direction_deg=keys.direction_deg,
            sections=readings_of(keys.sections),
        )

    @cached_property
    def material(self) -> Materials | None:
        phases = self.config.material.phases
        return None if phases is None else self._by_region(phases, "material.phases", "name")

    @cached_property
    def given_material(self) -> Materials:
        if self.material is not None:
            return self.material
        try:
            return self._by_region(self.unknowns.known, "material.known", "region")
        except InputError as error:
            raise InputError(f"task=fracture needs the whole stiffness of every region. {error}") from None

    @property
    def imperfections(self) -> dict[str, Any]:
        keys = self.config.specimen
        tips, center = switch(keys.refine_tips), switch(self.config.domain.refine_center)
        if "auto" not in (tips, center) and tips != center:
            raise InputError(
                "On a specimen, domain.refine_center stands for specimen.refine_tips, and the two disagree. "
                "Give only specimen.refine_tips."
            )
        return {
            "refine_placement": switch(keys.refine_placement),
            "refine_tips": center if tips == "auto" else tips,
            **super().imperfections,
        }

    def usable(self, points: Tensor) -> Tensor:
        return usable_in(self.body, points, **self.exclusions)

    def used(self, data: Measurement) -> Measurement:
        if not (keep := self.usable(data.points)).any():
            covered = extent([*data.points.amin(0).tolist(), *data.points.amax(0).tolist()])
            raise InputError(
                f"No data point is left in the modelled part, which covers {extent(self.body.sheet.bounds)}. "
                f"The data covers {covered}; check the drawing and the data.exclude_* keys."
            )
        return data.select(keep)

    def solved(self) -> BodySolution:
        """The field that synthetic data is drawn from: see ``synthesize``."""
        return true_solution(self.body, self.given_material, self.true_load, **self.solver_options)

    def _by_region(self, entries: Sequence[Any], key: str, label: str) -> Materials:
        return Materials.of(self._named(entries, key, label), self.body)

    def _named(self, entries: Sequence[Any], key: str, label: str) -> Materials:
        """The materials of config entries, by region. An entry that has no ``label`` is for the base."""
        regions: dict[str, Any] = {}
        for entry in entries:
            if not isinstance(entry, Mapping) or {"from_deg", "to_deg", "at_deg"} & set(entry):
                raise InputError(
                    f"On a specimen, each entry of {key} is a region's material, with no angles that bound "
                    f"it, as in {{{label}:base,E:70000,nu:0.33}}; got {entry}."
                )
            constants = dict(entry)
            name = str(constants.pop(label if label in constants else "name", BASE))
            if name in regions:
                raise InputError(f"{key} has two entries for the region {name}. Give each its own {label}.")
            regions[name] = constants
        if not regions:
            raise InputError(f"{key} is empty. Give one entry for each region.")
        materials = Materials(regions, plane=self.config.material.plane)
        if materials.stiffness.ndim != 2:
            raise InputError(f"Each constant in {key} must be one number.")
        return materials


def _edges(entries: Any) -> list[EdgeLoad]:
    if not isinstance(entries, list | None):
        raise InputError(f"load.edges must be a list, with square brackets round it; got {entries}.")
    for entry in entries or ():
        if not (isinstance(entry, Mapping) and {"on"} < set(entry) <= {"on", *_CONDITIONS}):
            raise InputError(
                "An entry of load.edges has `on`, and a displacement, a traction or a force, as in "
                f"{{on:[[0,0],[20,0]],displacement:[0,0]}}; got {entry}."
            )
    return [EdgeLoad(**entry) for entry in entries or ()]
