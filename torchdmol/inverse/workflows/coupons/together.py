"""Several coupons, each fitted alone with all its checks, and then fitted to one stiffness."""

from collections.abc import Sequence
from typing import Any

import torch
from scipy.special import chdtrc
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.api import invert
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.problem import known_by_region
from torchdmol.inverse.budget import MISMATCH, UNDETERMINED, added, total
from torchdmol.inverse.parameters.cutting_angle import CuttingAngle
from torchdmol.inverse.parameters.imperfection import Estimate, Imperfection
from torchdmol.inverse.parameters.stiffness import STIFFNESS
from torchdmol.inverse.result import SpecimenFit
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.assessment import Assessment
from torchdmol.inverse.statistics.bias import scale_sources
from torchdmol.inverse.statistics.core import within
from torchdmol.inverse.statistics.jackknife import QuantitiesOfInterest
from torchdmol.inverse.statistics.nuisance import confounded, insignificant
from torchdmol.inverse.statistics.symmetry import simplest_classes
from torchdmol.inverse.statistics.thresholds import DECISION, HOLDING_RISE
from torchdmol.inverse.workflows.coupons.answer import answer, require_scale
from torchdmol.inverse.workflows.coupons.axes import own_unknowns, region_names
from torchdmol.inverse.workflows.coupons.classes import Rival, in_classes
from torchdmol.inverse.workflows.coupons.fitter import fit_roughly, loose_model, settled
from torchdmol.inverse.workflows.coupons.model import JointModel
from torchdmol.inverse.workflows.coupons.result import Agreement, JointFit
from torchdmol.inverse.workflows.series.result import SeriesFit
from torchdmol.inverse.workflows.series.run import invert_series
from torchdmol.model.measurement import Measurement
from torchdmol.model.series import Coupon
from torchdmol.threads import single_threaded


@single_threaded
def invert_together(coupons: Sequence[Coupon], *, unknowns: Unknowns | None = None) -> JointFit:
    """Fit one stiffness for each region to all coupons. ``unknowns`` is in the material's own axes."""
    region_names(coupons)
    fits: list[SpecimenFit | SeriesFit] = []
    for number, coupon in enumerate(coupons, 1):
        fields = [step.data for step in coupon.data] if isinstance(coupon.data, Sequence) else [coupon.data]
        is_synthetic = all(isinstance(field, Measurement) and field.synthetic for field in fields)
        options: dict[str, Any] = {
            "unknowns": own_unknowns(coupon, unknowns, is_synthetic),
            **coupon.exclusions,
        }
        try:
            if coupon.data is None:
                raise InputError("It has no data.")
            if isinstance(coupon.data, Measurement):
                fits.append(invert(coupon.specimen, coupon.load, coupon.data, **options))
            else:
                fits.append(invert_series(coupon.specimen, coupon.load, coupon.data, **options))
        except InputError as error:
            raise InputError(f"Coupon {number}: {error}") from None
    return combine(coupons, fits, unknowns)


def combine(
    coupons: Sequence[Coupon], fits: Sequence[SpecimenFit | SeriesFit], unknowns: Unknowns | None
) -> JointFit:
    """``invert_together``, from each coupon's own fit, whose points, mesh and noise it keeps."""
    unknowns = unknowns or Unknowns()
    series = tuple(fit if isinstance(fit, SeriesFit) else None for fit in fits)
    singles = tuple(fit for each in fits if isinstance(fit := getattr(each, "fit", each), SpecimenFit))
    require_scale(not all(fit.relative for fit in singles))
    alone: list[Misfit[SpecimenModel]] = [Misfit.of(fit.inputs.model, fit.inputs.data) for fit in singles]
    notes: list[str] = []
    names, data = region_names(coupons), [each.data[0] for each in alone]
    known = known_by_region(names, unknowns)
    synthetic = [fit.inputs.is_synthetic for fit in singles]
    loose = fit_roughly(loose_model(coupons, alone, known, unknowns.symmetry, synthetic), data)
    classes: Sequence[str] = [unknowns.first_symmetry] * len(names)
    misfit, rivals = in_classes(loose, classes, known, data, unknowns.plane)
    sources, of_interest = _assessed(misfit, singles)
    agreement = _agreement(misfit, alone)
    if unknowns.symmetry == "auto":
        model = misfit.model
        spread = model.tangent @ total(sources) @ model.tangent.T
        classes, notes = simplest_classes(names, model.stiffness.phases, spread)
        misfit, rivals = in_classes(misfit, classes, known, data, unknowns.plane)
        sources, of_interest = _assessed(misfit, singles)
    if not agreement.agree:
        sources = added(sources, {MISMATCH: total(sources) * (agreement.chi_squared / agreement.freedom - 1)})
    model, covariance = misfit.model, total(sources)
    angles, angle_notes = _angles(model, covariance)
    notes += confounded(model, covariance, model.tangent) + angle_notes
    held, _, uncorrected = insignificant(misfit, covariance, of_interest, HOLDING_RISE)
    found = answer(model, added(sources, uncorrected), unknowns.plane, coupons)
    if not found["free_combinations"]:
        found = _with_rivals(found, rivals)
    doubts = _doubts(singles, agreement) + misfit.termination.doubts
    found |= {"material": _held(misfit, held).material, "warnings": (*doubts, *found["warnings"], *notes)}
    symmetry = tuple(phase.reported_symmetry for phase in model.stiffness.phases)
    return JointFit(
        **found,
        symmetry=symmetry,
        trusted=not doubts,
        agreement=agreement,
        fits=singles,
        series=series,
        termination=misfit.termination.value,
        angles_deg=angles,
    )


