"""A material that is constant along rays and piecewise constant in angle."""

import copy
import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import torch
from torch import Tensor

from torchdmol.brief import Brief
from torchdmol.errors import InputError
from torchdmol.model.domain import Domain
from torchdmol.model.outline import TURN
from torchdmol.model.stiffness import as_stiffness, from_constants
from torchdmol.numerics import REAL, as_number, as_real, broadcast

_TOLERANCE_DEG = 1e-7
_FACE_TURN_DEG = 20  # more than a fit turns a face by


class Material(Brief, shown=("stiffness", "edges_deg")):
    """Phases that meet along rays from the centre.

    Args:
        stiffness: ``(..., P, 6)`` as a11, a22, a33, a12, a13, a23, or Voigt matrices ``(..., P, 3, 3)``.
            Leading dimensions are a batch. Without ``edges_deg`` there is no phase dimension.
        edges_deg: ``P + 1`` rising angles that bound the phases; ``None`` for a homogeneous body.
    """

    def __init__(self, stiffness: Any, edges_deg: Sequence[float] | None = None) -> None:
        self.stiffness = as_stiffness(stiffness)
        if edges_deg is None:
            self.stiffness, edges_deg = self.stiffness[..., None, :], (0.0, 360.0)
        edges = as_real(edges_deg, "The phase angles")
        if edges.ndim != 1 or self.stiffness.shape[-2:-1] != (len(edges) - 1,):
            raise InputError(
                f"{edges.numel()} edges bound {edges.numel() - 1} phases, so the stiffness needs shape "
                f"(..., {edges.numel() - 1}, 6); got {tuple(self.stiffness.shape)}."
            )
        self.edges_deg = tuple(float(edge) for edge in edges)
        if (edges.diff() <= _TOLERANCE_DEG).any():
            raise InputError(f"Each phase needs to_deg above from_deg; the edges are {self.edges_deg}.")
        if self.edges_deg[-1] - self.edges_deg[0] > 360 + _TOLERANCE_DEG:
            raise InputError(f"The phases overlap: {self.edges_deg} spans more than 360°.")
        self._reach: tuple[float, float] | None = None

    @classmethod
    def from_phases(cls, phases: Sequence[Mapping[str, Any]], *, plane: str = "stress") -> "Material":
        """Build from ``{from_deg, to_deg, ...}`` entries in any order; see ``from_constants`` for the rest.

        A single phase may leave its angles out.
        """
        entries = []
        for number, phase in enumerate(phases, 1):
            if not isinstance(phase, Mapping):
                raise InputError(f"Phase {number} must be a mapping such as {{from_deg, to_deg, E, nu}}.")
            constants = {"from_deg": 0.0, "to_deg": 360.0, **phase} if len(phases) == 1 else dict(phase)
            if not {"from_deg", "to_deg"} <= set(constants):
                raise InputError(f"Phase {number} needs from_deg and to_deg.")
            try:
                first, last = (as_number(constants.pop(key), key) for key in ("from_deg", "to_deg"))
                entries.append((first, last, from_constants(constants, plane=plane)))
            except InputError as error:
                raise InputError(f"Phase {number}: {error}") from None
        if not entries:
            raise InputError("material.phases is empty. Give at least one phase.")
        entries.sort(key=lambda entry: entry[0])
        for (_, end, _), (begin, _, _) in pairwise(entries):
            if abs(end - begin) > _TOLERANCE_DEG:
                fault = "overlap" if end > begin else "leave a gap"
                raise InputError(f"The phases {fault} between {min(end, begin):g}° and {max(end, begin):g}°.")
        stiffness = torch.stack(broadcast([entry[2] for entry in entries], "phases"), -2)
        return cls(stiffness, [*(entry[0] for entry in entries), entries[-1][1]])

    def to(self, device: torch.device | str) -> "Material":
        """A copy of the material on another device."""
        return self.with_stiffness(self.stiffness.to(device))

    def with_stiffness(self, stiffness: Tensor) -> "Material":
        """A copy of the material with other coefficients ``(..., P, 6)`` between the same edges."""
        other = copy.copy(self)
        other.stiffness = stiffness
        return other

    def reaching(self, span_deg: Sequence[float]) -> "Material":
        """The material with its outer phases extended to a span whose faces are turned a little.

        A fitted material thus suits both the domain as it was given and the domain as it was found.
        """
        gap = max(abs(span_deg[end] - self.edges_deg[end]) for end in (0, -1))
        if not _TOLERANCE_DEG < gap < _FACE_TURN_DEG:
            return self
        other, (first, last) = copy.copy(self), self._ends
        other._reach = min(first, span_deg[0]), max(last, span_deg[1])
        return other

    def over_faces(self, domain: Domain) -> "Material":
        """The material with its outer phases extended to a domain's faces, if a fit has turned them."""
        return self.reaching(domain.span_deg) if domain.is_turned else self

    @property
    def _ends(self) -> tuple[float, float]:
        return self._reach or (self.edges_deg[0], self.edges_deg[-1])

    def interfaces(self, domain: Domain) -> tuple[float, ...]:
        """The angles, in radians, at which phases meet in the domain. Refuses phases that leave a gap."""
        (first, last), (start, stop) = self._ends, domain.span_deg
        if self._reach and not domain.closed and first - 1e-9 <= start and stop <= last + 1e-9:
            return tuple(math.radians(edge) for edge in self.edges_deg[1:-1] if start < edge < stop)
        if last - first < 360 - _TOLERANCE_DEG:
            offset = (start - first + _TOLERANCE_DEG) % 360
            if offset + stop - start > last - first + 2 * _TOLERANCE_DEG:
                raise InputError(
                    f"The phases leave a gap: they cover {first:g}° to {last:g}°, but the domain spans "
                    f"{start:g}° to {stop:g}°."
                )
        if len(self.edges_deg) == 2:
            return ()
        angles = (domain.start + (math.radians(edge) - domain.start) % TURN for edge in self.edges_deg[:-1])
        margin = -1.0 if domain.closed else math.radians(_TOLERANCE_DEG)
        return tuple(
            sorted(angle for angle in angles if domain.start + margin < angle < domain.stop - margin)
        )

    def phase_at(self, phi: Tensor) -> Tensor:
        """The index of the phase that covers each angle, given in radians."""
        edges = torch.deg2rad(phi.new_tensor(self.edges_deg))
        offset = (phi - edges[0]) % TURN
        if self._reach:
            first, last = map(math.radians, self._reach)
            offset = torch.where((first <= phi) & (phi <= last), phi - edges[0], offset)
        return torch.bucketize(offset, edges[1:-1] - edges[0], right=True)

    def at(self, phi: Tensor) -> Tensor:
        """The stiffness ``(..., N, 6)`` at angles ``(N,)`` in radians."""
        return self.stiffness[..., self.phase_at(phi.to(self.stiffness.device)), :]

    def l1_error(self, truth: "Material", domain: Domain) -> Tensor:
        """The relative L¹ error ``(...)``: ∫ Σ|a − a*| dφ / ∫ Σ|a*| dφ, over the six coefficients."""
        truth = truth.reaching(domain.span_deg) if self._reach else truth
        cuts = {domain.start, domain.stop, *self.interfaces(domain), *truth.interfaces(domain)}
        edges = torch.tensor(sorted(cuts), dtype=REAL, device=self.stiffness.device)
        middles, widths = (edges[1:] + edges[:-1]) / 2, edges.diff()
        exact = truth.at(middles).to(edges.device)
        return ((self.at(middles) - exact).abs().sum(-1) @ widths) / (exact.abs().sum(-1) @ widths)
