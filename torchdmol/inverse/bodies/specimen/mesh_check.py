"""Whether a specimen's mesh is fine enough for the data."""

from dataclasses import replace

from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.meshed import FIRST_CHECKED_LEVEL, LEVELS
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.covariance import assess, undetermined
from torchdmol.inverse.statistics.noise import discount
from torchdmol.inverse.statistics.pattern import find_pattern
from torchdmol.inverse.stiffness.coordinates import without_scaling

_SQUARES = 0.02  # of the whole χ²: what the mesh's error may add
_STILL = 0.8  # the share of a pattern that the next mesh may leave, if the mesh is to blame for it
_BIAS = 0.25  # the squared number of standard deviations by which it may move the answer


def refine_mesh(misfit: Misfit[SpecimenModel]) -> Revision[SpecimenModel] | None:
    """Go to the next mesh if it would move the answer, or follow the cuts better, by enough to matter.

    Most of a mesh's error mimics a change of stiffness, and leaves no trace in the residual. So the next mesh
    is fitted to this one's own field, which has no noise, and shows how far the answer would move.

    Where the residual has a pattern, the next mesh must remove much of it. A wrong model gets no finer mesh.
    One whose pattern passes for noise drifts to an extreme, undetermined stiffness, and is refined only once.
    """
    whole, misfit = misfit, misfit.sample()
    (term,), geometry = misfit.terms, misfit.model.geometry
    more = float((term.data.covered & ~term.data.rejected).sum()) / len(term.residual)
    if geometry.meshed.level + 1 == len(LEVELS):
        return None
    model, data = misfit.model.on_level(geometry.meshed.level + 1), term.data
    fitted = data.all_values.masked_scatter(data.used[:, None], data.values - term.unweighted_residual)
    is_correlated = data.inflation > 1
    if is_correlated and (pattern := find_pattern(misfit)):
        finer = Misfit.of(model, misfit.data)
        left = find_pattern(finer) if finer.rms > _STILL * misfit.rms else None
        return None if left and left.height > _STILL * pattern.height else _going_on(whole, finer)
    copy, variances = Misfit.of(model, [replace(data, all_values=fitted)]), misfit.fitting_variances
    pull = term.jacobian.columns.adjoint(copy.terms[0].residual[..., None])[:, 0] / variances[0]
    shift = posterior(model, misfit.information(variances)) @ pull
    bias = more * float(pull @ shift)
    if bias >= _BIAS:  # perhaps only in what the noise on the cuts seems to determine
        covariance, tangent = assess(misfit), without_scaling(model.tangent)
        bias = min(bias, more * float(shift @ pseudo_inverse(covariance, 1e-12) @ shift))
        is_adrift = is_correlated and undetermined(tangent @ covariance @ tangent.T).numel()
        if is_adrift and geometry.meshed.level > FIRST_CHECKED_LEVEL:
            return None
    if bias < _BIAS and copy.rms**2 < _SQUARES * variances[0]:
        (own,) = copy.terms  # its columns and their factors serve for the measured values too
        own = replace(own, data=data, field=replace(field_of(own), data=data))
        finer = Misfit(model, (own.refitted().corrected(),))
        if (gain := finer.gain_over(misfit)) < 1 or gain < discount(finer, geometry.reach):
            return None
    return _going_on(whole, copy)


def _going_on(misfit: Misfit[SpecimenModel], finer: Misfit[SpecimenModel]) -> Revision[SpecimenModel]:
    """The revision to the finer model. Its trial is held until the next fit has shared its factors."""
    misfit.terms[0].findings["finer"] = finer
    return Revision(finer.model, misfit.data)
