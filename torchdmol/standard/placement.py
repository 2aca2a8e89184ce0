"""``place``: a standard test, where the data has it."""

import cmath
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import shapely

from torchdmol.errors import InputError
from torchdmol.model.drawing.shapes import Shape
from torchdmol.model.drawing.strokes import as_pairs
from torchdmol.model.load import EdgeLoad, Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.reading import FORCE, Reading
from torchdmol.model.specimen import Specimen
from torchdmol.standard.cloud import Cloud
from torchdmol.standard.definition import Box, Keys, StandardTest
from torchdmol.standard.field import ANY_MATERIAL, FieldMatch
from torchdmol.standard.outline import MOST_OUTSIDE, OutlineMatch, as_row
from torchdmol.standard.pose import Pose, held
from torchdmol.standard.search import search
from torchdmol.standard.window import trimmed
from torchdmol.threads import single_threaded

_OVERHANG = 0.02  # of the size: how far a window passes the free edges
_MOST_UNEXPLAINED = 0.5  # of the deformation's mean square
_SAME_TURN = math.radians(8)  # whose cosine is 0.99
_DIAGONAL = math.radians(1)  # arms this close to 45° are nearest neither axis


@dataclass(frozen=True)
class Placed:
    """A standard test in the data's axes.

    Attributes:
        window: The modelled part, in the test's own axes.
        band: The width that the data lacks along the free edges; ``None`` if there is no data.
        warnings: Signs that the placement or the sizes may be wrong.
    """

    test: StandardTest
    pose: Pose
    window: Box
    band: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def at(self) -> tuple[float, float]:
        """Where the test's origin lies."""
        return self.pose.at.real, self.pose.at.imag

    @property
    def turn_deg(self) -> float:
        """The anticlockwise turn of the test's axes from the data's."""
        return self.pose.turn_deg

    @cached_property
    def drawing(self) -> Keys:
        """The keywords of ``Specimen``, which are also the ``specimen.*`` keys."""
        return self.pose.moved(self.test.drawing | {"window": {"rectangle": list(self.window)}})

    @cached_property
    def specimen(self) -> Specimen:
        """The drawing, with its window."""
        return Specimen(**self.drawing)

    @cached_property
    def readings(self) -> list[Keys]:
        """The test's readings whose whole section lies in the window, in the test's axes."""
        solid, window = Specimen(**self.test.drawing).solid, shapely.box(*self.window)
        crossed = [(each, solid & shapely.LineString(each["on"])) for each in self.test.readings(self.window)]
        return [reading for reading, line in crossed if line.length and window.contains(line)]

    def sections(self, *, one_force: bool) -> list[Keys]:
        """The entries of ``load.sections``. With ``one_force``, each load cell reads its share of that."""
        entries = []
        for reading in self.readings:
            kind = "moment" if "moment" in reading else "force"
            if not (one_force and isinstance(reading[kind], str)):
                entries.append(reading)
            elif (share := self.test.shares.get(reading[kind])) is not None:
                scaled = {kind: FORCE, "factor": share * reading.get("factor", 1)} if share else {kind: 0}
                entries.append(reading | {key: value for key, value in scaled.items() if value != 1})
        return self.pose.moved(entries)

    def edges(self, force: float | Mapping[str, float]) -> list[Keys]:
        """The entries of ``load.edges`` under one force, or under that of each load cell."""
        if not isinstance(force, Mapping):
            force = {cell: abs(force) * self.test.shares.get(cell, 1.0) for cell in self.test.edges}
        entries = [(force[cell], edge) for cell, edges in self.test.edges.items() for edge in edges]
        return self.pose.moved(
            [edge | {"force": [f * part for part in edge["force"]]} for f, edge in entries]
        )

    def load(self, force: float | Mapping[str, float] | None = None, force_std: float = 0.0) -> Load:
        """The load for the load cell's own force, or for each cell's by name. A series needs no ``force``.

        With no data it also has the edges that make synthetic data.
        """
        one_force = force is not None and not isinstance(force, Mapping)
        edges = self.edges(force) if force is not None and self.band is None else []
        load = Load(
            edges=[EdgeLoad(**entry) for entry in edges],
            sections=[Reading(**entry) for entry in self.sections(one_force=one_force)],
            force_std=force_std,
        )
        return load if force is None else load.with_force(force, force_std)


