"""The joint fit. It starts afresh, since a coupon may leave its own stiffness undetermined."""

import math
from collections.abc import Sequence
from dataclasses import replace

import torch

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.checks import is_hindered
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.bodies.specimen.start import FIRST_INFLATION, loose_phases
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision, fit_and_revise
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Known, Phase
from torchdmol.inverse.workflows.coupons.axes import region_names
from torchdmol.inverse.workflows.coupons.model import JointModel
from torchdmol.model.series import Coupon


def loose_model(
    coupons: Sequence[Coupon],
    alone: Sequence[Misfit[SpecimenModel]],
    known: Sequence[Known | None],
    symmetry: str,
) -> JointModel:
    """With ``loose_phases``, from an isotropic stiffness of about the right size and each own geometry."""
    scales = [_log_scale(each) for each in alone if each.model.force]
    scale = sum(scales) / len(scales) if scales else float(coordinates.log_scale(alone[0].model.x[0]))
    models = tuple(
        replace(each.model, angle_deg=coupon.angle_deg) for each, coupon in zip(alone, coupons, strict=True)
    )
    return JointModel(region_names(coupons), loose_phases(known, symmetry, scale), models, scale)


def roughly(model: JointModel, data: Sequence[DataSet]) -> Misfit[JointModel]:
    """A fit from far away, whose first residuals are not taken for noise."""
    return settled(model, [replace(each, inflation=FIRST_INFLATION * each.inflation) for each in data], 0.2)


def settled(model: JointModel, data: Sequence[DataSet], tolerance: float = 1e-3) -> Misfit[JointModel]:
    """The best fit near a model, wherever that takes the geometries."""
    return fit_and_revise(model, data, [_follow_geometry], tolerance=tolerance, rounds=10).exact()


def _follow_geometry(misfit: Misfit[JointModel]) -> Revision[JointModel] | None:
    """Give every geometry new room. The points stay, so that the coupons' own χ² still compare."""
    if not is_hindered(misfit):
        return None
    try:
        coupons = tuple(replace(each, geometry=each.geometry.recentred()) for each in misfit.model.coupons)
    except InputError:  # a tip has run into an edge
        return None
    return Revision(replace(misfit.model, coupons=coupons), misfit.data)


def _log_scale(misfit: Misfit[SpecimenModel]) -> float:
    """That of the isotropic stiffness which carries the force with the same displacement of the cuts."""
    model = misfit.model
    plain = replace(
        model, phases=(Phase.near(coordinates.ordinary(), "isotropic"),) * len(model.phases), force=None
    )
    (term,) = Misfit.of(plain, misfit.data).terms
    carried = torch.dot(plain.body.force_of_nodes @ plain.body.shapes, term.amounts)
    assert model.force is not None
    return math.log(abs(model.force.value / float(carried)))