def _assessed(
    misfit: Misfit[JointModel], singles: Sequence[SpecimenFit]
) -> tuple[dict[str, Tensor], QuantitiesOfInterest]:
    tangent = misfit.model.tangent
    of_interest = QuantitiesOfInterest([], tangent[tangent.norm(dim=1) > 1e-9])
    unmodelled = scale_sources(misfit, [], [fit.inputs.scale_errors for fit in singles])
    return added(Assessment.of(misfit, of_interest).sources, unmodelled), of_interest


def _angles(model: JointModel, covariance: Tensor) -> tuple[tuple[Estimate, ...], list[str]]:
    """Each coupon's cutting angle, and the warnings about them."""
    angles, notes = [], []
    for block in (block for block in model.blocks if isinstance(block, CuttingAngle)):
        own = covariance[model.layout[block.name], model.layout[block.name]]
        angles += list(block.estimates(own).values()) or [Estimate(block.stated, 0.0)]
        notes += block.warnings(own)
    return tuple(angles), notes


def _with_rivals(found: dict[str, Any], rivals: Sequence[Rival]) -> dict[str, Any]:
    """The answer, marked as not identifiable if it has rivals. Error bars widen to put each 2σ from it."""
    sources = found["sources"]
    for rival in rivals:
        half = (rival.coefficients - found["material"].stiffness).flatten() / 2
        sources = added(sources, {UNDETERMINED: torch.outer(half, half)})
    return found | {
        "sources": sources,
        "covariance": total(sources),
        "free_combinations": tuple(f"a change to {rival.description}" for rival in rivals),
        "warnings": tuple(rival.warning for rival in rivals),
    }


def _agreement(misfit: Misfit[JointModel], alone: Sequence[Misfit[SpecimenModel]]) -> Agreement:
    """A score test: what χ² each coupon would gain by one linear step from the joint fit, were it free.

    The coupon's own fit is no measure of that. Where its stiffness is undetermined, it strays to whichever
    one fits the most noise.
    """
    gain = 0.0
    for data, model, single in zip(misfit.data, misfit.model.models, alone, strict=True):
        freed, prior = Misfit.of(model, [data]), model.prior
        variances = single.fitting_variances
        descent = prior.negative_gradient + freed.negative_gradient(variances)
        gain += float(descent @ pseudo_inverse(prior.hessian + freed.information(variances), 1e-12) @ descent)
    own_counts = [each.layout.count(STIFFNESS) for each in misfit.model.models]
    freedom = max(sum(own_counts) - misfit.model.layout.count(STIFFNESS), max(own_counts), 1)
    chance = float(chdtrc(freedom, gain))
    return Agreement(gain, freedom, chance, chance > DECISION)


def _held(misfit: Misfit[JointModel], held: Sequence[Imperfection]) -> JointModel:
    if not held:
        return misfit.model
    model = misfit.model.with_blocks(*held)
    return settled(model, list(map(within, misfit.data, model.coupons))).model


def _doubts(singles: Sequence[SpecimenFit], agreement: Agreement) -> list[str]:
    doubts = [
        f"Not trusted: coupon {number} is not trusted by itself. See its own warnings."
        for number, fit in enumerate(singles, 1)
        if not fit.trusted
    ]
    if not agreement.agree:
        doubts.append(
            f"Not trusted: the coupons disagree. One stiffness for all raises χ² by "
            f"{agreement.chi_squared:.3g}, where chance gives about {agreement.freedom}. The error bars are "
            "widened to match. Check each angle_deg, force and thickness, and state load.force_std and "
            "specimen.thickness_std."
        )
    return doubts
