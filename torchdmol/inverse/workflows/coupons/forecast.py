"""The error bars that planned tests would give."""

import math
from collections.abc import Sequence
from dataclasses import replace

from torchdmol.errors import InputError
from torchdmol.inverse.bodies.specimen.problem import SpecimenProblem, known_by_region
from torchdmol.inverse.bodies.specimen.synthetic import true_misfit
from torchdmol.inverse.budget import NOISE, total
from torchdmol.inverse.parameters.stiffness import Stiffness
from torchdmol.inverse.settings import Unknowns
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.statistics.covariance import prior_sources
from torchdmol.inverse.stiffness import coordinates
from torchdmol.inverse.stiffness.phase import Phase
from torchdmol.inverse.synthetic import synthesize
from torchdmol.inverse.workflows.coupons.answer import answer, require_scale
from torchdmol.inverse.workflows.coupons.axes import own_unknowns, region_names
from torchdmol.inverse.workflows.coupons.model import JointModel, turned
from torchdmol.inverse.workflows.coupons.result import Forecast
from torchdmol.model.materials import Materials
from torchdmol.model.series import Coupon
from torchdmol.model.stiffness import rotate
from torchdmol.threads import single_threaded

_IN_CLASS = 1e-3  # the distance of the guess's coordinates from those that the unknowns allow


@single_threaded
def predict_errors(
    coupons: Sequence[Coupon],
    guess: Materials,
    noise_std: float | Sequence[float],
    *,
    points: int = 10_000,
    unknowns: Unknowns | None = None,
) -> Forecast:
    """The Cramér-Rao bound for one image of each coupon, with every imperfection free that a fit would free.

    Args:
        coupons: The planned tests, each with a load as for ``synthesize``. Their data is not used.
        guess: The stiffness of each region, in the material's axes.
        noise_std: Per component and independent from point to point; one length, or one for each coupon.
        points: The number of data points on each coupon.
    """
    names, unknowns = region_names(coupons), unknowns or Unknowns()
    noises = list(noise_std) if isinstance(noise_std, Sequence) else [noise_std] * len(coupons)
    if len(noises) != len(coupons) or not all(0 < noise < math.inf for noise in noises):
        raise InputError("A forecast needs a positive noise level: one for all coupons, or one for each.")
    if not isinstance(guess, Materials) or set(guess.names) != set(names) or guess.stiffness.ndim != 2:
        raise InputError(f"The guess must be Materials for the regions {', '.join(names)}, with no batch.")
    x = [coordinates.log(guess[name].cpu()) for name in names]
    phases = tuple(map(Phase.near, x, [unknowns.first_symmetry] * len(x), known_by_region(names, unknowns)))
    for name, row, phase in zip(names, x, phases, strict=True):
        if (phase.x - row).norm() > _IN_CLASS:
            raise InputError(f"The guess for {name} contradicts material.symmetry or material.known.")
    models, data, has_scale = [], [], False
    for coupon, noise in zip(coupons, noises, strict=True):
        truth = Materials(
            {name: rotate(guess[name].detach().cpu(), coupon.angle_deg) for name in coupon.specimen.names}
        )
        field = synthesize(coupon.specimen, truth, coupon.load, points=points)
        problem = SpecimenProblem(
            coupon.specimen, coupon.load, field, own_unknowns(coupon, unknowns), **coupon.exclusions
        )
        misfit, has_scale = true_misfit(problem, truth), has_scale or problem.has_scale
        models.append(turned(misfit.model, coupon, is_synthetic=True))
        data.append(replace(misfit.data[0], assumed_variance=noise**2))
    require_scale(has_scale)
    model = JointModel(names, Stiffness.about(phases, float(coordinates.log_scale(x[0]))), tuple(models))
    information = Misfit.of(model, data).exact().information([noise**2 for noise in noises])
    gain = posterior(model, information)
    priors = prior_sources(model, gain)
    return Forecast(**answer(model, {NOISE: gain - total(priors), **priors}, unknowns.plane, coupons))
