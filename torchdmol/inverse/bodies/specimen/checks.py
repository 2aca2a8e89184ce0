"""Whether the mesh and the points still suit a fit to a specimen."""

from dataclasses import replace

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.geometry import LEVELS
from torchdmol.inverse.bodies.specimen.model import SpecimenModel
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.jacobian import pseudo_inverse
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.core import on_its_points
from torchdmol.inverse.statistics.covariance import assess
from torchdmol.inverse.statistics.noise import discount

_SQUARES = 0.02  # of the whole χ²: what the mesh's error may add
_BIAS = 0.25  # the squared number of standard deviations by which it may move the answer
_WORTH_A_MOVE = 0.5  # the fall in χ² that the geometry promises beyond its room


def refine_mesh(misfit: Misfit[SpecimenModel]) -> Revision[SpecimenModel] | None:
    """Go to the next mesh if it would move the answer, or follow the cuts better, by more than a trifle.

    Most of a mesh's error mimics a change of stiffness, and leaves no trace in the residual. So the next mesh
    is fitted to this one's own field, which has no noise, and shows how far the answer would move.
    """
    whole, misfit = misfit, misfit.sample()
    (term,), geometry, more = misfit.terms, misfit.model.geometry, whole.count / misfit.count
    if geometry.meshed.level + 1 == len(LEVELS):
        return None
    model, data = misfit.model.on_level(geometry.meshed.level + 1), term.data
    fitted = data.all_values.masked_scatter(data.used[:, None], data.values - term.residual)
    try:
        copy = Misfit.of(model, [replace(data, all_values=fitted)])
    except InputError:  # past the limit on its size
        return None
    variances = misfit.inflated(misfit.working_variances)
    pull = copy.negative_gradient(variances)
    shift = posterior(model, copy.information(variances)) @ pull
    bias = more * float(pull @ shift)
    if bias >= _BIAS:  # perhaps only in what the noise on the cuts seems to determine
        bias = min(bias, more * float(shift @ pseudo_inverse(assess(misfit), 1e-12) @ shift))
    if bias < _BIAS and copy.rms**2 < _SQUARES * variances[0]:
        finer = Misfit.of(model, misfit.data)
        if (gain := finer.gain_over(misfit)) < 1 or gain < discount(finer, geometry.reach):
            return None
    return Revision(model, whole.data)


def follow_geometry(misfit: Misfit[SpecimenModel]) -> Revision[SpecimenModel] | None:
    """Choose the points and the mesh anew; see ``Geometry.following``."""
    model = misfit.model
    try:
        geometry = model.geometry.following(is_hindered(misfit))
        if geometry is None or not len(geometry.meshed.mesh):
            return None
    except InputError:  # a tip has run into an edge; it stays, and the verdict sees what that leaves
        return None
    return on_its_points(misfit, replace(model, geometry=geometry))


def is_hindered(misfit: Misfit[M]) -> bool:
    """Whether a step with no bounds promises a gain that is worth new room."""
    model, variances = misfit.model, misfit.inflated(misfit.working_variances)
    downhill = model.prior().negative_gradient + misfit.negative_gradient(variances)
    return float(downhill @ posterior(model, misfit.information(variances)) @ downhill) > _WORTH_A_MOVE
