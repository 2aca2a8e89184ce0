"""Finite rigid rotation, which small-strain theory would read as a uniform shrinking of θ²/2."""

from dataclasses import replace

import torch
from torch import Tensor

from torchdmol.errors import InputError
from torchdmol.inverse.observation.data import DataSet
from torchdmol.inverse.solve.estimator import posterior
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.model import M
from torchdmol.inverse.solve.revision import Revision

_NOISE_FLOOR = 1e-4  # of the deformation: better data is not chased with finer meshes or more phases


def linearise_rotation(points: Tensor, values: Tensor, fitted: Tensor) -> Tensor:
    """Replace the best finite rotation in ``values (..., N, 2)`` by an infinitesimal one of the same angle.

    The rotation is that of the points in the mask ``fitted (N,)``.
    """
    before = torch.view_as_complex((points - points[fitted].mean(0)).contiguous())
    shift = values[..., fitted, :].mean(-2, keepdim=True)
    after = before + torch.view_as_complex((values - shift).contiguous())
    angle = (after * before.conj())[..., fitted].sum(-1, keepdim=True).angle()
    return shift + torch.view_as_real(after * torch.exp(-1j * angle) - before * (1 - 1j * angle))


def choose_rotation(misfit: Misfit[M]) -> Revision[M] | None:
    """The check that takes the rotation as finite, as in a test, or linear, whichever fits better.

    A change δ of the values changes the least sum of squares by δᵀ(2r + δ − B β̂(δ)), for the residual r and
    the linear unknowns' fit B β̂. The two are compared after one linearised step of the other unknowns.
    """
    variances = misfit.fitting_variances
    for index, (term, variance) in enumerate(misfit.weighed(variances)):
        data = term.data
        if data.other_values is None:
            continue
        change = data.whitened(data.other_values[data.used] - data.values)[..., None]
        if change.square().sum() < 0.1 * misfit.working_variances[index]:
            continue
        rise = (change * (2 * term.residual[..., None] + term.linear.unexplained(change))).sum()
        if misfit.model.layout.size:
            pull = term.jacobian.columns.adjoint(change)[:, 0]
            descent = misfit.model.prior.negative_gradient + misfit.negative_gradient(variances)
            rise -= (
                pull
                @ posterior(misfit.model, misfit.information(variances))
                @ (2 * descent + pull / variance)
            )
        if rise < 0:
            swapped = list(misfit.data)
            swapped[index] = replace(data, all_values=data.other_values, other_values=None)
            return Revision(misfit.model, swapped)
    return None


def without_rigid_motion(points: Tensor, values: Tensor) -> Tensor:
    """``values (N, 2)`` less the translation and the small rotation that fit them best."""
    place, moved = (torch.view_as_complex((part - part.mean(0)).contiguous()) for part in (points, values))
    angle = (moved * place.conj()).sum().imag / place.abs().square().sum()
    return torch.view_as_real(moved - 1j * angle * place)


def deformation_size(points: Tensor, values: Tensor) -> float:
    """The root mean square, per component, of ``values (N, 2)`` less their rigid motion."""
    return float(without_rigid_motion(points, values).square().mean().sqrt())


def with_floor(data: DataSet, other_values: Tensor | None) -> DataSet:
    """The data set with a noise floor from the size of its deformation, and with ``other_values``."""
    least = (_NOISE_FLOOR * deformation_size(data.points, data.values)) ** 2
    if not least > 1e-30 * data.spread:
        raise InputError("The data shows a rigid motion and no deformation, so it cannot tell the stiffness.")
    return replace(data, least_variance=least, other_values=other_values)
