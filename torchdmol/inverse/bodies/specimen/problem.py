"""The inverse problem of a whole specimen, checked and made ready."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.forward.body.loading import apply_load, require_thickness
from torchdmol.inverse.bodies.geometry import LAST_MARGIN
from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.bodies.specimen import mesh_check
from torchdmol.inverse.bodies.specimen.geometry import SpecimenGeometry
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.readings import independent_sections
from torchdmol.inverse.bodies.specimen.sizes import sizes_of, workshop_std
from torchdmol.inverse.bodies.specimen.suspects import suspects_in
from torchdmol.inverse.bodies.specimen.usable import usable_in
from torchdmol.inverse.observation.data import MIN_POINTS
from torchdmol.inverse.settings import Unknowns, warn_of_unused
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.stiffness.phase import Known
from torchdmol.model.drawing.strokes import as_pairs, spot
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import BASE, Specimen, extent

_KEPT_SHARE = 0.6  # of the points, that the first margin must leave


class SpecimenProblem(Problem[SpecimenModel]):
    """The inverse problem of a specimen. The cuts are always fitted; of the load, only readings count.

    Attributes:
        known: For each region, what is known of it.
    """

    geometry: SpecimenGeometry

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
        if measurement.is_strain:
            raise InputError("A specimen is fitted to displacements, not strains.")
        on_cpu = measurement.revised(points=measurement.points.detach()).to("cpu")
        super().__init__(load, on_cpu, unknowns)
        unused = self.unknowns.changed("sectors", "initial", "refine_center", "refine_faces")
        warn_of_unused("to a specimen", **unused)
        require_cuts(specimen, load)
        self.specimen, self.known = specimen, known_by_region(specimen.names, self.unknowns)
        amounts, sections = load.amounts, independent_sections(specimen, load)
        if amounts is not None:
            thickness = require_thickness(specimen) if any(amounts) else 1.0
            self.resultants = (
                on_cpu.points.new_tensor([amounts[each.number] for each in sections]) / thickness
            )
        usable = partial(usable_in, specimen, exclude_radius=exclude_radius, exclude_faces=exclude_faces)
        self._use(usable, may_rotate=True, thickness=specimen.thickness)
        if (std := specimen.dimension_std) is None:
            std = 0.0 if measurement.synthetic else workshop_std(specimen, measurement.millimetre)
        wishes = self.unknowns.refine_placement, self.unknowns.refine_tips
        geometry = SpecimenGeometry.of(specimen, sections, *wishes, sizes_of(specimen, std))
        self.geometry = replace(geometry, exclude_radius=exclude_radius, exclude_faces=exclude_faces)
        while (
            self.geometry.is_free
            and self.geometry.margin > LAST_MARGIN
            and self.geometry.covers(self.data.points).double().mean() < _KEPT_SHARE
        ):
            self.geometry = replace(self.geometry, margin=self.geometry.margin / 2)

    @property
    def knows_modulus(self) -> bool:
        """Whether ``material.known`` sets the scale of the stiffness. A force is then only checked."""
        return any(known and known.sets_scale for known in self.known)

    @property
    def has_scale(self) -> bool:
        """Whether a force or a known modulus sets the scale of the stiffness."""
        return self.load.sets_scale or self.knows_modulus

    @property
    def force_std(self) -> float:
        """The relative deviation of the force per thickness, as the user states it."""
        load, specimen = self.load, self.specimen
        return math.hypot(
            load.force_std / (load.force or 1), specimen.thickness_std / (specimen.thickness or 1)
        )

    @property
    def origin(self) -> Tensor:
        """The centroid ``(2,)`` of the modelled part."""
        return torch.from_numpy(as_pairs(self.geometry.placement.origin))

    def require_points(self, count: int) -> None:
        """Refuse a fit to too few points."""
        if count < MIN_POINTS:
            corners = [*self.all.points.amin(0).tolist(), *self.all.points.amax(0).tolist()]
            raise InputError(
                f"Only {count} data points lie in the modelled part, and a fit needs {MIN_POINTS}. The data "
                f"covers {extent(corners)}, and that part {extent(self.specimen.sheet.bounds)}. Check "
                "specimen.window, specimen.outline, the data's units and the direction of its y, and the "
                "data.exclude_* keys."
            )

    def suspects(self, index: int) -> Tensor:
        """The mask ``(N,)`` of the usable points that look wrong before any fit."""
        return suspects_in(self.specimen, self.data.points, self.data.values[index])

    def keep(self, start: Misfit[SpecimenModel]) -> Misfit[SpecimenModel]:
        """Hold a fit's ``start``, so that the next realization shares its factors and located points."""
        self._start = start if self.count > 1 else None
        return start

    def refine_mesh(self, misfit: Misfit[SpecimenModel]) -> Revision[SpecimenModel] | None:
        """The check that asks for a finer mesh."""
        return mesh_check.refine_mesh(misfit)


def require_cuts(specimen: Specimen, load: Load) -> None:
    """Refuse a load that does not enter the modelled part through cuts alone."""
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
    """What ``material.known`` says of each region."""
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
    """The region that an entry of ``material.known`` is about."""
    return str(entry.get("region", entry.get("name", BASE)))