@single_threaded
def place(
    test: StandardTest,
    measurement: Measurement | None = None,
    *,
    at: Sequence[float] | None = None,
    turn_deg: float | None = None,
    strict: bool = True,
) -> Placed:
    """Find where a test lies in the data, from the points' outline and the field, and trim its window.

    Args:
        measurement: One field under load. With none, the test is laid out for synthetic data.
        at, turn_deg: Where the test's origin lies, and its anticlockwise turn. What is given is held.
        strict: Refuse a test that does not match the data, or that fits it in two ways with different
            answers. Otherwise those are among the result's ``warnings``.
    """
    origin, angle = held(at, turn_deg, "test")
    whole = Specimen(**test.drawing).whole()
    window = test.window.within(whole.sheet.buffer(_OVERHANG * whole.size).bounds)
    if (
        angle is not None
        and len(test.edges) > 1
        and abs(math.remainder(angle, math.pi)) > math.pi / 4 + _DIAGONAL
    ):
        angle = math.remainder(angle, math.tau / test.symmetry)  # each load cell keeps to the nearest axis
    if measurement is None:
        return Placed(test, Pose(origin or 0j, angle or 0.0), window.within(test.view))
    cloud = Cloud.of(measurement)
    outline = OutlineMatch(whole, _trusted_box(test.window, whole), cloud, origin, angle)
    if origin is not None and angle is not None:
        pose, faults = Pose(origin, angle), list[str]()
    else:
        pose, faults = _best_pose(test, whole, outline)
    band = outline.band(pose)
    placed = Placed(test, pose, trimmed(window, whole, cloud, pose, max(band, 0)), band)
    mismatches = [
        f"The test {test.name} does not match the data: {each}" for each in _mismatches(placed, outline)
    ]
    faults = mismatches[:1] or faults
    if faults and strict:
        raise InputError(f"{faults[0]} task=inspect draws the test over the data.")
    return replace(placed, warnings=(*faults, *outline.band_warnings(band)))


def _trusted_box(window: Box, whole: Specimen) -> Box:
    """The plane without the ends of the outline that the window leaves out, and all beyond them."""
    ends = np.array(whole.sheet.bounds) + _OVERHANG * whole.size * np.array([1, 1, -1, -1])
    return Box(*np.where(np.isfinite(window), ends, window).tolist())


def _best_pose(test: StandardTest, whole: Specimen, outline: OutlineMatch) -> tuple[Pose, list[str]]:
    """The best pose, turned least of those that the symmetry allows; and the warnings against it."""
    loads = [Load(edges=[EdgeLoad(**entry) for entry in edges]) for edges in test.edges.values()]
    field, period = FieldMatch(whole, loads, ANY_MATERIAL, outline.cloud), math.tau / test.symmetry

    def least_turned(pose: Pose) -> Pose:
        return Pose(pose.at, math.remainder(pose.angle, period)) if outline.angle is None else pose

    def known_loads(pose: Pose) -> set[tuple[object, ...]]:
        own = as_pairs(pose.own(outline.cloud.rim))
        readings = test.readings(test.window.within([*own.min(0), *own.max(0)]))
        return {tuple(each.get(key) for key in ("force", "moment", "factor")) for each in readings}

    def differ(one: Pose, other: Pose) -> bool:
        is_turned = abs(math.remainder(other.angle - one.angle, min(period, math.pi))) > _SAME_TURN
        return is_turned or outline.differ(one, other) or known_loads(one) != known_loads(other)

    best, rival = search(outline, field, differ)
    best = _centred_in_crack_gap(test, best, outline)
    pose, faults = _rounded(least_turned(best), whole.size), []
    if (unexplained := field.agreement(best).unexplained_singly) > _MOST_UNEXPLAINED:
        faults.append(
            f"The test {test.name} does not match the data: at best, its loading leaves {unexplained:.0%} of "
            "the field unexplained. Check the kind of test. If the field is mostly noise, give test.at and "
            "test.turn_deg."
        )
    if len(loads) > 1 and outline.angle is None and abs(pose.angle) > math.pi / 4 - _DIAGONAL:
        rival = Pose(pose.at, pose.angle - math.copysign(period, pose.angle))
    if rival is not None:
        faults.append(
            f"Two placements of the test fit the data, and give different answers: {pose}; and {rival}. Give "
            "the keys of the right one."
        )
    return pose, faults


