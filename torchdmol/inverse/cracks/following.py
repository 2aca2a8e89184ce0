"""One step of a tracker: sight each tip, fit, and judge whether the tips have moved."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from torchdmol.inverse.cracks.body import Body, FittedTip, Image
from torchdmol.inverse.cracks.cloud import Cloud
from torchdmol.inverse.cracks.finding import all_tips, placed
from torchdmol.inverse.cracks.sighting import Sighting, sight
from torchdmol.inverse.cracks.tip_field import Disc
from torchdmol.inverse.cracks.track import Aim, Track
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.model.drawing.strokes import spot
from torchdmol.model.measurement import Measurement

_SIGHT_RADIUS = 24.0  # in spacings
_ROUGH = 0.5  # spacings: the deviation of a sighted tip
_FINEST = 0.01  # spacings: no tip's place counts as better known than this
_ASTRAY = 0.25  # of the sighting's radius: a fit that ends further off has found something else
_LOOSEST = 0.02  # of the reach: a tip that is placed no better was not measured
_CLEAR = 10.0  # standard deviations of K
_TURN_TO_REFIT = np.radians(0.5)
_PASSES = 3
_POOR = 3.0  # times the last step's noise

AnyFit = Fit | SpecimenFit


class Outcome(NamedTuple):
    """A step's fit, the body for the next, and whether any tip was measured."""

    fit: AnyFit
    body: Body
    measured: bool


