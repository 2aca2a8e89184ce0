"""The second-order part of a specimen's field, which small-strain theory leaves out.

With H = ∇u and Green's strain, St Venant and Kirchhoff's law adds H σ + C : ½HᵀH to the nominal stress. The
field u₂ that balances this, with no change in the load, is added with an unknown factor λ. That is 1 for this
law and 0 for a linear simulation, and real materials lie about both.
"""

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from torchdmol.inverse.bodies.specimen.field import field_of
from torchdmol.inverse.bodies.specimen.sensitivity import second_order
from torchdmol.inverse.bodies.specimen.space import BodySpace, fingerprint
from torchdmol.inverse.budget import FINITE_STRAIN
from torchdmol.inverse.parameters.imperfection import Imperfection
from torchdmol.inverse.solve.misfit import Term

_PRIOR_STD = 2 / 3  # λ = 1 raises the secant modulus of a plain strip by 1.5 times its strain
_KEPT = 3  # sets of points


@dataclass(frozen=True, eq=False, kw_only=True)
class FiniteStrain(Imperfection):
    """The value is λ. The ``shape`` u₂ is that of an earlier fit, and stays as it is."""

    is_additive = True
    shape: Callable[[Tensor], Tensor]

    @classmethod
    def of(cls, term: Term) -> "FiniteStrain":
        """The block for a fitted field, at λ = 0."""
        field = field_of(term)
        fields, resultants = second_order(field.body, field.solution)
        if field.load:
            fields = fields - field.body.shape_fields @ field.body.load_basis[0] @ resultants
        return cls(
            name=FINITE_STRAIN,
            source=FINITE_STRAIN,
            unit=2.0,
            optional=True,
            values=fields.new_zeros(1),
            std=_PRIOR_STD,
            labels=("finite_strain_factor",),
            shape=_Shape(field.body.space, fields),
        )

    def displacement(self, points: Tensor) -> Tensor:
        """λ u₂ ``(N, 2)``."""
        return self.values * self.shape(points)

    def displacement_jacobian(self, points: Tensor) -> Tensor:
        """u₂ ``(N, 2, 1)``."""
        return self.shape(points)[..., None]


class _Shape:
    """Reads ``fields (m, 1)`` of a space at any points. Each step of a fit asks about the same ones."""

    def __init__(self, space: BodySpace, fields: Tensor) -> None:
        self._space, self._fields, self._known = space, fields, dict[bytes, Tensor]()

    def __call__(self, points: Tensor) -> Tensor:
        if (values := self._known.pop(key := fingerprint(points), None)) is None:
            parts = (self._space.locate(part).read(self._fields)[..., 0] for part in points.split(2**17))
            values = torch.cat(list(parts))
        self._known = dict([*self._known.items()][1 - _KEPT :]) | {key: values}
        return values
