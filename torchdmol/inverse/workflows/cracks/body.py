"""What a tracker asks of the body whose tips it follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.detection import Detection
from torchdmol.inverse.workflows.cracks.track import Track, TrialCrack
from torchdmol.model.measurement import Measurement


class FittedTip(NamedTuple):
    """A fitted tip: its position, the deviation of each coordinate, and the crack's direction in the fit."""

    place: complex
    std: float
    ahead: complex


@dataclass(frozen=True)
class Image:
    """One step's field.

    Attributes:
        cloud: ``None`` if the tips are not sought.
        gap, blur: The largest half-widths among the detected tips; see ``Detection``.
    """

    measurement: Measurement
    force: float | None
    cloud: Cloud | None = None
    gap: float = 0.0
    blur: float = 0.0


class Body(Protocol):
    """A body whose crack tips are tracked. It is immutable, so a step that fails leaves no trace."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        """The track of each crack tip."""

    @property
    def reach(self) -> float:
        """About how far the modelled part extends from a tip."""

    def initialised(self, cloud: Cloud, detections: Sequence[Detection | None]) -> Self:
        """The body with its cracks' directions initialised from the first detection of their tips."""

    def fit(
        self, image: Image, trials: Sequence[TrialCrack], free: bool
    ) -> tuple[Fit | SpecimenFit, list[FittedTip]]:
        """Fit one step's field from the trial cracks, with the tips ``free`` or held."""

    def after(self, fit: Any, tracks: Sequence[Track]) -> Self:
        """The body for the next step, after this ``fit`` and with these ``tracks``."""

    def state(self) -> dict[str, Any]:
        """The body's state as plain lists and numbers, for a checkpoint."""

    def restored(self, state: dict[str, Any]) -> Self:
        """The body restored from a saved ``state``."""