class Follower:
    """The work on one field. ``noise`` is that of the last step that measured a tip, or 0."""

    def __init__(
        self,
        measurement: Measurement,
        force: float | None,
        *,
        isotropic: bool,
        exclude_faces: float,
        noise: float,
    ) -> None:
        self.cloud = Cloud.of(measurement)
        self._image = Image(measurement, force, self.cloud)
        self._isotropic, self._band, self._noise = isotropic, exclude_faces, noise

    @cached_property
    def all_tips(self) -> list[Sighting]:
        """From a search of the whole field."""
        return all_tips(self.cloud, self._isotropic, self._band)

    def follow(self, body: Body) -> Outcome:
        """Look near each tip first, and everywhere if it is not there or the fit is poor."""
        sightings = [self._near(body, track) or self._beyond(body, track) for track in body.tracks]
        if not any(sightings):
            return self._unseen(body)
        outcome = self._from(body, sightings)
        if outcome.measured and (outcome.fit.trusted or not 0 < _POOR * self._noise < outcome.fit.noise_std):
            return outcome
        others = [
            self._beyond(body, track) or seen for track, seen in zip(body.tracks, sightings, strict=True)
        ]
        moves = [abs(a.disc.tip - b.disc.tip) for a, b in zip(sightings, others, strict=True) if a and b]
        if max(moves) < 2 * self.cloud.spacing:
            return outcome
        return min(
            outcome, self._from(body, others), key=lambda each: (not each.measured, each.fit.noise_std)
        )

    def hold(self, body: Body) -> AnyFit:
        """The fit with every tip where it last was."""
        return body.fit(self._image, [self._held(body, track) for track in body.tracks], False)[0]

    def _held(self, body: Body, track: Track) -> Aim:
        return track.aim(track.tip, track.stds[-1], body.reach, self.cloud.spacing)._replace(tip=track.tip)

    def _near(self, body: Body, track: Track) -> Sighting | None:
        aim, usual = self._held(body, track), _SIGHT_RADIUS * self.cloud.spacing
        for radius in (usual, usual / 2, 2 * usual):
            seen = sight(self.cloud, Disc(aim.tip - track.offset, aim.ahead, radius, self._band, True))
            if seen and self._is_own(body, track, seen):
                return placed(self.cloud, seen, self._isotropic)
        return None

    def _beyond(self, body: Body, track: Track) -> Sighting | None:
        own = [seen for seen in self.all_tips if self._is_own(body, track, seen)]
        return min(own, key=lambda seen: abs(seen.disc.tip - track.tip), default=None)

    def _is_own(self, body: Body, track: Track, seen: Sighting) -> bool:
        """Whether the track's crack can have reached that tip: it is close, or its faces lead back."""
        way, ahead = seen.disc.tip - track.tip, self._held(body, track).ahead
        rivals = [
            other for other in body.tracks if (seen.disc.ahead / self._held(body, other).ahead).real > 0
        ]
        if min(rivals, key=lambda other: abs(other.tip - seen.disc.tip), default=None) is not track:
            return False
        along = way / seen.disc.ahead
        is_close = abs(way) < 0.5 * seen.disc.radius
        return is_close or (abs(along.imag) < 0.6 * abs(along.real) and along.real * (way / ahead).real > 0)

    def _from(self, body: Body, sightings: Sequence[Sighting | None]) -> Outcome:
        """Fit from the sighted tips, and again while the fitted ones give the cracks other directions."""
        start, spacing, seen = body, self.cloud.spacing, [each for each in sightings if each]
        if not any(track.measured for track in body.tracks):
            body = body.begun(self.cloud, sightings)
        image = replace(
            self._image, gap=max(each.gap for each in seen), blur=max(each.spoilt for each in seen)
        )
        aims = [
            track.aim(each.disc.tip + track.offset, _ROUGH * spacing, body.reach, spacing)
            if each
            else self._held(body, track)
            for track, each in zip(body.tracks, sightings, strict=True)
        ]
        for _ in range(_PASSES):
            fit, tips = body.fit(image, aims, True)
            tips = [tip._replace(std=max(tip.std, _FINEST * spacing)) for tip in tips]
            good = [
                each is not None and _agrees(tip, each, body.reach)
                for tip, each in zip(tips, sightings, strict=True)
            ]
            aims = [
                track.aim(tip.place, tip.std, body.reach, spacing) if is_good else aim
                for track, tip, aim, is_good in zip(body.tracks, tips, aims, good, strict=True)
            ]
            if not any(
                _has_turned(*pair)
                for pair, is_good in zip(zip(aims, tips, strict=True), good, strict=True)
                if is_good
            ):
                break
        tracks, doubts, notes = [], [], []
        if image.blur > self._band:
            notes.append(
                f"The values within {image.blur:.3g} of the faces were averaged across the crack, and are left out."
            )
        for track, tip, each, is_good in zip(body.tracks, tips, sightings, good, strict=True):
            if each and is_good:
                notes += _fallen_back(track, tip, spacing)
                track = replace(track.extended(*tip), offset=tip.place - each.disc.tip)
            else:
                doubts.append(
                    f"Not trusted: this field does not place the tip that was last at {spot(track.tip)}. Its crack "
                    "may be closed, or the data bad there. The next step starts from that place again."
                )
            tracks.append(track)
        fit = replace(fit, trusted=fit.trusted and not doubts, warnings=(*doubts, *fit.warnings, *notes))
        return Outcome(fit, body.after(fit, tracks) if any(good) else start, any(good))

    def _unseen(self, body: Body) -> Outcome:
        """Hold the tips. A crack may be too faint to be sighted, and still open enough for a fit to place it."""
        aims, spacing = [self._held(body, track) for track in body.tracks], self.cloud.spacing
        held = self.hold(body)
        found = held.fracture()
        points = found[: len(aims)] if isinstance(found, list) else [found]
        if all(each.K_I and each.K_I_std and each.K_I > _CLEAR * each.K_I_std for each in points):
            fit, tips = body.fit(self._image, aims, True)
            if fit.trusted and all(tip.std < _LOOSEST * body.reach for tip in tips):
                tracks = [
                    track.extended(tip.place, max(tip.std, _FINEST * spacing), tip.ahead)
                    for track, tip in zip(body.tracks, tips, strict=True)
                ]
                return Outcome(fit, body.after(fit, tracks), True)
        places = " and ".join(spot(aim.tip) for aim in aims)
        note = (
            f"No open crack shows in this field, so the tip is held at {places}. The crack may be closed or "
            "unloaded, or its tip out of view."
        )
        return Outcome(replace(held, warnings=(note, *held.warnings)), body, False)


def _agrees(tip: FittedTip, seen: Sighting, reach: float) -> bool:
    return abs(tip.place - seen.disc.tip) < _ASTRAY * seen.disc.radius and tip.std < 2.5 * _LOOSEST * reach


def _has_turned(aim: Aim, tip: FittedTip) -> bool:
    return bool(len(aim.behind)) and abs(np.angle(aim.ahead / tip.ahead)) > max(_TURN_TO_REFIT, 0.7 * aim.std)


def _fallen_back(track: Track, tip: FittedTip, spacing: float) -> list[str]:
    if not (track.measured and track.progress(*tip) < 0 and abs(tip.place - track.tip) > spacing / 2):
        return []
    return [
        f"The tip seems to be at {spot(tip.place)}, behind {spot(track.tip)}, which it has reached before. The "
        "crack may be partly closed."
    ]
