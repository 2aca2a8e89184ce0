"""A change of temperature since the reference image: the uniform expansion u = ε x, free of stress."""

from dataclasses import dataclass

from torch import Tensor

from torchdmol.inverse.parameters.imperfection import (
    Estimate,
    Experiment,
    Imperfection,
    estimates,
    in_every_fit,
)

USUAL_STD = 1e-5  # half a kelvin on aluminium, or one on steel


@dataclass(frozen=True, eq=False, kw_only=True)
class ThermalStrain(Imperfection):
    """A thermal expansion about ``origin (2,)``. Its strain ε is ``stated`` plus the value."""

    is_additive = True
    origin: Tensor
    stated: float

    def displacement(self, points: Tensor) -> Tensor:
        """The expansion u ``(N, 2)`` at ``points (N, 2)``."""
        return (self.stated + self.values) * (points - self.origin)

    def displacement_jacobian(self, points: Tensor) -> Tensor:
        """The derivative ``(N, 2, 1)`` of u by the value."""
        return (points - self.origin)[..., None]

    def estimates(self, covariance: Tensor) -> dict[str, Estimate]:
        """The estimate of the thermal strain ε."""
        return estimates(self.labels, self.stated + self.values, covariance.diagonal().sqrt())


@in_every_fit
def stated_temperature(experiment: Experiment) -> ThermalStrain:
    """The strain that the user states. By default it is uncertain in a real test, and exact in any other."""
    std = experiment.unknowns.thermal_strain_std
    std = USUAL_STD * experiment.is_real if std is None else std
    return ThermalStrain(
        name="thermal expansion",
        source="temperature",
        free=std > 0,
        unit=10 * std,
        values=experiment.origin.new_zeros(1),
        std=std,
        can_be_overruled=True,
        labels=("thermal_strain",),
        origin=experiment.origin,
        stated=experiment.unknowns.thermal_strain,
    )
