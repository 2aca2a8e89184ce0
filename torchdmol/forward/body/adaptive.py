"""The mesh of a specimen for a tolerance.

Three orders are solved on one triangulation, and the highest is returned. With d₁ and d₂ the differences of
their strains on a triangle, its error is taken as d₂ min(2, 3.2 d₂/d₁): the convergence goes on as it began,
with a margin for a clamped corner, where it slows down. The triangles that hold most of the error are halved.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from torch import Tensor

from torchdmol.errors import InputError, SolverError
from torchdmol.forward.body.mesh import BodyMesh
from torchdmol.forward.body.solution import BodySolution
from torchdmol.forward.body.triangulation import Triangulation
from torchdmol.forward.polynomials import gauss
from torchdmol.model.drawing.arrays import as_array
from torchdmol.model.drawing.strokes import spot
from torchdmol.numerics import batch_max, largest

_TIGHTEST, _TIGHT = 1e-6, 1e-4  # tolerances: the least, and that below which the orders are higher
_ROUNDS = 40
_MARGIN, _SLOWEST = 3.2, 2.0
_MARKED_SHARE = 0.05  # of the worst triangle's squared error
_RADIAL_POINTS = 5
_ROUNDING = 1e-9  # of the largest displacement: an error that always passes, as a rigid motion has no strain


def solve_to_tolerance(
    on: Callable[[BodyMesh], BodySolution], layout: Triangulation, tolerance: float
) -> BodySolution:
    """Refine ``layout`` until the relative L² error of the strain meets the tolerance, in all of a batch."""
    if not _TIGHTEST <= tolerance < 1:
        raise InputError(
            f"On a specimen, solver.tolerance must lie between {_TIGHTEST:g} and 1; got {tolerance}."
        )
    order = 4 if tolerance >= _TIGHT else 6
    for _ in range(_ROUNDS):
        low, middle, fine = (on(BodyMesh.of(layout, order + step)) for step in (-2, 0, 2))
        before, last = _differences(low, middle, tolerance), _differences(middle, fine, tolerance)
        factors = (_MARGIN**2 * last / (before + 1e-300)).clamp(max=_SLOWEST**2)
        shares = (factors * last).reshape(-1, len(fine.mesh))
        squares, total = as_array(batch_max(shares.amax(0))), largest(shares.sum(1))
        if (error := math.sqrt(total)) <= tolerance:
            return replace(fine, error_estimate=error)
        worst = layout.points[layout.corners[squares.argmax()]].mean()
        layout = layout.refined(
            squares >= min(_MARKED_SHARE * squares.max(), max(tolerance**2 / 8, squares.mean()))
        )
    raise SolverError(
        f"The strain's error is still {error:.1e}, most of it at {spot(worst)}, where the load or a support "
        "makes the field singular. Raise solver.tolerance, or spread the load."
    )


def _differences(coarse: BodySolution, fine: BodySolution, tolerance: float) -> Tensor:
    """Squared relative strain difference ``(..., T)`` per triangle, adjacent cell elements included."""
    mesh = fine.mesh
    gaps, sizes = _squares(coarse.rule_strain(mesh), fine.rule_strain(), mesh.rule[1])
    for low, high, owner in zip(coarse.cells, fine.cells, mesh.owners, strict=True):
        angular, radial = gauss(mesh.order, high.mesh.device), gauss(_RADIAL_POINTS, high.mesh.device)
        phi, root = high.mesh.angles(angular.nodes)[..., None], (radial.nodes + 1) / 2  # s = root²
        points = high.domain.point(root**2, phi).flatten(1, 2)
        areas = high.domain.radius(phi) ** 2 * (high.mesh.halves[:, None] * angular.weights)[..., None]
        gap, size = _squares(
            low.strain(points), high.strain(points), (areas * radial.weights * root**3).flatten(1)
        )
        gaps, sizes = gaps.index_add(-1, owner, gap), sizes.index_add(-1, owner, size)
    rounding = (_ROUNDING / tolerance) ** 2 * fine.nodal.detach().square().amax(-1, keepdim=True) + 1e-300
    return gaps / (sizes.sum(-1, keepdim=True) + rounding)


def _squares(coarse: Tensor, fine: Tensor, areas: Tensor) -> tuple[Tensor, Tensor]:
    """∫ ε:ε of the difference of two strains ``(..., T, Q, 3)``, and of the second, on each element."""
    weights = areas[..., None] * areas.new_tensor([1, 1, 0.5])
    gap, size = ((part.detach().square() * weights).sum((-1, -2)) for part in (fine - coarse, fine))
    return gap, size
