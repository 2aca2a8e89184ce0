"""One step of a tracker: detect each tip, fit, and judge whether the tips have moved."""

import cmath
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.statistics.thresholds import OPEN_CRACK
from torchdmol.inverse.workflows.cracks.body import Body, FittedTip, Image
from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.detection import Detection, detect_tip
from torchdmol.inverse.workflows.cracks.finding import all_tips, placed
from torchdmol.inverse.workflows.cracks.tip_field import Disc
from torchdmol.inverse.workflows.cracks.track import Track, TrialCrack
from torchdmol.model.drawing.strokes import spot
from torchdmol.model.measurement import Measurement

_DETECTION_RADIUS = 24.0  # in spacings
_DETECTION_STD = 0.5  # spacings: the deviation of a detected tip
_LEAST_TIP_STD = 0.01  # spacings: no tip's place counts as better known than this
_MOST_TIP_SHIFT = 0.25  # of the detection's radius: a fit that ends further off has found something else
_MOST_TIP_STD = 0.03  # of the reach: a tip that is placed no better was not measured
_TURN_TO_REFIT = math.radians(0.5)
_PASSES = 3
_POOR_FIT_RATIO = 3.0  # a fit's noise over the last step's, above which the whole field is searched
_UNSETTLED = (
    "Not trusted: the crack's direction at its tip did not settle, and K_II depends on it. Look at the "
    "residual beside the faces."
)

AnyFit = Fit | SpecimenFit


class Outcome(NamedTuple):
    """One tracked step: its fit, the body for the next step, and whether any tip was measured."""

    fit: AnyFit
    body: Body
    measured: bool


