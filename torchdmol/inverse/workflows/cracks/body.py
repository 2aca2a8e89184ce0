"""What a tracker asks of the body whose tips it follows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.cracks.cloud import Cloud
from torchdmol.inverse.workflows.cracks.sighting import Sighting
from torchdmol.inverse.workflows.cracks.track import Aim, Track
from torchdmol.model.measurement import Measurement


class FittedTip(NamedTuple):
    """Its place, the deviation of each coordinate, and the direction that the fit drew the crack in."""

    place: complex
    std: float
    ahead: complex


@dataclass(frozen=True)
class Image:
    """One step's field.

    Attributes:
        cloud: ``None`` if the tips are not sought.
        gap, blur: The largest of those sighted; see ``Sighting``.
    """

    measurement: Measurement
    force: float | None
    cloud: Cloud | None = None
    gap: float = 0.0
    blur: float = 0.0


class Body(Protocol):
    """Nothing is changed in place, so a step that fails leaves no trace."""

    @property
    def tracks(self) -> tuple[Track, ...]:
        """One for each tip."""

    @property
    def reach(self) -> float:
        """About how far the modelled part extends from a tip."""

    def begun(self, cloud: Cloud, sightings: Sequence[Sighting | None]) -> Self:
        """With what the first sight of the tips tells of the cracks behind them."""

    def fit(self, image: Image, aims: Sequence[Aim], free: bool) -> tuple[Fit | SpecimenFit, list[FittedTip]]:
        """With the tips free or held."""

    def after(self, fit: Any, tracks: Sequence[Track]) -> Self:
        """The body for the next step."""

    def state(self) -> dict[str, Any]:
        """Plain lists and numbers."""

    def restored(self, state: dict[str, Any]) -> Self:
        """From ``state``."""