def _centred_in_crack_gap(test: StandardTest, pose: Pose, outline: OutlineMatch) -> Pose:
    """Centre the crack in its gap in the data, if the edges let the test slide across the crack.

    The field hardly distinguishes places within the gap, since no point changes sides.
    """
    slides = outline.unconstrained_motions(as_row(pose, outline.band(pose)))
    if len(slides) != 1 or len(cracks := test.drawing.get("cracks", ())) != 1:
        return pose
    mouth, tip = (complex(*point) for point in cracks[0][-2:])
    heading, spacing = (tip - mouth) / abs(tip - mouth), outline.cloud.spacing
    z = (pose.own(outline.cloud.points) - mouth) / heading
    across = z.imag[(z.real > 0) & (z.real < abs(tip - mouth) - spacing)]
    left, right = across[across > 0].min(initial=math.inf), across[across < 0].max(initial=-math.inf)
    normal = 1j * heading * cmath.exp(1j * pose.angle)
    is_across = abs((complex(*slides[0, :2]) / normal).real) > 0.9 * abs(complex(*slides[0, :2]))
    if not (is_across and 1.5 * spacing < left - right < 2 * outline.widest_band):
        return pose
    return Pose(pose.at + normal * (left + right) / 2, pose.angle)


def _rounded(pose: Pose, size: float) -> Pose:
    """The pose without the digits that would only clutter a config."""
    places = 5 - math.floor(math.log10(size))
    at = complex(round(pose.at.real, places), round(pose.at.imag, places))
    return Pose(at, math.radians(round(pose.turn_deg, 3)))


def _mismatches(placed: Placed, outline: OutlineMatch) -> list[str]:
    """The signs that the drawing does not match the data, as messages."""
    test, pose, window, cloud = placed.test, placed.pose, placed.window, outline.cloud
    own = pose.own(cloud.points)
    spans = "The points span {:.4g} by {:.4g} in the test's axes.".format(*np.ptp(as_pairs(own), axis=0))
    advice = f"{spans} Check the test's sizes and the data's unit."
    if not (window.x0 < window.x1 and window.y0 < window.y1 and window.holds(own).any()):
        return [f"no part of its window is in view, at {pose}. {advice}"]
    found = []
    if (share := outline.outside(pose)[test.window.holds(own)].mean()) > MOST_OUTSIDE:
        found.append(f"{share:.0%} of the points lie where it has no material, at {pose}. {advice}")
    if not placed.readings:
        found.append(f"the points do not reach across any section whose load is known, at {pose}. {advice}")
    holes = [Shape.of(hole, "A hole").strokes[0].start for hole in test.drawing.get("holes", ())]
    tips = [complex(*crack[-1]) for crack in test.drawing.get("cracks", ())]
    for name, places in (("hole", np.array(holes)), ("crack's tip", np.array(tips))):
        if (test.window.holds(places) & ~window.holds(places)).any():
            found.append(f"no such {name} is in view. Check its size, or leave it out.")
    return found
