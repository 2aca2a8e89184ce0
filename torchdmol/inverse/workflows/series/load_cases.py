"""One specimen under several loads: each field is fitted alone, and then all to one stiffness."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations

import torch
from torch import Tensor

from torchdmol.inverse.bodies.problem import Problem
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.budget import added, total
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.procedure.quantities import Quantities
from torchdmol.inverse.procedure.report import assembled
from torchdmol.inverse.ratios import specimen_as_ratios
from torchdmol.inverse.result import SpecimenFit
from torchdmol.inverse.solve.blocks import ParameterBlock
from torchdmol.inverse.solve.gauss_newton import WORTH_A_MOVE, unbounded_reduction
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import Model, replaced
from torchdmol.inverse.solve.revision import Revision, fit_and_revise
from torchdmol.inverse.statistics.assessment import Assessment
from torchdmol.inverse.statistics.bias import scale_sources
from torchdmol.inverse.statistics.core import within
from torchdmol.inverse.statistics.jackknife import QuantitiesOfInterest
from torchdmol.inverse.statistics.nuisance import insignificant, overrule_priors
from torchdmol.inverse.statistics.thresholds import DECISION, HOLDING_RISE, chi_squared
from torchdmol.numerics import identity


@dataclass(frozen=True, eq=False)
class LoadCases(Model):
    """Several fields of one specimen: the ``first``'s model, and the additive blocks of the ``others``."""

    first: SpecimenModel
    others: tuple[tuple[ParameterBlock, ...], ...]

    @classmethod
    def of(cls, models: Sequence[SpecimenModel], resultants: Tensor) -> "LoadCases":
        """Join the fields' models. A reading takes the sign of its largest entry in ``resultants (k, c)``."""
        first, loads = (
            models[0].on_level(max(each.geometry.meshed.level for each in models)),
            [each.load for each in models],
        )
        if first.load:
            signs = torch.stack([each.sign * torch.ones_like(resultants[0]) for each in loads if each])
            first = first.with_blocks(
                replace(first.load, sign=signs.gather(0, resultants.abs().argmax(0)[None])[0])
            )
        others = (
            tuple(replace(block, name=_own(k, block.name)) for block in model.extras if block.is_additive)
            for k, model in enumerate(models[1:], 1)
        )
        return cls(first, tuple(others))

    @cached_property
    def blocks(self) -> tuple[ParameterBlock, ...]:
        """All parameter blocks. The first field's lead, so that its unknowns keep their places."""
        return (*self.first.blocks, *(block for own in self.others for block in own))

    @property
    def like(self) -> Tensor:
        """A tensor of the model's type and device."""
        return self.first.like

    def with_blocks(self, *blocks: ParameterBlock) -> "LoadCases":
        """The model with these blocks in place of those of the same names."""
        return LoadCases(self.first.with_blocks(*blocks), tuple(replaced(own, blocks) for own in self.others))

    def limits(self) -> dict[str, Tensor]:
        """The bounds of the geometry's next step."""
        return self.first.limits()

    def part(self, index: int) -> tuple[SpecimenModel, Tensor]:
        """One field's model, and the map ``(Q′, Q)`` to its own Q′ unknowns from all."""
        shared = (block for block in self.first.extras if not block.is_additive)
        model = replace(self.first, extras=(*shared, *self.others[index - 1])) if index else self.first
        return model, torch.cat([self.layout.selector(block.name) for block in model.blocks])


def fit_load_cases(problem: Problem[SpecimenModel], fits: Sequence[SpecimenFit]) -> SpecimenFit:
    """The answer for all ``fits``, with the field and the K of the first, whose ``problem`` it is."""
    data = [fit.inputs.data[0] for fit in fits]
    model = LoadCases.of([fit.inputs.model for fit in fits], torch.stack([each.resultants for each in data]))
    joint = _settled(model, [within(each, model.first) for each in data])
    first = _first(joint)
    quantities, size = Quantities.of(first, problem.has_scale), first.model.layout.size
    (readout,), watched = quantities.of_interest
    readouts = [readout, *(readout.new_zeros(0, len(term.coefficients)) for term in joint.terms[1:])]
    to_first = torch.block_diag(joint.model.part(0)[1], identity(watched.shape[1] - size, watched))
    of_interest = QuantitiesOfInterest(readouts, watched @ to_first)
    assessment = Assessment.of(_as_if_alone(joint), of_interest)
    sources = added(
        assessment.sources, scale_sources(joint, readouts, [fit.inputs.scale_errors for fit in fits])
    )
    held, _, uncorrected = insignificant(joint, total(sources), of_interest, HOLDING_RISE)
    model = joint.model.with_blocks(*held)
    last = _first(_settled(model, [within(each, model.first) for each in joint.data])) if held else first
    own = {name: to_first @ each @ to_first.T for name, each in added(sources, uncorrected).items()}
    fit = assembled(
        problem, first, last, quantities, assessment, to_first @ total(sources) @ to_first.T, own, held
    )
    doubts = [each for one in fits for each in one.warnings if each.startswith("Not trusted")]
    doubts += _disagreements(fits)
    fit = replace(
        fit, trusted=fit.trusted and not doubts, warnings=tuple(dict.fromkeys([*doubts, *fit.warnings]))
    )
    return fit if problem.has_scale else specimen_as_ratios(fit)


def _as_if_alone(joint: Misfit[LoadCases]) -> Misfit[LoadCases]:
    """Each residual less what a fit to its field alone would absorb, as the tests of a residual assume.

    That part is noise unless the fields disagree, which ``_disagreements`` tests.
    """
    left = (term.jacobian.unexplained(term.residual[..., None])[..., 0] for term in joint.terms)
    return replace(
        joint, terms=tuple(replace(term, residual=each) for term, each in zip(joint.terms, left, strict=True))
    )


def _disagreements(fits: Sequence[SpecimenFit]) -> list[str]:
    """A warning if two of the single fits differ by more than their error bars allow: Wald's test."""
    for one, other in combinations(fits, 2):
        assert one.covariance is not None and other.covariance is not None
        gap = (one.material.stiffness - other.material.stiffness).flatten()
        spread = (one.covariance + other.covariance)[: len(gap), : len(gap)]
        inverse = torch.linalg.pinv(spread, rtol=1e-9, hermitian=True)
        if gap @ inverse @ gap > chi_squared(max(float((inverse @ spread).trace()), 1), DECISION):
            return [
                "Not trusted: the stiffness depends on the ratio of the load cells. Check each cell's "
                "calibration and preload, and that no step has yielded."
            ]
    return []


def _settled(model: LoadCases, data: Sequence[DataSet]) -> Misfit[LoadCases]:
    return fit_and_revise(model, data, [_follow_geometry, overrule_priors], tolerance=1e-3, rounds=10).exact()


def _follow_geometry(misfit: Misfit[LoadCases]) -> Revision[LoadCases] | None:
    """Give the geometry new room, if a lack of it hinders the fit."""
    if unbounded_reduction(misfit) <= WORTH_A_MOVE:
        return None
    first = replace(misfit.model.first, geometry=misfit.model.first.geometry.anchored())
    return Revision(replace(misfit.model, first=first), misfit.data)


def _first(joint: Misfit[LoadCases]) -> Misfit[SpecimenModel]:
    return replace(Misfit.of(joint.model.first, joint.data[:1]).exact(), termination=joint.termination)


def _own(index: int, name: str) -> str:
    return f"{name} under load {index + 1}"
