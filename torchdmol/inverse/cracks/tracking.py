"""``CrackTracker``: the fits of successive steps, each starting from the last."""

from typing import Any

from torchdmol.inverse.api import fit_field
from torchdmol.inverse.cracks.finding import find_crack
from torchdmol.inverse.result import Fit, SpecimenFit
from torchdmol.model.domain import Domain
from torchdmol.model.drawing.strokes import as_complex, as_pairs
from torchdmol.model.load import Load
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen


class CrackTracker:
    """Follows the tips of a domain or a specimen through a series."""

    def __init__(
        self,
        body: Any,
        material: Any,
        *,
        load: Load | None = None,
        radius: float | None = None,
        **options: Any,
    ) -> None:
        self._body, self._material, self._radius, self._options = body, material, radius, options
        self._load = load or Load("measured")

    def fit(self, measurement: Measurement, force: float | None = None) -> Fit | SpecimenFit:
        """Fit the next step."""
        body, options = self._body, dict(self._options)
        if isinstance(body, Specimen):
            whole = fit_field(body, self._material, self._load, measurement, **options)
            self._body = body.revised(cracks=whole.specimen.cracks)
            return whole
        if body is None:
            found = find_crack(measurement, material=self._material)
            body = Domain(self._radius or found.radius, center=found.center, span_deg=found.span_deg)
        options["refine_center"] = options.get("refine_center") is not False
        fit = fit_field(body, self._material, self._load, measurement, **options)
        self._body = body.moved(fit.domain.center)
        return fit

    def state_dict(self) -> dict[str, Any]:
        """Plain lists and numbers."""
        body = self._body
        if isinstance(body, Specimen):
            return {"cracks": [as_pairs(crack).tolist() for crack in body.cracks]}
        return {"disc": body and [*body.center, *body.span_deg, body.mean_radius()]}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        """Go on from a ``state_dict``."""
        if "cracks" in state:
            self._body = self._body.revised(cracks=[as_complex(crack) for crack in state["cracks"]])
        elif disc := state["disc"]:
            self._body = Domain(disc[4], center=disc[:2], span_deg=disc[2:4])
