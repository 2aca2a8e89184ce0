"""What several coupons report together."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from torch import Tensor

from torchdmol.inverse.result import Coefficients, Estimate, SpecimenFit
from torchdmol.inverse.solve.termination import Termination
from torchdmol.inverse.workflows.series.result import SeriesFit
from torchdmol.model.load import Load
from torchdmol.model.materials import Materials
from torchdmol.model.specimen import Specimen
from torchdmol.summary.answer import Answer
from torchdmol.summary.samples import Constraint


class Agreement(NamedTuple):
    """The rise in χ² when the coupons must share one stiffness, and its p-value, ``chance``."""

    chi_squared: float
    freedom: int
    chance: float
    agree: bool


class Drawing(NamedTuple):
    """A specimen, the section and the force of its load, and the direction of the material's x axis."""

    specimen: Specimen
    load: Load
    angle_deg: float = 0.0


@dataclass(frozen=True)
class Forecast(Coefficients[Materials]):
    """The stiffness of P regions in the material's axes, with the error bars that some coupons give it.

    Attributes:
        covariance: ``(6 P, 6 P)``, over the stiffness coefficients.
        free_combinations: The combinations of coefficients that are not identifiable, in words.
        constraints: The class of each region, and what is known of it.
        drawings: What the figures show of each coupon.
    """

    material: Materials
    covariance: Tensor
    plane: str
    free_combinations: tuple[str, ...]
    warnings: tuple[str, ...]
    curvature: Tensor | None = field(default=None, repr=False, kw_only=True)
    sources: Mapping[str, Tensor] = field(default_factory=dict, repr=False, kw_only=True)
    constraints: tuple[Constraint, ...] = field(default=(), kw_only=True)
    drawings: tuple[Drawing, ...] = field(default=(), kw_only=True)

    @property
    def identifiable(self) -> bool:
        """Whether every coefficient is determined."""
        return not self.free_combinations

    @property
    def relative_std(self) -> float:
        """Σ std / Σ |coefficient|: one figure to choose a test by."""
        assert self.std is not None
        return float(self.std.sum() / self.material.stiffness.abs().sum())

    def _answer(self) -> Answer:
        return replace(super()._answer(), constraints=self.constraints)


@dataclass(frozen=True)
class JointFit(Forecast):
    """The stiffness of P regions in the material's axes, fitted to several measured coupons.

    Attributes:
        symmetry: The class that each region was fitted in.
        trusted: Whether every coupon is trusted, and they agree.
        termination: Why the joint least-squares solve stopped.
        angles_deg: The angle at which each coupon was cut. One that was held has the deviation 0.
        fits, series: Each coupon by itself, in its own data's axes; and its series, if it has one.
    """

    symmetry: tuple[str, ...]
    trusted: bool
    agreement: Agreement
    fits: tuple[SpecimenFit, ...]
    series: tuple[SeriesFit | None, ...]
    termination: str
    angles_deg: tuple[Estimate, ...] = ()

    @property
    def converged(self) -> bool:
        """Whether the joint solve ended at a minimum."""
        return Termination(self.termination).converged
