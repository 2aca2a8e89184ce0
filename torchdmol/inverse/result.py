"""What an inversion reports, while it runs and when it ends."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Generic, NamedTuple, Protocol, TypeVar

import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import SolverError
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.cell.modes import Spectrum
from torchdmol.forward.cell.solution import Solution
from torchdmol.forward.fracture import Fracture, SingularPoint, fracture_parameters
from torchdmol.forward.fracture_errors import Found, read_alike, with_errors
from torchdmol.inverse.budget import (
    DIRECTION,
    UNDETERMINED,
    BudgetLine,
    Grade,
    added,
    budget_lines,
    grade_of,
    total,
)
from torchdmol.inverse.parameters.imperfection import Estimate as Estimate
from torchdmol.inverse.solve.termination import Termination
from torchdmol.model.domain import Domain
from torchdmol.model.material import Material
from torchdmol.model.materials import Materials
from torchdmol.model.measurement import Measurement
from torchdmol.model.specimen import Specimen
from torchdmol.model.stiffness import engineering_constants
from torchdmol.summary.answer import Answer, Summarised
from torchdmol.summary.samples import Constraint

MaterialT = TypeVar("MaterialT", Material, Materials)
SolutionT = TypeVar("SolutionT", Solution, BodySolution)


@dataclass(frozen=True)
class AdamResult(Brief, shown=("material", "iterations", "seconds")):
    """The first stage's own answer for one realization, sector by sector.

    Attributes:
        seconds: The time of the whole batch up to this realization's last step.
        objective: J at each step, ``(iterations,)``; likewise ``energy`` (J₀) and ``total_variation``.
        penalty, weight: The same for the penalty that was chosen, and its weight.
    """

    material: Material
    iterations: int
    seconds: float
    objective: Tensor
    energy: Tensor
    total_variation: Tensor
    penalty: Tensor
    weight: Tensor
    warnings: tuple[str, ...] = ()


class RefineStep(NamedTuple):
    """One accepted step of the refinement. ``stage`` is ``sectors``, ``phases``, ``regions`` or ``map``."""

    iteration: int
    stage: str
    misfit_rms: float
    material: Material | Materials


class Scatter(Protocol):
    """Perturbations of a fitted field, from which finite differences give the error bars of K and T."""

    @property
    def fields(self) -> Sequence[Spectrum]:
        """The modes of a field, and then of k others, each a small step from it."""

    @property
    def weights(self) -> Mapping[str, Tensor]:
        """The covariance ``(k, k)`` of the fit by source, in units of those steps."""


class Coefficients(Summarised, Generic[MaterialT]):
    """A material of P phases or regions, whose coefficients stand first in a ``covariance``.

    The covariance is the sum of the ``sources``, which the ``budget`` is drawn from.
    """

    material: MaterialT
    covariance: Tensor | None
    sources: Mapping[str, Tensor]
    plane: str
    curvature: Tensor | None = None  # see ``curvature_std``

    @property
    def std(self) -> Tensor | None:
        """The standard deviation of each coefficient, ``(P, 6)``."""
        stiffness = self.material.stiffness
        deviations = self._deviations(0, stiffness.numel())
        if deviations is None or self.curvature is None:
            return None if deviations is None else deviations.view_as(stiffness)
        return deviations.view_as(stiffness).hypot(self.curvature)

    @cached_property
    def budget(self) -> tuple[BudgetLine, ...]:
        """Where the error bars come from, largest first. The lines add in squares to half of the bound."""
        return budget_lines(*self._budgeted())

    @property
    def relative_bound(self) -> float | None:
        """2 Σ std / Σ |coefficient|; for K if the stiffness was given. ``None`` with no such error bars."""
        return 2 * math.hypot(*(line.relative_std for line in self.budget)) if self.budget else None

    @property
    def grade(self) -> Grade | None:
        """``good`` up to a bound of 3%, ``fair`` up to 10%, then ``poor``; ``failed`` if not trusted."""
        return grade_of(self.relative_bound, getattr(self, "trusted", None))

    def _budgeted(self) -> tuple[Tensor, dict[str, Tensor]]:
        """The values ``(n,)`` that the budget is about, and their variances by source."""
        values = self.material.stiffness.flatten()
        variances = {name: each.diagonal()[: len(values)] for name, each in self.sources.items()}
        if self.curvature is not None:
            variances = added(variances, {UNDETERMINED: self.curvature.flatten() ** 2})
        return values, variances

    def engineering_constants(self) -> list[dict[str, Estimate]]:
        """``E1, E2, G12, nu12`` along the principal axes of each phase, and ``angle_deg`` of axis 1.

        An isotropic phase has no axes, and gets the angle 0.
        """
        phases = []
        for index, stiffness in enumerate(self.material.stiffness):
            stiffness = stiffness.detach().requires_grad_()
            with torch.enable_grad():
                values = engineering_constants(stiffness, plane=self.plane)
            phases.append({name: self._estimate(value, stiffness, index) for name, value in values.items()})
        return phases

    def _answer(self) -> Answer:
        phases = self.engineering_constants()
        values = [{name: each.value for name, each in phase.items()} for phase in phases]
        stds = [{name: each.std for name, each in phase.items()} for phase in phases]
        return Answer(type(self).__name__, self, values, stds, ())

    def _estimate(self, value: Tensor, stiffness: Tensor, phase: int) -> Estimate:
        if self.covariance is None:
            return Estimate(float(value.detach()), None)
        (slope,) = torch.autograd.grad(value, stiffness, retain_graph=True)
        block = self.covariance[6 * phase : 6 * phase + 6, 6 * phase : 6 * phase + 6]
        return Estimate(float(value.detach()), float((slope @ block @ slope).clamp(min=0).sqrt()))

    def _deviations(self, first: int, last: int | None) -> Tensor | None:
        return None if self.covariance is None else self.covariance.diagonal()[first:last].clamp(min=0).sqrt()


@dataclass(frozen=True)
class BaseFit(Coefficients[MaterialT], Generic[MaterialT, SolutionT]):
    """What every fit to one measured field reports, for P phases or regions.

    Attributes:
        data: The points that the fit used, outliers left out. The camera's motion is taken out of the values.
        outliers: ``(K, 2)``, the points that were rejected.
        residual: ``data.values`` less the fitted values.
        covariance: It starts with the six coefficients of each phase in turn. Rows of what was held fixed are
            zero. ``None`` without refinement.
        noise_std: The noise per component, estimated from the residual.
        correlation_length: The distance over which the residual is correlated; ``None`` if it is white.
        identifiable: ``False`` if the data leaves some coefficient, or the scale, undetermined.
            ``None`` if that was not tested, as without refinement.
        free_combinations: The combinations of coefficients that are not identifiable, in words.
        relative: The scale is unknown, so the stiffness is given as ratios to a11 of the first phase.
        trusted: The error bars can be believed. If not, the warnings say why. ``None`` without refinement.
        termination: Why the last least-squares solve stopped. ``None`` without refinement.
        imperfections: The imperfections of the test that were fitted, by the names in docs/results.md.
        model: The engine's own form of the answer, from which further fields are fitted.
        inputs: That model with every imperfection free, and its data, for a joint fit.
    """

    material: MaterialT
    solution: SolutionT
    data: Measurement
    outliers: Tensor
    residual: Tensor
    covariance: Tensor | None
    noise_std: float
    correlation_length: float | None
    identifiable: bool | None
    free_combinations: tuple[str, ...]
    relative: bool
    warnings: tuple[str, ...]
    plane: str
    adam: AdamResult | None = None
    trusted: bool | None = None
    imperfections: Mapping[str, Estimate] = field(default_factory=dict)
    curvature: Tensor | None = field(default=None, repr=False, kw_only=True)
    sources: Mapping[str, Tensor] = field(default_factory=dict, repr=False, kw_only=True)
    termination: str | None = field(default=None, kw_only=True)
    model: Any = field(default=None, repr=False, kw_only=True)
    inputs: Any = field(default=None, repr=False, kw_only=True)

    @property
    def converged(self) -> bool | None:
        """Whether the last least-squares solve ended at a minimum. ``None`` without refinement."""
        return None if self.termination is None else Termination(self.termination).converged

    @property
    def misfit_rms(self) -> float:
        """The root mean square of the residual, per component."""
        return float(self.residual.square().mean().sqrt())

    def _tips(self) -> list[tuple[Fracture, Scatter | None]]:
        """The fracture parameters at each singular point, and what their error bars came from."""
        raise NotImplementedError

    @property
    def _is_given(self) -> bool:
        """Whether the whole stiffness was known, so that the answer is K."""
        return not (self.std is None or self.std.any() or self.relative)

    def _crack_tips(self) -> list[tuple[Fracture, Scatter]]:
        """The crack tips that have a K with error bars."""
        try:
            return [(tip, scatter) for tip, scatter in self._tips() if scatter and tip.K is not None]
        except SolverError:
            return []

    def _answer(self) -> Answer:
        tips = [vars(tip) for tip, _ in self._crack_tips()] if self._is_given else []
        return replace(super()._answer(), constraints=self._constraints(), tips=tips)

    def _constraints(self) -> tuple[Constraint, ...]:
        return () if self.model is None else self.model.stiffness.constraints

    def _budgeted(self) -> tuple[Tensor, dict[str, Tensor]]:
        """With the stiffness given, the budget is that of K_I and K_II at all tips."""
        if not self._is_given:
            return super()._budgeted()
        values: list[complex] = []
        variances: dict[str, Tensor] = {}
        tips = self._crack_tips()
        for number, (tip, scatter) in enumerate(tips):
            near = torch.view_as_real(
                torch.tensor(
                    [each.K for each in read_alike(tip, scatter.fields, None)], dtype=torch.complex128
                )
            )
            changes = torch.zeros(len(near) - 1, 2 * len(tips), dtype=near.dtype)
            changes[:, 2 * number : 2 * number + 2] = near[1:] - near[0]
            own = {name: (each.cpu() @ changes * changes).sum(0) for name, each in scatter.weights.items()}
            variances, values = added(variances, own), [*values, tip.K or 0]
        if tips:  # a tracker adds the uncertainty of each crack's direction
            stds = torch.tensor([(tip.K_I_std, tip.K_II_std) for tip, _ in tips], dtype=torch.float64)
            variances = added(variances, {DIRECTION: stds.flatten() ** 2 - total(variances)})
        return torch.view_as_real(torch.tensor(values, dtype=torch.complex128)).flatten(), variances


@dataclass(frozen=True)
class Fit(BaseFit[Material, Solution]):
    """The answer round one point.

    Attributes:
        material: The phases, which cover the span. On a closed domain the last edge is the first plus 360°.
        solution: The fitted field. Its domain carries the refined centre and faces.
        covariance: ``(7 P + 3, 7 P + 3)``: the coefficients, the P + 1 edges in degrees, and the centre.
    """

    scatter: Scatter | None = field(default=None, repr=False)

    @property
    def domain(self) -> Domain:
        """The domain about the fitted centre, between the fitted faces."""
        return self.solution.domain

    @property
    def edge_std_deg(self) -> Tensor | None:
        """The standard deviation of each of ``material.edges_deg``, ``(P + 1,)``."""
        return self._deviations(self.material.stiffness.numel(), -2)

    @property
    def center_std(self) -> Tensor | None:
        """The standard deviation of the centre, ``(2,)``; zero unless it was refined."""
        return self._deviations(-2, None)

    def fracture(self, *, reference_length: float = 1.0, reference_deg: float | None = None) -> Fracture:
        """``fracture_parameters`` of the fitted field, with the error bars that all its unknowns give."""
        found = fracture_parameters(
            self.solution, reference_length=reference_length, reference_deg=reference_deg
        )
        return _with_error_bars(found, self.scatter, reference_deg)

    def _tips(self) -> list[tuple[Fracture, Scatter | None]]:
        return [(self.fracture(), self.scatter)]


@dataclass(frozen=True)
class SpecimenFit(BaseFit[Materials, BodySolution]):
    """The answer for a whole specimen, with S singular points.

    Attributes:
        material: Each region's stiffness, in the data's axes.
        covariance: ``(6 P + 2 S, 6 P + 2 S)``: the coefficients, and the position of each singular point.
        symmetry: The class that each region was fitted in.
        scatters: One for each singular point, or ``None`` where there can be no error bars.
    """

    symmetry: tuple[str, ...] = ()
    scatters: tuple[Scatter | None, ...] = field(default=(), repr=False)

    @property
    def specimen(self) -> Specimen:
        """The drawing at its fitted place, with its fitted tips."""
        return self.solution.specimen

    def fracture(self, *, reference_length: float = 1.0) -> list[SingularPoint]:
        """``fracture_parameters`` of the fitted field, with the error bars that all its unknowns give."""
        points = fracture_parameters(self.solution, reference_length=reference_length)
        stds = self._deviations(self.material.stiffness.numel(), None)
        assert stds is not None
        return [
            replace(_with_error_bars(point, scatter, None), at_std=tuple(std))
            for point, scatter, std in zip(points, self.scatters, stds.view(-1, 2).tolist(), strict=True)
        ]

    def _tips(self) -> list[tuple[Fracture, Scatter | None]]:
        return list(zip(self.fracture(), self.scatters, strict=False))


def _with_error_bars(found: Found, scatter: Scatter | None, reference_deg: float | None) -> Found:
    """``with_errors``. The scatter's fields are costly, and a point that is not singular needs none."""
    if scatter is None or not found.intensities:
        return found
    return with_errors(found, scatter.fields, total(scatter.weights), reference_deg)


def parts_of(fit: BaseFit) -> dict[str, Any]:
    """A fit's fields by name, from which to make a fit of a subclass."""
    return {each.name: getattr(fit, each.name) for each in fields(fit)}
