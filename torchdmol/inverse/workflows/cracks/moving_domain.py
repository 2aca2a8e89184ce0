"""A domain that moves and turns with its tip.

Its faces are straight, along the crack's tangent, and the points between them and the real faces are left
out. Moving a free face sideways changes the field only in proportion to the stress along it, which pure
opening does not cause. So a gentle bend biases K by a fraction of its angle times (K_II + T√r)/K. Where that
could matter, the domain is fitted as a specimen with the faces as they run.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch

from torchdmol.forward.fracture import fracture_parameters
from torchdmol.inverse.api import fit_field
from torchdmol.inverse.result import Fit, SpecimenFit, parts_of
from torchdmol.inverse.workflows.cracks.body import FittedTip, Image
from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.detection import LEAST_RADIUS, USUAL_RADIUS, Detection, clear_radius
from torchdmol.inverse.workflows.cracks.finding import (
    CLEAR_SHARE,
    WIDEST_RADIUS,
    FoundCrack,
    straight_length,
    traced,
)
from torchdmol.inverse.workflows.cracks.result import TrackedFit
from torchdmol.inverse.workflows.cracks.track import Track, TrialCrack, corners
from torchdmol.model.domain import Domain
from torchdmol.model.drawing.strokes import as_complex, as_pairs, unit
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.measurement import Measurement
from torchdmol.model.outline import TURN
from torchdmol.model.specimen import Specimen

GIVEN_STD = math.radians(1)  # of a direction that the user gave
_GENTLE_BEND = math.radians(12)  # the most that a straight face may miss the real one by, seen from the tip
_HARMLESS_BEND_STRESS = 0.04  # the bend's angle times (K_II + T√r)/K; the bias is about a fifth of it
_ON_INTERFACE = math.radians(5)
_TAIL_POINTS = 6


@dataclass(frozen=True)
class MovingDomain:
    """The tracker's ``Body`` for a domain round one tip, which moves and turns with it.

    Attributes:
        shape: The domain whose outline is carried along. ``None`` is a disc that suits each step.
        tail: Complex ``(V,)``: the crack before the first place of its track, as far as it was seen.
        reach: The mean radius of the shape, or the largest disc at the first step.
    """

    shape: Domain | None
    material: Material
    load: Load
    options: Mapping[str, Any]
    tracks: tuple[Track, ...] = ()
    tail: np.ndarray | None = None
    reach: float = 0.0

    def at_given_tip(self) -> "MovingDomain":
        """A copy with its track started from the centre and the faces of ``shape``."""
        assert self.shape is not None
        reach, ahead = self.shape.mean_radius(), np.exp(0.5j * (self.shape.start + self.shape.stop))
        place, std = np.array([complex(*self.shape.center)]), np.array([0.02 * reach])
        track = Track(place, std, ahead, GIVEN_STD, len(self.material.edges_deg) > 2)
        return replace(self, tracks=(track,), reach=reach)

    def at_found_tip(self, found: FoundCrack) -> "MovingDomain":
        """A copy with its track started at a found crack, whose direction snaps to a nearby interface."""
        edges = np.radians(self.material.edges_deg) if len(self.material.edges_deg) > 2 else np.zeros(0)
        ahead = np.exp(1j * math.radians(found.direction_deg))
        faces = [way for way in -np.exp(1j * edges) if abs(np.angle(way / ahead)) < _ON_INTERFACE]
        path, reach = as_complex(found.path), self.shape.mean_radius() if self.shape else found.reach
        std = math.radians(found.direction_std_deg)
        track = Track(
            path[-1:], np.array([0.02 * reach]), faces[0] if faces else ahead, std, bool(len(edges))
        )
        return replace(self, tracks=(track,), tail=None if faces else path[:-1], reach=reach)

    def initialised(self, cloud: Cloud, detections: Sequence[Detection | None]) -> "MovingDomain":
        """Start the track at the detected tip. A given direction stays, unless the faces plainly differ."""
        (track,), (seen,) = self.tracks, detections
        if (
            seen is None
            or self.tail is not None
            or track.straight
            or self.options.get("refine_faces") is False
        ):
            return self
        found = traced(cloud, seen, [])
        turn = math.degrees(np.angle(np.exp(1j * math.radians(found.direction_deg)) / track.heading))
        if abs(turn) > 3 * found.direction_std_deg:
            return self.at_found_tip(found)
        return replace(self, tracks=(replace(track, places=np.array([seen.disc.tip])),))

    def fit(self, image: Image, trials: Sequence[TrialCrack], free: bool) -> tuple[Fit, list[FittedTip]]:
        """Fit one step's field round the trial tip, ``free`` or held; as a specimen if the crack bends."""
        (trial,), options = trials, {**self.options, "refine_center": free}
        options["exclude_faces"] = max(options.get("exclude_faces", 0.0), image.blur)
        options["refine_faces"] = free and options.get("refine_faces") is True
        path = self._path(trial)
        domain = self._domain(trial, self._radius(image, trial, path))
        bend = _bend(path, trial, domain.mean_radius())
        data = _beside_faces(image.measurement, trial, path, options["exclude_faces"])
        can_bend = len(self.material.edges_deg) == 2 and not self.load.body_force
        if bend <= _GENTLE_BEND or not can_bend:
            fit = fit_field(domain, self._material(domain), self.load, data, **options)
            if bend <= _GENTLE_BEND and bend * _face_stress(fit) <= _HARMLESS_BEND_STRESS:
                return _tracked(fit, 0.0 if options["refine_faces"] else trial.std)
            if not can_bend:
                return _tracked(replace(fit, trusted=False, warnings=(_TOO_BENT, *fit.warnings)), trial.std)
        own: dict[str, Any] = {
            key: options[key] for key in options.keys() - {"refine_center", "refine_faces"}
        }
        own |= {"refine_tips": free, "refine_placement": False}
        bent = fit_field(
            _as_specimen(domain, path), self._material(domain), self.load, image.measurement, **own
        )
        return _tracked(self._straightened(bent, domain.mean_radius(), data, options), trial.std, bent)

    def after(self, fit: Fit, tracks: Sequence[Track]) -> "MovingDomain":
        """The body for the next step, with the new track."""
        return replace(self, tracks=tuple(tracks))

    def state(self) -> dict[str, Any]:
        """The state as plain lists and numbers, for a checkpoint. Its size is fixed once there is a tip."""
        tail, count = np.zeros(_TAIL_POINTS, complex), 0 if self.tail is None else len(self.tail)
        tail[:count] = self.tail if count else 0
        tracks = [track.state() for track in self.tracks]
        return {"tracks": tracks, "tail": as_pairs(tail).tolist(), "tail_count": count, "reach": self.reach}

    def restored(self, state: dict[str, Any]) -> "MovingDomain":
        """The body restored from a saved ``state``."""
        tail = as_complex(state["tail"])[: state["tail_count"]] if state["tail_count"] else None
        return replace(self, tracks=tuple(map(Track.of, state["tracks"])), tail=tail, reach=state["reach"])

    def _path(self, trial: TrialCrack) -> np.ndarray:
        """The crack's path, complex ``(V,)``, from far outside the domain to the tip."""
        (track,), grown = self.tracks, np.r_[trial.behind, trial.tip]
        length = 10 * self.reach + abs(trial.tip - track.places[0])
        if self.tail is None or len(self.tail) == 1:
            return np.r_[grown[0] - length * track.heading, grown]
        way = unit(self.tail[0] - self.tail[1])
        older = self.tail[((self.tail - grown[0]) / track.heading).real < -0.02 * self.reach]
        return np.r_[self.tail[0] + length * way, older, grown]

    def _radius(self, image: Image, trial: TrialCrack, path: np.ndarray) -> float:
        """The radius of a disc within the data, and if possible within the gently bent part of the crack."""
        if self.shape or image.cloud is None:
            return self.reach
        spacing, grown = image.cloud.spacing, abs(trial.tip - self.tracks[0].places[0])
        free = CLEAR_SHARE * clear_radius(image.cloud, trial.tip, image.gap)
        radius = max(
            min(self.reach + grown, WIDEST_RADIUS * spacing, free), min(LEAST_RADIUS * spacing, self.reach)
        )
        gentle = 0.95 * straight_length(path, trial.ahead, _GENTLE_BEND)
        return gentle if USUAL_RADIUS * spacing < gentle < radius else radius

    def _domain(self, trial: TrialCrack, radius: float) -> Domain:
        shape, center = self.shape, (trial.tip.real, trial.tip.imag)
        middle = (shape.start + shape.stop) / 2 if shape else 0.0
        turn = float(np.angle(trial.ahead * np.exp(-1j * middle)))
        if shape and abs(turn) < 1e-12:
            return shape.moved(center)
        span = math.degrees(middle + turn) - 180, math.degrees(middle + turn) + 180
        if shape is None or _is_round(shape):
            return Domain(radius, center=center, span_deg=span)
        return Domain(
            lambda phi: shape.radius(shape.start + (phi - shape.start) % TURN), center=center, span_deg=span
        )

    def _material(self, domain: Domain) -> Material:
        if len(self.material.edges_deg) == 2:
            return Material(self.material.stiffness[..., 0, :])
        return self.material

    def _straightened(
        self, bent: SpecimenFit, radius: float, data: Measurement, options: Mapping[str, Any]
    ) -> Fit:
        """The bent fit's tip, residual and verdict, with the field of a straight crack from that tip."""
        *_, pivot, tip = bent.specimen.cracks[0]
        domain = self._domain(TrialCrack(tip, unit(tip - pivot), 0.0, np.zeros(0)), radius)
        held = {**options, "refine_center": False, "refine_faces": False, "widen_core": False}
        fit = fit_field(domain, self._material(domain), self.load, data, **held)
        assert fit.covariance is not None and bent.covariance is not None
        covariance = torch.zeros_like(fit.covariance)
        inside = domain.contains(bent.data.points.to(data.points))
        covariance[-2:, -2:] = bent.covariance[6:8, 6:8]
        shared = (
            "outliers",
            "noise_std",
            "correlation_length",
            "warnings",
            "trusted",
            "imperfections",
            "termination",
        )
        return replace(
            fit,
            covariance=covariance,
            data=bent.data.select(inside.cpu()),
            residual=bent.residual[inside.cpu()],
            **{name: getattr(bent, name) for name in shared},
        )


