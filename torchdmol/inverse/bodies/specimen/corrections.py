"""Small additions to a specimen's field, whose shapes follow from a first fit and whose sizes are unknown.

Finite strain. With H = ∇u, a law that is linear in Green's strain adds H σ + C : ½HᵀH to the nominal stress.
Of that, S = C : ½ε² + ½(ε σ + σ ε) depends on the measure of strain, and the rest comes from rotation. The
fields that balance the two, with no change in the load, are added with a factor each. That of rotation is 1
in any real specimen. That of S is 1 for Green's strain, 0 for the engineering strain and −1 for the
logarithmic one. Both are 0 in a linear simulation.

Subset averaging. An affine DIC subset of width d gives the mean of the field over it, which is u + c ∇²u with
c = d²/24. Beside a hole that looks much like another radius or another stiffness.
"""

from dataclasses import dataclass

import torch
from scipy.spatial import KDTree
from torch import Tensor

from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.sensitivity import second_order
from torchdmol.inverse.bodies.specimen.space import fingerprint
from torchdmol.inverse.budget import FINITE_STRAIN, SUBSETS
from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.misfit import Term

_FINITE_STRAIN_STDS = (1.0, 2 / 3)  # Green's strain changes a plain strip's modulus by 1.5 times its strain
_SUBSET_STD = 5**2 / 24  # in squared spacings: a subset is about five of those wide
_STENCIL = 0.02  # of the reach: wide enough to bridge the sides of the elements
_KEPT, _AT_A_TIME = 3, 2**17  # sets of points; and points


class Tabulated:
    """Fields of ``values (N, 2, k)`` at ``points (N, 2)``. Any other point takes that of the nearest."""

    def __init__(self, points: Tensor, values: Tensor) -> None:
        self.tree, self._values, self._known = KDTree(points.numpy()), values, dict[bytes, Tensor]()

    def __call__(self, points: Tensor) -> Tensor:
        """The fields ``(K, 2, k)`` at ``points (K, 2)``. Cached, as each step asks for the same points."""
        if (values := self._known.pop(key := fingerprint(points), None)) is None:
            values = self._values[self.tree.query(points.numpy())[1]]
        self._known = dict([*self._known.items()][1 - _KEPT :]) | {key: values}
        return values


@dataclass(frozen=True, eq=False, kw_only=True)
class Correction(Imperfection):
    """Adds its k values times the fields of a ``shape``, which stays as it is."""

    is_additive = True
    optional: bool = True
    shape: Tabulated

    def displacement(self, points: Tensor) -> Tensor:
        """The correction ``(N, 2)`` at ``points (N, 2)``."""
        return self.shape(points) @ self.values

    def displacement_jacobian(self, points: Tensor) -> Tensor:
        """The derivative ``(N, 2, k)`` of the correction by its values, which is the ``shape``."""
        return self.shape(points)


def finite_strain(term: Term, points: Tensor) -> Correction:
    """The block of the two factors, from a fitted term, for ``points (N, 2)`` of its specimen."""
    field = field_of(term)
    fields, resultants = second_order(field.body, field.solution)
    if field.load:
        fields = fields - field.body.shape_fields @ field.body.load_basis[0] @ resultants
    values = torch.cat([field.body.space.locate(part).read(fields) for part in points.split(_AT_A_TIME)])
    return Correction(
        name=FINITE_STRAIN,
        source=FINITE_STRAIN,
        unit=2.0,
        values=fields.new_zeros(2),
        std=fields.new_tensor(_FINITE_STRAIN_STDS),
        labels=("finite_rotation_factor", "finite_strain_factor"),
        shape=Tabulated(points, values),
    )


def subset_averaging(term: Term, points: Tensor) -> Correction:
    """The block of the subset-averaging coefficient c. ∇²u is a central difference within the material."""
    field = field_of(term)
    widest = _STENCIL * field.geometry.reach
    steps = (field.geometry.edge_distance(points, 2 * widest)[:, None] / 2).clamp(min=widest / 20)
    ways = points.new_tensor([[1, 0], [-1, 0], [0, 1], [0, -1]])
    around = sum((field.at(points + steps * way) for way in ways), -4 * field.at(points))
    shape = Tabulated(points, (around / steps**2)[..., None])
    spacing = float(
        torch.from_numpy(shape.tree.query(points[:: 1 + len(points) // 500].numpy(), [3])[0]).median()
    )
    return Correction(
        name=SUBSETS,
        source=SUBSETS,
        unit=4 * _SUBSET_STD * spacing**2,
        values=points.new_zeros(1),
        std=_SUBSET_STD * spacing**2,
        can_be_overruled=True,
        labels=("subset_averaging",),
        shape=shape,
    )
