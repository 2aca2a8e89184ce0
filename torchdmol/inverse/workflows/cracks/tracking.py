"""``CrackTracker``: the fits of a series' steps in turn, each starting from the tips of the last."""

from dataclasses import replace
from typing import Any, Unpack

from torchdmol.errors import InputError
from torchdmol.inverse.api import FieldOptions, fit_field
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.inverse.workflows.cracks.body import Body
from torchdmol.inverse.workflows.cracks.finding import is_isotropic, strongest
from torchdmol.inverse.workflows.cracks.following import Follower
from torchdmol.inverse.workflows.cracks.growing_specimen import GrowingSpecimen, load_at
from torchdmol.inverse.workflows.cracks.moving_domain import MovingDomain
from torchdmol.model.domain import Domain
from torchdmol.model.load import Load
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen


class CrackTracker:
    """Follows cracks in a known material as they grow and turn.

    Args:
        body: A ``Domain`` round the first step's tip, whose outline moves with it; a ``Specimen``, whose
            cracks grow; or ``None``, to find the tip. The phases of a material are then in the data's axes.
        load: By default the boundary is measured.
        radius: The radius of the domain round a tip that is found. By default it suits each step.
        options: As for ``fit_field``. With ``refine_center=False`` for a domain, or ``refine_tips=False``
            for a specimen, the tips stay. The faces follow the tip's path, and are fitted only with
            ``refine_faces=True``.
    """

    def __init__(
        self,
        body: Domain | Specimen | None,
        material: Material | Materials,
        *,
        load: Load | None = None,
        radius: float | None = None,
        **options: Unpack[FieldOptions],
    ) -> None:
        if radius is not None and body is not None:
            raise InputError(
                "A radius is for a tip that is to be found. A domain or a specimen has its own size."
            )
        self._given, self._material, self._options = body, material, options
        self._load, self._noise = load or Load("measured"), 0.0
        self._stays = options.get("refine_tips" if isinstance(body, Specimen) else "refine_center") is False
        self._body: Body
        if isinstance(body, Specimen):
            self._body = GrowingSpecimen(body, material, self._load, options).at_given_tips()
            return
        if not (isinstance(material, Material) and isinstance(body, Domain | None)):
            raise InputError("CrackTracker takes a Domain or None with a Material, or else a Specimen.")
        if not (self._load.measured or (self._stays and body)):
            raise InputError("To follow a tip, the boundary must move with it: set load.boundary=measured.")
        shape = body if radius is None else Domain(radius, span_deg=(-180, 180))
        moving = MovingDomain(shape, material, self._load, options)
        self._body = moving.at_given_tip() if body and body.is_crack else moving

    def fit(self, measurement: Measurement, force: float | None = None) -> Fit | SpecimenFit:
        """Fit the next step. If that fails, the tracker stays as it was.

        Where no open crack shows, the tips are held, their deviations are zero, and a warning says so.

        Args:
            force: The load cell's reading, which a specimen with a ``load.section`` checks.

        Raises:
            NoCrackError: If no tip was given, and none has been found yet.
        """
        body, notes = self._body, list[str]()
        if self._given is not None and (self._stays or not body.tracks):
            return self._as_given(measurement, force)
        follower = Follower(
            measurement,
            force,
            isotropic=is_isotropic(self._material),
            exclude_faces=self._options.get("exclude_faces", 0.0),
            noise=self._noise,
        )
        if isinstance(body, MovingDomain) and not body.tracks:
            found = strongest(follower.cloud, follower.all_tips)
            body, notes = body.at_found_tip(found), list(found.warnings)
        elif self._stays:
            return follower.hold(body)
        fit, body, measured = follower.follow(body)
        if measured:
            self._body, self._noise = body, fit.noise_std
        return replace(fit, warnings=(*fit.warnings, *notes))

    def state_dict(self) -> dict[str, Any]:
        """All that the next step depends on, as plain lists and numbers whose count does not grow."""
        return {**self._body.state(), "noise": self._noise}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from the ``state_dict`` of a tracker that was made with the same arguments."""
        try:
            self._body, self._noise = self._body.restored(state), float(state["noise"])
        except (KeyError, TypeError, IndexError):
            raise InputError("The saved state is not that of a tracker for this kind of body.") from None

    def _as_given(self, measurement: Measurement, force: float | None) -> Fit | SpecimenFit:
        """Fit the body as it was given, where nothing grows: the tips stay, or there is no crack."""
        given, material, options = self._given, self._material, self._options
        if isinstance(given, Specimen):
            return fit_field(given, material, load_at(self._load, force), measurement, **options)
        assert given is not None and isinstance(material, Material)
        options = options | {"refine_center": not self._stays}
        return fit_field(given, material, self._load, measurement, **options)
