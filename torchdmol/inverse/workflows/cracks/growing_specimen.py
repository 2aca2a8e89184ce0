"""A specimen whose cracks grow."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from torchdmol.errors import InputError
from torchdmol.inverse.api import fit_field
from torchdmol.inverse.bodies.specimen.usable import reach_of
from torchdmol.inverse.result import SpecimenFit, parts_of
from torchdmol.inverse.workflows.cracks.body import FittedTip, Image
from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.detection import Detection
from torchdmol.inverse.workflows.cracks.moving_domain import GIVEN_STD
from torchdmol.inverse.workflows.cracks.result import TrackedSpecimenFit
from torchdmol.inverse.workflows.cracks.track import Track, TrialCrack, corners
from torchdmol.model.drawing.strokes import as_complex, as_pairs, spot, unit
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import Specimen


@dataclass(frozen=True)
class GrowingSpecimen:
    """The tracker's ``Body`` for a whole specimen, whose drawn cracks grow.

    Attributes:
        motion: The a and b of a z + b, which place the drawing in the data. They are fitted until a crack has
            grown: its track is in the data's coordinates, and must not move with the drawing.
    """

    given: Specimen
    material: Material | Materials
    load: Load
    options: Mapping[str, Any]
    tracks: tuple[Track, ...] = ()
    motion: tuple[complex, complex] = (1 + 0j, 0j)

    def at_given_tips(self) -> "GrowingSpecimen":
        """A copy with a track started at each tip of the drawing."""
        plan, std = self.given.plan, np.array([0.02 * self.reach])
        tracks = [
            Track(
                plan.vertices[[wedge.vertex]],
                std,
                -np.exp(1j * wedge.rays[0].angle),
                GIVEN_STD,
                len(wedge.rays) > 2,
            )
            for wedge in (tip.wedge for tip in self.given.tips)
        ]
        return replace(self, tracks=tuple(tracks))

    @cached_property
    def reach(self) -> float:
        """The approximate distance that the modelled part extends from a tip."""
        return reach_of(self.given)

    def initialised(self, cloud: Cloud, detections: Sequence[Detection | None]) -> "GrowingSpecimen":
        """The body unchanged: the drawing gives the cracks better than a first detection does."""
        return self

    def fit(
        self, image: Image, trials: Sequence[TrialCrack], free: bool
    ) -> tuple[SpecimenFit, list[FittedTip]]:
        """Fit one step's field with the cracks drawn to the trial tips, which are ``free`` or held."""
        options = {**self.options, "refine_tips": free}
        options["exclude_faces"] = max(options.get("exclude_faces", 0.0), image.blur)
        if not free or any(len(trial.behind) for trial in trials):
            options["refine_placement"] = False
        fit = fit_field(
            self._drawn(trials), self.material, load_at(self.load, image.force), image.measurement, **options
        )
        assert fit.covariance is not None
        variances = fit.covariance.diagonal()[fit.material.stiffness.numel() :].view(-1, 2).mean(1).tolist()
        tips = [
            FittedTip(
                complex(*cell.domain.center),
                variance**0.5,
                np.exp(0.5j * (cell.domain.start + cell.domain.stop)),
            )
            for cell, variance, _ in zip(fit.solution.cells, variances, trials, strict=False)
        ]
        stds = tuple(trial.std if len(trial.behind) else 0.0 for trial in trials)
        return TrackedSpecimenFit(**parts_of(fit), direction_stds=stds), tips

    def after(self, fit: SpecimenFit, tracks: Sequence[Track]) -> "GrowingSpecimen":
        """The body for the next step, with the new tracks and the fitted placement of the drawing."""
        (turn, shift), (old_turn, old_shift) = fit.model.geometry.motion(), self.motion
        tracks = [replace(track, heading=turn * track.heading) for track in tracks]
        return replace(self, tracks=tuple(tracks), motion=(turn * old_turn, turn * old_shift + shift))

    def state(self) -> dict[str, Any]:
        """The tracks and the drawing's placement as plain lists and numbers, for a checkpoint."""
        return {"tracks": [track.state() for track in self.tracks], "motion": as_pairs(self.motion).tolist()}

    def restored(self, state: dict[str, Any]) -> "GrowingSpecimen":
        """The body restored from a saved ``state``."""
        if len(state["tracks"]) != len(self.tracks):
            raise InputError("The saved state is that of a specimen with another number of crack tips.")
        turn, shift = map(complex, as_complex(state["motion"]))
        return replace(self, tracks=tuple(map(Track.of, state["tracks"])), motion=(turn, shift))

    def _drawn(self, trials: Sequence[TrialCrack]) -> Specimen:
        """The drawing in its place, with each crack drawn on to its tip."""
        drawing = self.given if self.motion == (1, 0) else self.given.placed(*self.motion)
        cracks = list(drawing.cracks)
        for tip, track, trial in zip(self.given.tips, self.tracks, trials, strict=True):
            order = 1 if tip.end else -1
            *before, end = drawing.cracks[tip.crack][::order]
            if track.straight:
                way = unit(end - before[-1])
                grown = np.array([end + way * ((trial.tip - end) / way).real])
            else:
                grown = np.r_[
                    trial.behind[((trial.behind - before[-1]) / (end - before[-1])).real > 0.2], trial.tip
                ]
            cracks[tip.crack] = np.r_[cracks[tip.crack][::order][:-1], grown][::order]
        drawn = drawing.revised(cracks=[corners(crack) for crack in cracks])
        if len(drawn.tips) != len(trials):
            places = " or ".join(spot(trial.tip) for trial in trials)
            raise InputError(
                f"The crack's tip at {places} has left the modelled part. Widen specimen.window."
            )
        return drawn


def load_at(load: Load, force: float | None) -> Load:
    """The load with one step's reading of the load cell, if there is a section to check it on."""
    if force is None or not load.cells:
        return load
    return load.with_force(force, load.force_std) if force else Load("measured")
