"""The joint fit. It starts afresh, since a coupon may leave its own stiffness undetermined."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch

from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.readings import matched
from torchdmol.inverse.bodies.specimen.start import FIRST_INFLATION, loose_phases
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.parameters.stiffness import Stiffness
from torchdmol.inverse.solve.gauss_newton import WORTH_A_MOVE, unbounded_reduction
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision, fit_and_revise
from torchdmol.inverse.statistics.nuisance import overrule_priors
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Known, Phase
from torchdmol.inverse.workflows.coupons.axes import region_names
from torchdmol.inverse.workflows.coupons.model import JointModel, turned
from torchdmol.model.series import Coupon


def loose_model(
    coupons: Sequence[Coupon],
    alone: Sequence[Misfit[SpecimenModel]],
    known: Sequence[Known | None],
    symmetry: str,
    synthetic: Sequence[bool],
) -> JointModel:
    """A joint model with ``loose_phases`` of about the right size, and each coupon's own geometry."""
    scales = [
        _log_scale(each)
        for each in alone
        if each.model.load and torch.as_tensor(each.data[0].resultants).any()
    ]
    scale = (
        sum(scales) / len(scales) if scales else float(coordinates.log_scale(alone[0].model.stiffness.x[0]))
    )
    models = tuple(map(turned, (each.model for each in alone), coupons, synthetic))
    return JointModel(
        region_names(coupons), Stiffness.about(loose_phases(known, symmetry, scale), scale), models
    )


def fit_roughly(model: JointModel, data: Sequence[DataSet]) -> Misfit[JointModel]:
    """A coarse fit from a distant start, whose first residuals are not taken for noise."""
    return settled(model, [replace(each, inflation=FIRST_INFLATION * each.inflation) for each in data], 0.2)


def settled(model: JointModel, data: Sequence[DataSet], tolerance: float = 1e-3) -> Misfit[JointModel]:
    """The best fit near a model, wherever that takes the geometries."""
    return fit_and_revise(
        model, data, [_follow_geometry, overrule_priors], tolerance=tolerance, rounds=10
    ).exact()


def _follow_geometry(misfit: Misfit[JointModel]) -> Revision[JointModel] | None:
    """Give every geometry new room. The points stay, so that the coupons' own χ² still compare."""
    if unbounded_reduction(misfit) <= WORTH_A_MOVE:
        return None
    coupons = tuple(replace(each, geometry=each.geometry.anchored()) for each in misfit.model.coupons)
    return Revision(replace(misfit.model, coupons=coupons), misfit.data)


def _log_scale(misfit: Misfit[SpecimenModel]) -> float:
    """The log scale of the isotropic stiffness that carries the load when the cuts move the same."""
    model, given = misfit.model, misfit.data[0].resultants
    phases = (Phase.near(coordinates.ordinary(), "isotropic"),) * len(model.names)
    additive = tuple(block for block in model.extras if block.is_additive)
    (term,) = Misfit.of(replace(model, stiffness=Stiffness.about(phases), extras=additive), misfit.data).terms
    body = field_of(term).body
    assert model.load is not None and given is not None
    carried = body.resultants @ body.shapes @ term.coefficients
    return math.log(model.load.factor / matched(model.geometry.meshed.sections, given, carried)[0])