_TOO_BENT = (
    "Not trusted: the crack bends within the domain, whose faces are straight. Take a smaller domain, or "
    "describe the whole specimen."
)


def _tracked(fit: Fit, std: float, bent: SpecimenFit | None = None) -> tuple[Fit, list[FittedTip]]:
    assert fit.center_std is not None
    ahead = np.exp(0.5j * (fit.domain.start + fit.domain.stop))
    tip = FittedTip(complex(*fit.domain.center), float(fit.center_std.square().mean().sqrt()), ahead)
    return TrackedFit(**parts_of(fit), direction_std=std, bent=bent), [tip]


def _is_round(domain: Domain) -> bool:
    radii = domain.radius(domain.angles(97))
    return bool(radii.max() - radii.min() < 1e-9 * radii.max())


def _bend(path: np.ndarray, trial: TrialCrack, radius: float) -> float:
    """The largest angle between the straight faces and the real ones within a radius, seen from the tip."""
    steps = np.linspace(path[:-1], path[1:], 200, endpoint=False).ravel() - trial.tip
    return float(np.abs(np.angle(-steps[np.abs(steps) < radius] / trial.ahead)).max(initial=0))


def _face_stress(fit: Fit) -> float:
    """The relative stress along the faces, (K_II + T√r)/K, at the rim."""
    found = fracture_parameters(fit.solution)
    if not found.K:
        return 1.0
    along = max(abs(each or 0.0) for each in (found.T, found.T_upper, found.T_lower))
    return (abs(found.K.imag) + along * math.sqrt(fit.domain.mean_radius())) / abs(found.K)


def _beside_faces(measurement: Measurement, trial: TrialCrack, path: np.ndarray, band: float) -> Measurement:
    """The data without the points between the straight and the real faces, or within ``band`` of them."""
    z = (as_complex(measurement.points.detach().cpu().numpy()) - trial.tip) / trial.ahead
    local = np.sort_complex((path - trial.tip) / trial.ahead)
    aside = np.interp(z.real, local.real, local.imag)
    between = (z.real < 0) & (np.abs(z.imag - aside / 2) < np.abs(aside) / 2 + band)
    return measurement.select(torch.from_numpy(~between).to(measurement.points.device))


def _as_specimen(domain: Domain, path: np.ndarray) -> Specimen:
    """A window of the domain's shape on a far larger plate."""
    angles = domain.angles(1).new_tensor(domain.corners) if len(domain.corners) > 2 else domain.angles(24)
    window = {"center": domain.center, "radius": domain.mean_radius()}
    if not _is_round(domain):
        window = {"polygon": domain.point(torch.ones_like(angles), angles).tolist()}
    plate = {"center": domain.center, "radius": 1.5 * float(domain.radius(domain.angles(97)).max())}
    return Specimen(plate, cracks=[as_pairs(corners(path))], window=window)
