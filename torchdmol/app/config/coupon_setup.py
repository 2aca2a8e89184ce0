"""One of several specimens. Its job's materials are given in their own axes, and turned into its data's."""

from functools import cached_property
from typing import Any

from torchdmol.app.config.specimen import SpecimenSetup
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.workflows.coupons.together import own_unknowns
from torchdmol.model.materials import Materials
from torchdmol.model.series import Coupon
from torchdmol.model.stiffness import rotate


class CouponSetup(SpecimenSetup):
    """The setup of one coupon, which need not have every region that the job names."""

    @cached_property
    def planned(self) -> Coupon:
        """The coupon for a plan: no data, and the load that would produce some."""
        return Coupon(self.body, self.true_load, None, **self._angles, **self.exclusions)

    @property
    def measured(self) -> Coupon:
        """The coupon with its data and load, as it is fitted."""
        data = self.noisy() if self.series is None else self.steps
        return Coupon(self.body, self.load, data, **self._angles, **self.exclusions)

    @cached_property
    def guess(self) -> Materials | None:
        """``material.phases`` as it was given."""
        phases = self.config.material.phases
        return None if phases is None else self._named(phases, "material.phases", "name")

    @cached_property
    def material(self) -> Materials | None:
        if self.guess is None:
            return None
        names = [name for name in self.guess.names if name in self.body.names] or self.guess.names
        turned = {name: rotate(self.guess[name], self.config.specimen.angle_deg) for name in names}
        return Materials.of(Materials(turned), self.body)

    @cached_property
    def unknowns(self) -> Unknowns:
        return own_unknowns(
            self.planned, SpecimenSetup(self.config).unknowns, self.config.data.is_synthetic()
        )

    @property
    def _angles(self) -> dict[str, Any]:
        return {name: getattr(self.config.specimen, name) for name in ("angle_deg", "angle_std_deg")}
