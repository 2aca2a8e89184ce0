"""The inverse problem of a whole specimen, checked and made ready."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from torchdmol.errors import InputError
from torchdmol.forward.body.loading import apply_load, require_thickness
from torchdmol.inverse.bodies.specimen.geometry import LAST_MARGIN, PLACEMENT, TIPS, Geometry
from torchdmol.inverse.bodies.specimen.section import Section
from torchdmol.inverse.bodies.specimen.suspects import suspects_in
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.inverse.observation.data import MIN_POINTS, DataSet
from torchdmol.inverse.observation.rotation import linearise_rotation, with_floor
from torchdmol.inverse.parameters.camera import Camera
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.stiffness.phase import Known
from torchdmol.model.drawing.strokes import as_pairs, spot
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import BASE, Specimen, extent

_KEPT_SHARE = 0.6  # of the points, that the first margin must leave


class SpecimenProblem:
    """The cuts are always fitted. Of the load, only the load cell's reading and its section count.

    Attributes:
        data: The usable points, with values ``(R, N, 2)``.
        count: R, the number of realizations.
        known: For each region, what is known of it.
        geometry: As it was given.
    """

    def __init__(
        self,
        specimen: Specimen,
        load: Load,
        measurement: Measurement,
        unknowns: Unknowns | None = None,
        *,
        exclude_radius: float = 0.0,
        exclude_faces: float = 0.0,
    ) -> None:
        self.specimen, self.load, self.unknowns = specimen, load, unknowns or Unknowns()
        if measurement.is_strain:
            raise InputError("A specimen is fitted to displacements, not strains.")
        if measurement.values.ndim > 3:
            raise InputError("A measurement to invert takes at most one batch dimension, for realizations.")
        require_cuts(specimen, load)
        self.known = known_by_region(specimen.names, self.unknowns)
        if load.force is not None:
            require_thickness(specimen)
        gauge = None if load.force is None and load.section is None else Section.of(specimen, load)
        points = measurement.points.detach().cpu()
        self._given = measurement.values.detach().cpu().reshape(-1, len(points), 2)
        lengths = {"exclude_radius": exclude_radius, "exclude_faces": exclude_faces}
        self._inside = usable_in(specimen, points, **lengths)
        if (count := int(self._inside.sum())) < MIN_POINTS:
            raise InputError(
                f"Only {count} data points lie in the modelled part, and a fit needs {MIN_POINTS}. The data "
                f"covers {extent([*points.amin(0).tolist(), *points.amax(0).tolist()])}, and that part "
                f"{extent(specimen.sheet.bounds)}. Check specimen.window, specimen.outline, the data's units "
                "and the direction of its y, and the data.exclude_* keys."
            )
        self.all = Measurement(points, linearise_rotation(points, self._given, self._inside))
        self.data, self.count = self.all.select(self._inside), len(self._given)
        wishes = {PLACEMENT: self.unknowns.refine_placement, TIPS: self.unknowns.refine_tips}
        free = frozenset(name for name, wish in wishes.items() if wish)
        self.geometry = replace(
            Geometry.of(specimen, gauge),
            free=free,
            exclude_radius=exclude_radius,
            exclude_faces=exclude_faces,
        )
        while (
            self.geometry.margin > LAST_MARGIN
            and self.geometry.covers(self.data.points).double().mean() < _KEPT_SHARE
        ):
            self.geometry = replace(self.geometry, margin=self.geometry.margin / 2)

    @property
    def knows_modulus(self) -> bool:
        """Whether ``material.known`` sets the scale of the stiffness. A force is then only checked."""
        return any(known and known.sets_scale for known in self.known)

    @property
    def has_scale(self) -> bool:
        """Whether that or a force sets it."""
        return self.load.force is not None or self.knows_modulus

    @property
    def force_std(self) -> float:
        """The relative deviation of the force per thickness, as the user states it."""
        load, specimen = self.load, self.specimen
        return math.hypot(
            load.force_std / (load.force or 1), specimen.thickness_std / (specimen.thickness or 1)
        )

    @property
    def camera(self) -> Camera | None:
        """At rest; ``None`` if its motion is not sought."""
        origin = torch.from_numpy(as_pairs(self.geometry.origin))
        return None if self.unknowns.camera == "fixed" else Camera.over(self.all.points, origin)

    def data_set(self, index: int) -> DataSet:
        """One realization on the points that the geometry covers, less those that the screening suspects."""
        points, values = self.all.points, self.all.values[index]
        suspects = suspects_in(self.specimen, self.data.points, self.data.values[index])
        rejected = torch.zeros_like(self._inside).masked_scatter(self._inside, suspects)
        data = DataSet.of(points, values, covered=self.geometry.covers(points), rejected=rejected, thin=True)
        return with_floor(data, self._given[index])


def require_cuts(specimen: Specimen, load: Load) -> None:
    """All load must enter the modelled part through cuts."""
    if load.body_force or load.arcs:
        raise InputError("A fit to a specimen takes no load.body_force and no load.arcs.")
    if not specimen.plan.of_kind("cut"):
        raise InputError(
            f"The modelled part, which covers {extent(specimen.sheet.bounds)}, has no cut, so no load can "
            "enter it. Give a specimen.window that ends short of the grips, or leave out the pins and "
            "contacts with specimen.loaded."
        )
    if load.edges:
        plan, applied = apply_load(specimen.whole(), Load(edges=load.edges))
        places = np.concatenate(
            [plan.strokes[e].at(np.linspace(0.05, 0.95, 7)) for a in applied for e in a.edges]
        )
        if (inside := specimen.contains(torch.from_numpy(as_pairs(places))).numpy()).any():
            raise InputError(
                f"load.edges acts at {spot(places[inside][0])}, on an edge that the fit takes to be free. "
                "Leave that place out with specimen.window or specimen.loaded."
            )


def known_by_region(names: Sequence[str], unknowns: Unknowns) -> list[Known | None]:
    """What ``material.known`` says of each."""
    found: dict[str, Known] = {}
    for entry in unknowns.known:
        constants = dict(entry) if isinstance(entry, Mapping) else {}
        name = region_of(constants)
        constants = {key: value for key, value in constants.items() if key not in ("region", "name")}
        if not constants or "at_deg" in constants:
            raise InputError(
                "On a specimen, an entry of material.known is a region and constants: {region:base,E:7e4}."
            )
        if name not in names or name in found:
            raise InputError(
                f"material.known names the region {name}. It takes each of these at most once: "
                f"{', '.join(names)}."
            )
        found[name] = Known(constants, unknowns.first_symmetry, unknowns.plane)
    return [found.get(name) for name in names]


def region_of(entry: Mapping[str, Any]) -> str:
    """That which an entry of ``material.known`` is about."""
    return str(entry.get("region", entry.get("name", BASE)))
