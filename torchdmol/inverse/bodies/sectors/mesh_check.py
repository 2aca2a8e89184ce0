"""Whether the mesh is fine enough for the data."""

from torch import Tensor

from torchdmol.forward.cell.meshing import LEVELS
from torchdmol.inverse.bodies.sectors.model import SectorModel
from torchdmol.inverse.solve.misfit import Misfit
from torchdmol.inverse.solve.revision import Revision
from torchdmol.inverse.statistics.noise import discount

_MESH_SQUARES = 40.0  # the χ² that discretisation error may add
_MESH_BIAS = 0.1  # the squared number of standard deviations by which it may move the answer


def refine_mesh(misfit: Misfit[SectorModel]) -> Revision[SectorModel] | None:
    """Go to the next mesh if it would change the misfit, or the answer, by enough to matter."""
    model, variances = misfit.model, misfit.working_variances
    if model.level + 1 == len(LEVELS):
        return None
    finer = Misfit.of(model.next_level, misfit.data)
    if model.load.measured:
        excess, to_blame = finer.gain_over(misfit), False
    else:
        errors = _differences(misfit, finer)
        squares = misfit.norm(errors, variances)
        left = [t.jacobian.unexplained(e[..., None]) for t, e in zip(misfit.terms, errors, strict=True)]
        excess = max(squares / _MESH_SQUARES, (squares - misfit.norm(left, variances)) / _MESH_BIAS)
        to_blame = squares >= 0.01 * misfit.chi_squared(variances)
    # Structure that the mesh is not to blame for makes a finer one pointless.
    if excess < 1 or (not to_blame and excess < discount(finer, model.candidate.domain.mean_radius())):
        return None
    return Revision(model.next_level, misfit.data)


def mesh_errors(misfit: Misfit[SectorModel]) -> list[Tensor]:
    """The change ``(N, 2)`` that the next mesh would make to each residual.

    There is none for a measured boundary, where the change is mostly noise that the finer one fits.
    """
    if misfit.model.load.measured:
        return []
    return _differences(misfit, Misfit.of(misfit.model.next_level, misfit.data))


def _differences(misfit: Misfit[SectorModel], other: Misfit[SectorModel]) -> list[Tensor]:
    return [new.residual - old.residual for old, new in zip(misfit.terms, other.terms, strict=True)]