class Follower:
    """Follows the tips in one field. ``noise`` is the level at the last step that measured a tip, or 0."""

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
    def all_tips(self) -> list[Detection]:
        """Every tip that a search of the whole field detects."""
        return all_tips(self.cloud, self._isotropic, self._band)

    def follow(self, body: Body) -> Outcome:
        """Detect and fit the tips: near their last places, and everywhere if that fails or fits poorly."""
        detections = [
            self._detect_near(body, track) or self._detect_anywhere(body, track) for track in body.tracks
        ]
        if not any(detections):
            return self._undetected(body)
        outcome = self._fit_from(body, detections)
        if outcome.measured and (
            outcome.fit.trusted or not 0 < _POOR_FIT_RATIO * self._noise < outcome.fit.noise_std
        ):
            return outcome
        others = [
            self._detect_anywhere(body, track) or seen
            for track, seen in zip(body.tracks, detections, strict=True)
        ]
        moves = [abs(a.disc.tip - b.disc.tip) for a, b in zip(detections, others, strict=True) if a and b]
        if max(moves) < 2 * self.cloud.spacing:
            return outcome
        return min(
            outcome, self._fit_from(body, others), key=lambda each: (not each.measured, each.fit.noise_std)
        )

    def hold(self, body: Body) -> AnyFit:
        """The fit with every tip where it last was."""
        return body.fit(self._image, [self._held(body, track) for track in body.tracks], False)[0]

    def _held(self, body: Body, track: Track) -> TrialCrack:
        return track.trial(track.tip, track.stds[-1], body.reach, self.cloud.spacing)._replace(tip=track.tip)

    def _detect_near(self, body: Body, track: Track) -> Detection | None:
        trial, usual = self._held(body, track), _DETECTION_RADIUS * self.cloud.spacing
        for radius in (usual, usual / 2, 2 * usual):
            seen = detect_tip(
                self.cloud, Disc(trial.tip - track.offset, trial.ahead, radius, self._band, True)
            )
            if seen and self._is_own(body, track, seen):
                return placed(self.cloud, seen, self._isotropic)
        return None

    def _detect_anywhere(self, body: Body, track: Track) -> Detection | None:
        own = [seen for seen in self.all_tips if self._is_own(body, track, seen)]
        return min(own, key=lambda seen: abs(seen.disc.tip - track.tip), default=None)

    def _is_own(self, body: Body, track: Track, seen: Detection) -> bool:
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

    def _fit_from(self, body: Body, detections: Sequence[Detection | None]) -> Outcome:
        """Fit from the detected tips, and add those that the fit bears out to their tracks."""
        initialised = (
            body if any(track.measured for track in body.tracks) else body.initialised(self.cloud, detections)
        )
        seen = [each for each in detections if each]
        image = replace(self._image, gap=max(s.gap for s in seen), blur=max(s.blurred_band for s in seen))
        fit, tips = self._fit(initialised, image, detections)
        tracks, doubts, notes = [], [], []
        if image.blur > self._band:
            notes.append(
                f"The values within {image.blur:.3g} of the faces are averages across the crack, and were "
                "left out."
            )
        for track, tip, each in zip(initialised.tracks, tips, detections, strict=True):
            if tip and each:
                notes += _retreat_warnings(track, tip, self.cloud.spacing)
                tracks.append(replace(track.extended(*tip), offset=tip.place - each.disc.tip))
            else:
                tracks.append(track)
                doubts.append(
                    f"Not trusted: this field does not place the tip that was last at {spot(track.tip)}. "
                    "Its crack may be closed, or the data bad there. The next step starts from that place."
                )
        fit = replace(fit, trusted=fit.trusted and not doubts, warnings=(*doubts, *fit.warnings, *notes))
        return Outcome(fit, initialised.after(fit, tracks), True) if any(tips) else Outcome(fit, body, False)

    def _fit(
        self, body: Body, image: Image, detections: Sequence[Detection | None]
    ) -> tuple[AnyFit, list[FittedTip | None]]:
        """Refit until the cracks' directions settle. A tip that strays from its detection is ``None``."""
        reach, spacing = body.reach, self.cloud.spacing
        trials = [
            track.trial(seen.disc.tip + track.offset, _DETECTION_STD * spacing, reach, spacing)
            if seen
            else self._held(body, track)
            for track, seen in zip(body.tracks, detections, strict=True)
        ]
        for _ in range(_PASSES):
            fit, fitted = body.fit(image, trials, True)
            tips = [
                self._floored(tip) if seen and _agrees(tip, seen, reach) else None
                for tip, seen in zip(fitted, detections, strict=True)
            ]
            trials = [
                track.trial(tip.place, tip.std, reach, spacing) if tip else trial
                for track, tip, trial in zip(body.tracks, tips, trials, strict=True)
            ]
            if not any(tip and _has_turned(trial, tip) for trial, tip in zip(trials, tips, strict=True)):
                return fit, tips
        return replace(fit, trusted=False, warnings=(_UNSETTLED, *fit.warnings)), tips

    def _floored(self, tip: FittedTip) -> FittedTip:
        return tip._replace(std=max(tip.std, _LEAST_TIP_STD * self.cloud.spacing))

    def _undetected(self, body: Body) -> Outcome:
        """Hold the tips, unless a crack that is too faint to detect has a significant K_I."""
        trials, held = [self._held(body, track) for track in body.tracks], self.hold(body)
        found = held.fracture()
        points = found[: len(trials)] if isinstance(found, list) else [found]
        if all(each.K_I and each.K_I_std and each.K_I / each.K_I_std > OPEN_CRACK for each in points):
            fit, tips = body.fit(self._image, trials, True)
            if fit.trusted and all(tip.std < _MOST_TIP_STD * body.reach for tip in tips):
                pairs = zip(body.tracks, map(self._floored, tips), strict=True)
                return Outcome(fit, body.after(fit, [track.extended(*tip) for track, tip in pairs]), True)
        places = " and ".join(spot(trial.tip) for trial in trials)
        note = (
            f"No open crack shows in this field, so the tip is held at {places}. The crack may be closed "
            "or unloaded, or its tip out of view."
        )
        return Outcome(replace(held, warnings=(note, *held.warnings)), body, False)


def _agrees(tip: FittedTip, seen: Detection, reach: float) -> bool:
    return (
        abs(tip.place - seen.disc.tip) < _MOST_TIP_SHIFT * seen.disc.radius
        and tip.std < _MOST_TIP_STD * reach
    )


def _has_turned(trial: TrialCrack, tip: FittedTip) -> bool:
    turn = abs(cmath.phase(trial.ahead / tip.ahead))
    return len(trial.behind) > 0 and turn > max(_TURN_TO_REFIT, 0.7 * trial.std)


def _retreat_warnings(track: Track, tip: FittedTip, spacing: float) -> list[str]:
    if not (track.measured and track.progress(*tip) < 0 and abs(tip.place - track.tip) > spacing / 2):
        return []
    return [
        f"The tip seems to be at {spot(tip.place)}, behind {spot(track.tip)}, which it has reached before. "
        "The crack may be partly closed."
    ]
